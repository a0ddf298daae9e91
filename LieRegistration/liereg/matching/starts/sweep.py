"""A sweep: translation scans for some turns on one level, and the local optima at their peaks."""

from collections.abc import Iterable

from ...lie.groups import Group
from ...lie.matrices import Array
from ...parallel import parallel_map
from ..candidate import Candidate
from ..level import Level
from ..ranking import raced
from .orientations import Turns
from .translations import Facing, TranslationScan

PEAKS = 8  # refined in each sweep
_ALWAYS_KEPT = 3  # peaks, so that even a clear winner has rivals to be measured against
_HOPELESS = 0.4  # of the highest peak


class Sweep:
    def __init__(self, level: Level, group: Group, box: Array | None = None) -> None:
        self.level, self._group = level, group
        interpolated = level.prepared(box).untrimmed
        self._scan = TranslationScan(level.sampled.level, interpolated, level.metric == "mi", level.pair.wanted)
        self._tried: list[Array] = []

    def peaks(self, turns: Turns, count: int = 4) -> list[Array]:
        """Highest first. Beyond the first few, only those that stand a chance against the highest."""

        def peaks(job: tuple[Facing, Array]) -> list[tuple[float, Array]]:
            self.level.pair.checkpoint()
            return job[0].peaks(job[1], count)

        facings = parallel_map(self._scan.facing, [linear for linear, _ in turns])
        jobs = [(facing, turn) for facing, (_, near) in zip(facings, turns, strict=True) for turn in near]
        found = [peak for group in parallel_map(peaks, jobs) for peak in group]
        found.sort(key=lambda peak: -peak[0])
        return [
            pose for rank, (score, pose) in enumerate(found) if rank < _ALWAYS_KEPT or score > _HOPELESS * found[0][0]
        ]

    def best_of_each(self, turns: list[Array]) -> list[Array]:
        """The highest peak for each turn. All of them must leave the field about the same shape."""
        facing = self._scan.facing(turns[0])
        return parallel_map(lambda turn: facing.peaks(turn, 1)[0][1], turns)

    def optima(self, peaks: Iterable[Array]) -> list[Candidate]:
        starts = new_poses(self.level, peaks, self._tried, PEAKS, 1.5)
        return raced(self.level, starts, self._group, 6)


def new_poses(
    level: Level, poses: Iterable[Array], seen: list[Array], count: int = 1, spacings: float = 1.0
) -> list[Array]:
    """The first `count` poses that are some `spacings` from all those `seen`, which they join."""
    known = len(seen)
    for pose in poses:
        if len(seen) == known + count:
            break
        if all(level.distance(pose, other) > spacings * level.spacing for other in seen):
            seen.append(pose)
    return seen[known:]
