"""Local optima that compete, and how they rank."""

from collections.abc import Iterable, Sequence

from ..lie.groups import Group
from ..lie.matrices import Array
from .candidate import BETTER_RIVAL, Candidate
from .level import Level

_TIE = 0.97  # of the winner's strength
_LEADERS = 5  # compared again on a finer level
_OUTCLASSED = 0.5  # of the winner's strength: such a rival is not worth a finer level
_DISTINCT = 1.5  # spacings between two optima


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: -candidate.score)


def are_distinct(level: Level, first: Array, second: Array) -> bool:
    return level.distance(first, second) > _DISTINCT * level.spacing


def settled(
    level: Level, pose: Array, group: Group, max_steps: int, by_consensus: bool = False, leading_score: float = 0.0
) -> Candidate:
    """The optimum near `pose`, to the tenth of a spacing that ranking needs."""
    rounds = 1 + max_steps // 10
    solution = level.refine(pose, group, 0.1 * level.spacing, max_steps, rounds, by_consensus, leading_score)
    return level.candidate(pose if solution is None else solution.pose)


def raced(
    level: Level, poses: Iterable[Array], group: Group, max_steps: int, ahead: Iterable[Candidate] = ()
) -> list[Candidate]:
    """Each pose `settled`, but only while it gains on the best so far. Give the likeliest first."""
    leading_score, optima = max((each.score for each in ahead), default=0.0), []
    for pose in poses:
        optima.append(settled(level, pose, group, max_steps, leading_score=leading_score))
        leading_score = max(leading_score, optima[-1].score)
    return optima


def finalist(level: Level, pose: Array, group: Group, ahead: Iterable[Candidate]) -> Candidate:
    """On the finest level the verdict depends on a rival's share, so only an outclassed one is given up."""
    return settled(level, pose, group, 10, True, _OUTCLASSED * max((each.score for each in ahead), default=0.0))


class Ranking:
    """Distinct local optima, best first, and the level on which they were compared."""

    def __init__(self, level: Level, candidates: Iterable[Candidate]) -> None:
        self.level = level
        self.candidates: list[Candidate] = []
        for candidate in ranked(candidates):
            if candidate.overlap > 0 and all(
                are_distinct(self.level, candidate.pose, other.pose) for other in self.candidates
            ):
                self.candidates.append(candidate)
        for index, candidate in enumerate(self.candidates[1:], 1):
            if candidate.score > 0.8 * self.candidates[0].score and self.candidates[0].share(candidate) > BETTER_RIVAL:
                self.candidates.insert(0, self.candidates.pop(index))

    @property
    def rival_share(self) -> float:
        return self.candidates[0].rival_share(self.candidates[1:]) if self.candidates else 1.0

    @property
    def overall_rival_share(self) -> float:
        return max(map(self.candidates[0].overall_share, self.candidates[1:]), default=0.0) if self.candidates else 1.0

    def leaders(self, placed: Sequence[Array] = ()) -> list[Candidate]:
        """The best, its closest rival, and the others that stand a chance."""
        if not self.candidates:
            return []
        best = self.best(placed)
        rivals = sorted((each for each in self.candidates if each is not best), key=lambda rival: -best.share(rival))
        count = max(1, sum(best.share(rival) > _OUTCLASSED for rival in rivals))
        return [best, *rivals[:count]][:_LEADERS]

    def best_or(self, pose: Array) -> Array:
        """The best pose, or `pose` if there is none."""
        return self.best(()).pose if self.candidates else pose

    def best(self, placed: Sequence[Array]) -> Candidate:
        """A tie, as in a symmetric phantom, goes to the candidate nearest to any pose that was `placed`."""
        winner, *rivals = self.candidates
        tied = [winner, *(each for each in rivals if winner.overall_share(each) >= _TIE <= winner.share(each))]
        return min(tied, key=lambda each: min((self.level.distance(each.pose, pose) for pose in placed), default=0))

    def refined(self, level: Level, group: Group) -> "Ranking":
        """The leaders, compared again on a finer level."""
        finalists: list[Candidate] = []
        for leader in self.leaders():
            finalists.append(finalist(level, leader.pose, group, finalists))
        return Ranking(level, finalists)

    def split(self, pose: Array, group: Group, reach: float = 0.0) -> tuple[Candidate, list[Candidate]]:
        """The optimum on this level that `pose` belongs to, at least within `reach` mm, and the others."""
        reach = max(reach, _DISTINCT * self.level.spacing)
        own = next((each for each in self.candidates if self.level.distance(each.pose, pose) <= reach), None)
        own = own or settled(self.level, pose, group, 10, by_consensus=True)
        return own, [candidate for candidate in self.candidates if are_distinct(self.level, candidate.pose, own.pose)]
