"""Local optima that compete, and how they rank."""

from collections.abc import Iterable, Sequence

from .affine import Array
from .groups import Group
from .match import Match
from .stage import Stage

_TIE = 0.97  # of the winner's strength
_LEADERS = 5  # compared again on a finer level
_DISTINCT = 1.5  # spacings between two optima


def ranked(matches: Iterable[Match]) -> list[Match]:
    return sorted(matches, key=lambda match: -match.score)


def settled(stage: Stage, pose: Array, group: Group, max_steps: int, by_consensus: bool = False) -> Match:
    """The optimum near `pose`, to the tenth of a spacing that ranking needs."""
    solution = stage.refine(pose, group, 0.1 * stage.spacing, max_steps, 1 + max_steps // 10, by_consensus)
    return stage.match(pose if solution is None else solution.pose)


class Standings:
    """Distinct local optima, best first, and the level on which they were compared."""

    def __init__(self, stage: Stage, contenders: Iterable[Match]) -> None:
        self.stage = stage
        self.matches: list[Match] = []
        for match in ranked(contenders):
            if match.overlap > 0 and all(self._distinct(match.pose, other.pose) for other in self.matches):
                self.matches.append(match)

    @property
    def rival_share(self) -> float:
        return self.matches[0].rival_share(self.matches[1:]) if self.matches else 1.0

    def best_or(self, pose: Array, placed: Sequence[Array] = ()) -> Array:
        """The winner, or `pose` if there is none. A tie, as in a symmetric phantom, goes to the nearest `placed`."""
        tied = [match.pose for match in self.matches if match.strength >= _TIE * self.matches[0].strength]
        if len(tied) > 1 and placed:
            return min(tied, key=lambda each: min(self.stage.distance(each, other) for other in placed))
        return self.matches[0].pose if self.matches else pose

    def replayed(self, stage: Stage, group: Group) -> "Standings":
        """The leaders, compared again on a finer level."""
        leaders = self.matches[:_LEADERS]
        return Standings(stage, [settled(stage, match.pose, group, 10, by_consensus=True) for match in leaders])

    def contest(self, pose: Array, group: Group) -> tuple[Match, list[Match]]:
        """The optimum on this level that `pose` belongs to, and the others."""
        own = next((match for match in self.matches if not self._distinct(match.pose, pose)), None)
        own = own or settled(self.stage, pose, group, 10, by_consensus=True)
        return own, [match for match in self.matches if self._distinct(match.pose, own.pose)]

    def _distinct(self, first: Array, second: Array) -> bool:
        return self.stage.distance(first, second) > _DISTINCT * self.stage.spacing
