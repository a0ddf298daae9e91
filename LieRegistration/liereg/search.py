"""The global start search: peaks of translation scans compete, first on a coarse level and then on a finer one."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from .affine import Array, apply
from .groups import Group, group_named
from .orientations import Round, rounds
from .pair import Pair
from .parallel import parallel_map
from .pyramid import padded_box
from .stage import FEWEST_POINTS, Match, Stage
from .translations import Facing, TranslationScan

_POINTS = {"local": (1000, 3000), "mi": (2500, 8000)}  # on the coarse level and in the final
_PEAKS = 8  # refined in each round
_FINALISTS = 3  # from each round
_CLEAR_LEAD = 0.55  # no further round is run once the best rival scores less than this share of the winner
_REGION_REACH = 25.0  # mm that a region's anatomy may have moved against the rest


@dataclass(frozen=True, eq=False)
class Standings:
    """Distinct local optima, best first, and the level on which they were compared."""

    matches: list[Match]
    stage: Stage

    def best_or(self, pose: Array) -> Array:
        return self.matches[0].pose if self.matches else pose

    def contest(self, pose: Array, group: Group) -> tuple[Match, Match | None]:
        """The optimum on this level that `pose` belongs to, and the best of the others."""
        own = next((match for match in self.matches if not _distinct(self.stage, match.pose, pose)), None)
        own = own or _refined(self.stage, pose, group, 10)
        return own, next((match for match in self.matches if _distinct(self.stage, match.pose, own.pose)), None)

    @property
    def rival_share(self) -> float:
        """The runner-up's score over the winner's."""
        scores = [match.score for match in self.matches[:2]] + [0.0, 0.0]
        return scores[1] / scores[0] if scores[0] > 0 else 1.0


class Search:
    def __init__(self, pair: Pair, metric: str, group: Group) -> None:
        self._pair, self._group = pair, group
        # Twelve parameters on few points fit anything, so SA competes as SE until the final.
        self._coarse_group = group_named("SE", pair.dimension) if group.name == "SA" else group
        coarse_points, final_points = _POINTS[metric]
        self._coarse = Stage(pair, pair.search_spacing, metric, coarse_points)
        self._final = Stage(pair, max(pair.search_spacing / 2, pair.finest_spacing), metric, final_points)
        self._tried: list[Array] = []
        self._promoted: list[Array] = []
        self._finalists: list[Match] = []

    def everywhere(self, placed: Sequence[Array], on_lead: Callable[[Array], None]) -> Standings:
        """`placed` poses always reach the final."""
        if len(self._coarse.points) >= FEWEST_POINTS:
            scan = self._scan(None)
            for candidates in rounds(self._coarse_group, self._pair.dimension):
                is_first = not self._finalists
                self._compete(self._peaks(scan, candidates), placed if is_first else (), on_lead if is_first else None)
                if self._standings().rival_share < _CLEAR_LEAD:
                    break
        return self._standings()

    def near(self, pose: Array) -> Standings:
        """For a region: `pose` against the translations within reach of it."""

        def is_near(other: Array) -> bool:
            return self._coarse.distance(other, pose) <= _REGION_REACH

        if len(self._coarse.points) >= FEWEST_POINTS:
            scan = self._scan(padded_box(apply(pose, self._pair.extent), _REGION_REACH + 2 * self._coarse.spacing))
            linear = pose[:-1, :-1]
            peaks = [peak for _, peak in scan.facing(linear).peaks(linear, 4 * _PEAKS)]
            self._compete(filter(is_near, peaks), [pose], None)
            self._finalists = [match for match in self._finalists if is_near(match.pose)]
        return self._standings()

    def _scan(self, box: Array | None) -> TranslationScan:
        coarse, region = self._coarse, self._pair.region
        target = coarse.prepare_target(box)
        return TranslationScan(coarse.sampled.level, target.level, coarse.metric == "mi", region and region.contains)

    def _peaks(self, scan: TranslationScan, candidates: Round) -> list[Array]:
        def peaks(job: tuple[Facing, Array]) -> list[tuple[float, Array]]:
            self._pair.checkpoint()
            return job[0].peaks(job[1], 4)

        facings = parallel_map(scan.facing, [linear for linear, _ in candidates])
        jobs = [(facing, turn) for facing, (_, turns) in zip(facings, candidates, strict=True) for turn in turns]
        found = [peak for group in parallel_map(peaks, jobs) for peak in group]
        return [pose for _, pose in sorted(found, key=lambda peak: -peak[0])]

    def _compete(
        self, peaks: Iterable[Array], placed: Sequence[Array], on_lead: Callable[[Array], None] | None
    ) -> None:
        coarse = self._coarse
        starts = _new_poses(coarse, peaks, self._tried, _PEAKS, 1.5)
        matches = _ranked(_refined(coarse, pose, self._coarse_group, 6) for pose in starts)
        if on_lead and matches:
            on_lead(matches[0].pose)
        seeded = [_refined(coarse, pose, self._group, 20) for pose in placed if coarse.match(pose).overlap > 0.2]
        promoted = _new_poses(coarse, (match.pose for match in matches), self._promoted, _FINALISTS, 0.7)
        promoted += _new_poses(coarse, (match.pose for match in seeded), self._promoted, len(seeded), 0.7)
        self._finalists += [_refined(self._final, pose, self._group, 10) for pose in promoted]

    def _standings(self) -> Standings:
        matches: list[Match] = []
        for match in _ranked(self._finalists):
            if match.overlap > 0 and all(_distinct(self._final, match.pose, other.pose) for other in matches):
                matches.append(match)
        return Standings(matches, self._final)


def _ranked(matches: Iterable[Match]) -> list[Match]:
    return sorted(matches, key=lambda match: -match.score)


def _distinct(stage: Stage, first: Array, second: Array) -> bool:
    return stage.distance(first, second) > stage.spacing


def _new_poses(stage: Stage, poses: Iterable[Array], seen: list[Array], count: int, spacings: float) -> list[Array]:
    """The first `count` poses that are some `spacings` from all those `seen`, which they join."""
    known = len(seen)
    for pose in poses:
        if len(seen) == known + count:
            break
        if all(stage.distance(pose, other) > spacings * stage.spacing for other in seen):
            seen.append(pose)
    return seen[known:]


def _refined(stage: Stage, pose: Array, group: Group, max_steps: int) -> Match:
    solution = stage.refine(pose, group, 0.1 * stage.spacing, max_steps, rounds=1 + max_steps // 10)
    return stage.match(pose if solution is None else solution.pose)
