"""The global start search.

Peaks of translation scans are refined in sweeps on a coarse level, and the best of each sweep are ranked on a finer
one. Sweeps grow wider and finer until one pose leads clearly. If none does, the finest level decides.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

from ..images.pyramid import padded_box
from ..lie.groups import Group, group_named
from ..lie.matrices import Array, apply
from ..parallel import parallel_map
from . import orientations
from .candidate import BY_CHANCE, Candidate
from .level import FEWEST_POINTS, Level
from .pair import ImagePair
from .ranking import Ranking, ranked, settled
from .translations import Facing, TranslationScan

_POINTS = {"local": 1000, "mi": 2500}  # on the coarsest level
_PEAKS = 8  # refined in each sweep
_SHORTLISTED = 3  # from each sweep
_CLEAR_LEAD = 0.6  # the best rival's share of the winner's score
_PROMISING_LEAD = 0.75  # worth ranking on the finest level before wider sweeps
_STRONG_SCORE = 0.55  # a clear lead among weak matches may only mean that the right one is still missing
_CONCLUSIVE_SCORE = 0.7  # so strong a clear winner of the first sweep needs no finer level
_HOPELESS = 0.4  # of the highest peak
_REGION_REACH = 25.0  # mm that a region's anatomy may have moved against the rest


class _Sweep:
    """Turns the peaks of translation scans on one level into local optima."""

    def __init__(self, level: Level, group: Group, box: Array | None = None) -> None:
        self.level, self._group = level, group
        interpolated = level.prepare_interpolated(box).level
        self._scan = TranslationScan(level.sampled.level, interpolated, level.metric == "mi", level.pair.wanted)
        self._tried: list[Array] = []

    def peaks(self, turns: orientations.Turns, count: int = 4) -> list[Array]:
        """Highest first. Beyond the first few, only those that stand a chance against the highest."""

        def peaks(job: tuple[Facing, Array]) -> list[tuple[float, Array]]:
            self.level.pair.checkpoint()
            return job[0].peaks(job[1], count)

        facings = parallel_map(self._scan.facing, [linear for linear, _ in turns])
        jobs = [(facing, turn) for facing, (_, near) in zip(facings, turns, strict=True) for turn in near]
        found = [peak for group in parallel_map(peaks, jobs) for peak in group]
        found.sort(key=lambda peak: -peak[0])
        return [
            pose for rank, (score, pose) in enumerate(found) if rank < _SHORTLISTED or score > _HOPELESS * found[0][0]
        ]

    def optima(self, peaks: Iterable[Array]) -> list[Candidate]:
        starts = _new_poses(self.level, peaks, self._tried, _PEAKS, 1.5)
        return ranked(settled(self.level, pose, self._group, 6) for pose in starts)


class Search:
    def __init__(self, pair: ImagePair, metric: str, group: Group) -> None:
        self._pair, self._metric, self._group = pair, metric, group
        # Twelve parameters on few points fit anything, so SA competes as SE on the coarse levels.
        self._rigid_group = group_named("SE", pair.dimension) if group.name == "SA" else group
        self._coarse = Level(pair, pair.search_spacing, metric, _POINTS[metric])
        self._announced: list[Array] = []
        self._shortlisted_poses: list[Array] = []
        self._shortlist: list[Candidate] = []

    def everywhere(self, placed: Sequence[Array], on_lead: Callable[[Array], None] | None = None) -> Ranking:
        """The `placed` poses always compete. `on_lead` hears of each new leader."""
        for sweep, turns, is_thorough in self._sweeps():
            optima = sweep.optima(sweep.peaks(turns))
            if not self._shortlist:
                self._announce(optima, on_lead)
                ranking = Ranking(sweep.level, optima + [sweep.level.candidate(pose) for pose in placed])
                if _is_decided(ranking, _CONCLUSIVE_SCORE):
                    return ranking
            self._add_to_shortlist(optima, placed)
            placed = ()
            ranking = Ranking(self._middle, self._shortlist)
            self._announce(ranking.candidates, on_lead)
            if _is_decided(ranking, _STRONG_SCORE):
                return ranking
            if is_thorough and ranking.rival_share < _PROMISING_LEAD:
                ranking = self._on_finest()
                if _is_decided(ranking, 0) and ranking.candidates[0].similarity > BY_CHANCE[self._metric]:
                    return ranking
        return self._on_finest()

    def _announce(self, candidates: list[Candidate], on_lead: Callable[[Array], None] | None) -> None:
        if on_lead and candidates and _new_poses(self._coarse, [candidates[0].pose], self._announced, 1, 1.0):
            on_lead(candidates[0].pose)

    def near(self, pose: Array, seeds: Sequence[Array] = ()) -> Ranking:
        """For a region: `pose` and the `seeds` against the translations within reach of it."""

        def is_near(other: Array) -> bool:
            return self._coarse.distance(other, pose) <= _REGION_REACH

        if len(self._coarse.points) >= FEWEST_POINTS:
            box = padded_box(apply(pose, self._pair.extent), _REGION_REACH + 2 * self._coarse.spacing)
            sweep, linear = _Sweep(self._coarse, self._rigid_group, box), pose[:-1, :-1]
            self._add_to_shortlist(sweep.optima(filter(is_near, sweep.peaks([(linear, [linear])], 4 * _PEAKS))), [pose])
            self._shortlist += [settled(self._middle, seed, self._group, 10) for seed in seeds]
            self._shortlist = [candidate for candidate in self._shortlist if is_near(candidate.pose)]
        return self._on_finest()

    def _sweeps(self) -> Iterator[tuple[_Sweep, orientations.Turns, bool]]:
        """With each sweep, whether it is fine enough to trust a weak winner."""
        if len(self._coarse.points) < FEWEST_POINTS:
            return
        pair, coarse = self._pair, _Sweep(self._coarse, self._rigid_group)
        if pair.dimension == 2:
            yield coarse, orientations.in_plane(self._rigid_group), False
            return
        upright_or_overturned, tilted, unlikely = orientations.in_space(self._rigid_group)
        yield coarse, upright_or_overturned, False
        # In a real CBCT, shading and gas can hide the anatomy on the coarsest level.
        finer = coarse
        if pair.fine_search_spacing < 0.9 * pair.search_spacing:
            level = Level(pair, pair.fine_search_spacing, self._metric, 2 * _POINTS[self._metric])
            finer = _Sweep(level, self._rigid_group)
            yield finer, upright_or_overturned, True
        yield coarse, tilted, finer is coarse
        if finer is not coarse:
            yield finer, tilted, True
        yield coarse, unlikely, False

    @cached_property
    def _finest(self) -> Level:
        return Level(self._pair, self._pair.finest_spacing, self._metric, 6 * _POINTS[self._metric])

    @cached_property
    def _middle(self) -> Level:
        spacing = max(self._pair.search_spacing / 2, self._pair.finest_spacing)
        return Level(self._pair, spacing, self._metric, 3 * _POINTS[self._metric])

    def _add_to_shortlist(self, optima: Iterable[Candidate], placed: Sequence[Array]) -> None:
        coarse = self._coarse
        seeded = [
            settled(coarse, pose, self._group, 20).pose for pose in placed if coarse.candidate(pose).overlap > 0.2
        ]
        chosen = _new_poses(
            coarse, (candidate.pose for candidate in optima), self._shortlisted_poses, _SHORTLISTED, 0.5
        )
        chosen += _new_poses(coarse, seeded, self._shortlisted_poses, len(seeded), 0.5)
        self._shortlist += [settled(self._middle, pose, self._group, 10) for pose in chosen]

    def _on_finest(self) -> Ranking:
        return Ranking(self._middle, self._shortlist).refined(self._finest, self._group)


def _is_decided(ranking: Ranking, least_score: float) -> bool:
    return ranking.rival_share < _CLEAR_LEAD and ranking.candidates[0].score > least_score


def _new_poses(level: Level, poses: Iterable[Array], seen: list[Array], count: int, spacings: float) -> list[Array]:
    """The first `count` poses that are some `spacings` from all those `seen`, which they join."""
    known = len(seen)
    for pose in poses:
        if len(seen) == known + count:
            break
        if all(level.distance(pose, other) > spacings * level.spacing for other in seen):
            seen.append(pose)
    return seen[known:]
