"""The global start search.

Peaks of translation scans are refined in heats on a coarse level, and the best of each heat meet in a final on a finer
one. Heats grow wider and finer until one pose leads clearly. If none does, the finest level decides.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

from . import orientations
from .affine import Array, apply
from .groups import Group, group_named
from .match import BY_CHANCE, Match
from .pair import Pair
from .parallel import parallel_map
from .pyramid import padded_box
from .stage import FEWEST_POINTS, Stage
from .standings import Standings, ranked, settled
from .translations import Facing, TranslationScan

_POINTS = {"local": 1000, "mi": 2500}  # on the coarsest level
_PEAKS = 8  # refined in each heat
_FINALISTS = 3  # from each heat
_CLEAR_LEAD = 0.6  # the best rival's share of the winner's score
_PROMISING_LEAD = 0.75  # worth a play-off before wider heats
_STRONG_SCORE = 0.55  # a clear lead among weak matches may only mean that the right one is still missing
_WALKOVER_SCORE = 0.7  # so strong a clear winner of the first heat needs no final
_HOPELESS = 0.4  # of the highest peak
_REGION_REACH = 25.0  # mm that a region's anatomy may have moved against the rest


class _Heat:
    """Turns the peaks of translation scans on one level into local optima."""

    def __init__(self, stage: Stage, group: Group, box: Array | None = None) -> None:
        self.stage, self._group = stage, group
        target = stage.prepare_target(box).level
        self._scan = TranslationScan(stage.sampled.level, target, stage.metric == "mi", stage.pair.wanted)
        self._tried: list[Array] = []

    def peaks(self, turns: orientations.Turns, count: int = 4) -> list[Array]:
        """Highest first. Beyond the first few, only those that stand a chance against the highest."""

        def peaks(job: tuple[Facing, Array]) -> list[tuple[float, Array]]:
            self.stage.pair.checkpoint()
            return job[0].peaks(job[1], count)

        facings = parallel_map(self._scan.facing, [linear for linear, _ in turns])
        jobs = [(facing, turn) for facing, (_, near) in zip(facings, turns, strict=True) for turn in near]
        found = [peak for group in parallel_map(peaks, jobs) for peak in group]
        found.sort(key=lambda peak: -peak[0])
        return [
            pose for rank, (score, pose) in enumerate(found) if rank < _FINALISTS or score > _HOPELESS * found[0][0]
        ]

    def optima(self, peaks: Iterable[Array]) -> list[Match]:
        starts = _new_poses(self.stage, peaks, self._tried, _PEAKS, 1.5)
        return ranked(settled(self.stage, pose, self._group, 6) for pose in starts)


class Search:
    def __init__(self, pair: Pair, metric: str, group: Group) -> None:
        self._pair, self._metric, self._group = pair, metric, group
        # Twelve parameters on few points fit anything, so SA competes as SE until the final.
        self._heat_group = group_named("SE", pair.dimension) if group.name == "SA" else group
        self._coarse = Stage(pair, pair.search_spacing, metric, _POINTS[metric])
        self._announced: list[Array] = []
        self._promoted: list[Array] = []
        self._finalists: list[Match] = []

    def everywhere(self, placed: Sequence[Array], on_lead: Callable[[Array], None] | None = None) -> Standings:
        """The `placed` poses always compete. `on_lead` hears of each new leader."""
        for heat, turns, is_thorough in self._heats():
            optima = heat.optima(heat.peaks(turns))
            if not self._finalists:
                self._announce(optima, on_lead)
                standings = Standings(heat.stage, optima + [heat.stage.match(pose) for pose in placed])
                if _is_decided(standings, _WALKOVER_SCORE):
                    return standings
            self._promote(optima, placed)
            placed = ()
            standings = Standings(self._final, self._finalists)
            self._announce(standings.matches, on_lead)
            if _is_decided(standings, _STRONG_SCORE):
                return standings
            if is_thorough and standings.rival_share < _PROMISING_LEAD:
                standings = self._play_off()
                if _is_decided(standings, 0) and standings.matches[0].similarity > BY_CHANCE[self._metric]:
                    return standings
        return self._play_off()

    def _announce(self, matches: list[Match], on_lead: Callable[[Array], None] | None) -> None:
        if on_lead and matches and _new_poses(self._coarse, [matches[0].pose], self._announced, 1, 1.0):
            on_lead(matches[0].pose)

    def near(self, pose: Array) -> Standings:
        """For a region: `pose` against the translations within reach of it."""

        def is_near(other: Array) -> bool:
            return self._coarse.distance(other, pose) <= _REGION_REACH

        if len(self._coarse.points) >= FEWEST_POINTS:
            box = padded_box(apply(pose, self._pair.extent), _REGION_REACH + 2 * self._coarse.spacing)
            heat, linear = _Heat(self._coarse, self._heat_group, box), pose[:-1, :-1]
            self._promote(heat.optima(filter(is_near, heat.peaks([(linear, [linear])], 4 * _PEAKS))), [pose])
            self._finalists = [match for match in self._finalists if is_near(match.pose)]
        return self._play_off()

    def _heats(self) -> Iterator[tuple[_Heat, orientations.Turns, bool]]:
        """With each heat, whether it is fine enough to trust a weak winner."""
        if len(self._coarse.points) < FEWEST_POINTS:
            return
        pair, coarse = self._pair, _Heat(self._coarse, self._heat_group)
        if pair.dimension == 2:
            yield coarse, orientations.in_plane(self._heat_group), False
            return
        upright_or_overturned, tilted, unlikely = orientations.in_space(self._heat_group)
        yield coarse, upright_or_overturned, False
        # In a real CBCT, shading and gas can hide the anatomy on the coarsest level.
        finer = coarse
        if pair.fine_search_spacing < 0.9 * pair.search_spacing:
            stage = Stage(pair, pair.fine_search_spacing, self._metric, 2 * _POINTS[self._metric])
            finer = _Heat(stage, self._heat_group)
            yield finer, upright_or_overturned, True
        yield coarse, tilted, finer is coarse
        if finer is not coarse:
            yield finer, tilted, True
        yield coarse, unlikely, False

    @cached_property
    def _finest(self) -> Stage:
        return Stage(self._pair, self._pair.finest_spacing, self._metric, 6 * _POINTS[self._metric])

    @cached_property
    def _final(self) -> Stage:
        spacing = max(self._pair.search_spacing / 2, self._pair.finest_spacing)
        return Stage(self._pair, spacing, self._metric, 3 * _POINTS[self._metric])

    def _promote(self, optima: Iterable[Match], placed: Sequence[Array]) -> None:
        coarse = self._coarse
        seeded = [settled(coarse, pose, self._group, 20).pose for pose in placed if coarse.match(pose).overlap > 0.2]
        promoted = _new_poses(coarse, (match.pose for match in optima), self._promoted, _FINALISTS, 0.5)
        promoted += _new_poses(coarse, seeded, self._promoted, len(seeded), 0.5)
        self._finalists += [settled(self._final, pose, self._group, 10) for pose in promoted]

    def _play_off(self) -> Standings:
        return Standings(self._final, self._finalists).replayed(self._finest, self._group)


def _is_decided(standings: Standings, least_score: float) -> bool:
    return standings.rival_share < _CLEAR_LEAD and standings.matches[0].score > least_score


def _new_poses(stage: Stage, poses: Iterable[Array], seen: list[Array], count: int, spacings: float) -> list[Array]:
    """The first `count` poses that are some `spacings` from all those `seen`, which they join."""
    known = len(seen)
    for pose in poses:
        if len(seen) == known + count:
            break
        if all(stage.distance(pose, other) > spacings * stage.spacing for other in seen):
            seen.append(pose)
    return seen[known:]
