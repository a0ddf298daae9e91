"""Local optima that compete, and how they rank."""

from collections.abc import Iterable, Sequence

from ..lie.groups import Group
from ..lie.matrices import Array
from .candidate import BETTER_RIVAL, OUTCLASSED, Candidate
from .level import Level

_TIE = 0.97  # of the winner's strength: sampling alone moves a score so much
_LEADERS = 5  # the most that are compared again on a finer level
_DISTINCT = 1.5  # spacings between two optima; nearer poses are one optimum, reached inexactly


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: -candidate.score)


def are_distinct(level: Level, first: Array, second: Array) -> bool:
    return level.distance(first, second) > _DISTINCT * level.spacing


def optimum_near(
    level: Level, pose: Array, group: Group, max_steps: int = 10, by_consensus: bool = False, to_beat: float = 0.0
) -> Candidate:
    """To the tenth of a spacing that ranking needs, and only while it gains on the score `to_beat`."""
    solution = level.refine(pose, group, 0.1 * level.spacing, max_steps, 1 + max_steps // 10, by_consensus, to_beat)
    return level.candidate(solution.pose if solution else pose)


def raced(
    level: Level, poses: Iterable[Array], group: Group, max_steps: int = 10, ahead: Sequence[Candidate] = ()
) -> list[Candidate]:
    """Their optima, best first. Each has the best so far to beat, so give the likeliest first."""
    optima: list[Candidate] = []
    for pose in poses:
        to_beat = max((each.score for each in (*ahead, *optima)), default=0.0)
        optima.append(optimum_near(level, pose, group, max_steps, to_beat=to_beat))
    return ranked(optima)


def finalist(level: Level, pose: Array, group: Group, ahead: Iterable[Candidate]) -> Candidate:
    """On the finest level the verdict depends on a rival's share, so only an outclassed one is given up."""
    to_beat = OUTCLASSED * max((each.score for each in ahead), default=0.0)
    return optimum_near(level, pose, group, by_consensus=True, to_beat=to_beat)


class Ranking:
    """Distinct local optima, best first, and the level on which they were compared."""

    def __init__(self, level: Level, candidates: Iterable[Candidate], placed: Sequence[Array]) -> None:
        """A tie, as in a symmetric phantom, goes to the optimum nearest to any pose that was `placed`."""
        self.level, self._placed = level, placed
        self.candidates: list[Candidate] = []
        for each in ranked(candidates):
            if each.overlap > 0 and all(are_distinct(level, each.pose, other.pose) for other in self.candidates):
                self.candidates.append(each)
        if self.candidates:
            top = self.candidates[0]
            best = next((each for each in self.candidates[1:] if top.share(each) > BETTER_RIVAL), top)
            tied = [
                each for each in self.candidates if each is best or best.overall_share(each) >= _TIE <= best.share(each)
            ]
            best = min(tied, key=lambda each: min(level.distance(each.pose, pose) for pose in placed))
            self.candidates.sort(key=lambda each: each is not best)
        self.best_pose = self.candidates[0].pose if self.candidates else placed[0]

    @property
    def rival_share(self) -> float:
        return self.candidates[0].rival_share(self.candidates[1:]) if self.candidates else 1.0

    @property
    def overall_rival_share(self) -> float:
        return max(map(self.candidates[0].overall_share, self.candidates[1:]), default=0.0) if self.candidates else 1.0

    def leaders(self) -> list[Candidate]:
        """The best, its closest rival, and the others that stand a chance."""
        rivals = sorted(self.candidates[1:], key=lambda rival: -self.candidates[0].share(rival))
        hopeful = [rival for rival in rivals if self.candidates[0].share(rival) > OUTCLASSED]
        return [*self.candidates[:1], *(hopeful or rivals[:1])][:_LEADERS]

    def refined(self, level: Level, group: Group) -> "Ranking":
        """The leaders, compared again on a finer level."""
        finalists: list[Candidate] = []
        for leader in self.leaders():
            finalists.append(finalist(level, leader.pose, group, finalists))
        return Ranking(level, finalists, self._placed)

    def split(self, pose: Array, group: Group, reach_mm: float = 0.0) -> tuple[Candidate, list[Candidate]]:
        """The optimum that `pose` belongs to, at least within that reach, and the others, the closest rival first."""
        reach_mm = max(reach_mm, _DISTINCT * self.level.spacing)
        own = next((each for each in self.candidates if self.level.distance(each.pose, pose) <= reach_mm), None)
        own = own or optimum_near(self.level, pose, group, by_consensus=True)
        rivals = [each for each in self.candidates if are_distinct(self.level, each.pose, own.pose)]
        return own, sorted(rivals, key=lambda rival: -own.share(rival))
