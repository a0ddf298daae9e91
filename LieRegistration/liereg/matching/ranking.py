"""Local optima that compete, and how they rank."""

from collections.abc import Iterable, Sequence

from ..lie.groups import Group
from ..lie.matrices import Array
from .candidate import Candidate
from .level import Level

_TIE = 0.97  # of the winner's strength
_LEADERS = 5  # compared again on a finer level
_DISTINCT = 1.5  # spacings between two optima


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: -candidate.score)


def settled(level: Level, pose: Array, group: Group, max_steps: int, by_consensus: bool = False) -> Candidate:
    """The optimum near `pose`, to the tenth of a spacing that ranking needs."""
    solution = level.refine(pose, group, 0.1 * level.spacing, max_steps, 1 + max_steps // 10, by_consensus)
    return level.candidate(pose if solution is None else solution.pose)


class Ranking:
    """Distinct local optima, best first, and the level on which they were compared."""

    def __init__(self, level: Level, candidates: Iterable[Candidate]) -> None:
        self.level = level
        self.candidates: list[Candidate] = []
        for candidate in ranked(candidates):
            if candidate.overlap > 0 and all(self._distinct(candidate.pose, other.pose) for other in self.candidates):
                self.candidates.append(candidate)

    @property
    def rival_share(self) -> float:
        return self.candidates[0].rival_share(self.candidates[1:]) if self.candidates else 1.0

    def best_or(self, pose: Array, placed: Sequence[Array] = ()) -> Array:
        """The winner, or `pose` if there is none. A tie, as in a symmetric phantom, goes to the nearest `placed`."""
        tied = [
            candidate.pose for candidate in self.candidates if candidate.strength >= _TIE * self.candidates[0].strength
        ]
        if len(tied) > 1 and placed:
            return min(tied, key=lambda each: min(self.level.distance(each, other) for other in placed))
        return self.candidates[0].pose if self.candidates else pose

    def refined(self, level: Level, group: Group) -> "Ranking":
        """The leaders, compared again on a finer level."""
        leaders = self.candidates[:_LEADERS]
        return Ranking(level, [settled(level, candidate.pose, group, 10, by_consensus=True) for candidate in leaders])

    def split(self, pose: Array, group: Group) -> tuple[Candidate, list[Candidate]]:
        """The optimum on this level that `pose` belongs to, and the others."""
        own = next((candidate for candidate in self.candidates if not self._distinct(candidate.pose, pose)), None)
        own = own or settled(self.level, pose, group, 10, by_consensus=True)
        return own, [candidate for candidate in self.candidates if self._distinct(candidate.pose, own.pose)]

    def _distinct(self, first: Array, second: Array) -> bool:
        return self.level.distance(first, second) > _DISTINCT * self.level.spacing
