"""Coarse to fine: from a start, through Newton's method on each level, to a pose."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..errors import InputError
from ..lie.groups import group_named, turn_degrees
from ..lie.matrices import Array, translation
from ..lie.newton import Iterate
from ..options import Options
from .candidate import BY_CHANCE, CLOSE_RIVAL
from .contrast import have_same_contrast
from .distortion import with_distortions
from .fit import LOOSE, Firmness, Fit
from .last_level import polished, with_outlines
from .level import FEWEST_POINTS, Level
from .pair import ImagePair
from .progress import Progress
from .ranking import Ranking, ranked, settled
from .search import Search
from .starts.skeleton import better_skeleton_pose

_SAMPLES = {"local": 12_000, "mi": 30_000}  # on the finest level; a quarter of it on the others
_MOST_KNOTS = 60_000  # for the spline method, unless the levels are given in mm
_LEVEL_RATIO = 3.0  # the most by which automatic levels differ
_TOLERANCE = 0.01  # of a level's spacing; the last Newton step leaves about the square of it
_DOUBTFUL_TURN_DEGREES, _CLEAR_GAIN = 3.0, 0.15  # the gain is in Fisher's z
_SEED_LEAD = 1.15
_SINGLE_PRECISION_MM = 1e-3


class CoarseToFine:
    """One registration of a pair: of the whole images, or of a region."""

    def __init__(self, pair: ImagePair, options: Options, progress: Progress, family: str | None = None) -> None:
        self._pair, self._options, self._progress = pair, options, progress
        self._group = group_named(options.group, pair.dimension)
        # A patient's tilt would spoil the search and the evidence, so whole images are judged with all turns free.
        is_restricted = options.group in ("4DOF", "translation") and pair.region is None
        self._free_group = group_named("SE", pair.dimension) if is_restricted else self._group
        self._centre = pair.extent.mean(axis=0)
        self._last_pair = pair  # may gain the outlines
        self._levels: dict[tuple[ImagePair, float, str, str], Level] = {}
        self._searches: dict[str, tuple[Search, Ranking]] = {}
        self._given_family = family

    @cached_property
    def family(self) -> str:
        """The default metric for this pair, which searches and judges whatever metric was asked for."""
        if self._given_family is not None:
            return self._given_family
        return "local" if have_same_contrast(self._pair, lambda: self._search_everywhere("local")) else "mi"

    @property
    def metric(self) -> str:
        return self.family if self._options.metric == "auto" else self._options.metric

    def of_whole_images(self) -> Fit:
        pose = self._placed[0]
        self._progress.begin(self._spacings)
        done = math.inf
        if self._options.searches:
            ranking = self._search_everywhere(self.family, partial(self._show, 0))
            pose = ranking.best_or(pose, self._placed)
            # Mutual information has many shallow optima, and the search settles too loosely to choose among them.
            if self._options.leaves_the_cost_open and self.family == "local":
                done = ranking.level.spacing
        # A given start is kept, but the verdict still needs its rivals: one vertebra off converges just as well.
        fit = self._from(pose, lambda: self._search_everywhere(self.family), done)
        if self._options.leaves_the_cost_open:
            fit = self._along_loose_motion(fit)
            fit = self._on_skeleton(fit) or polished(fit, self._on_added_level, self._is_precise)
        return with_distortions(fit, self._searches[self.family][0])

    def of_region(self, whole_image_pose: Array, seed: Array | None = None) -> Fit:
        """`seed` is that pose, shifted to where the region's anatomy was found."""
        # A pose set by hand may be closer to the region's match than the whole image's is.
        may_search = isinstance(self._options.start, str)
        pose = whole_image_pose if may_search else self._placed[0]
        self._progress.begin(self._spacings)
        if self._level(self._pair.finest_spacing, self.family, "qmc").objective(pose, self._group) is None:
            raise InputError(
                "The region holds nothing that both images show: it is outside their overlap, too small, or has none "
                "of the chosen tissue. Move or enlarge it."
            )
        fit = self._near(pose, seed)
        if not may_search or turn_degrees(fit.pose, whole_image_pose) < _DOUBTFUL_TURN_DEGREES:
            return fit
        # A small region turns to fit its noise, so it keeps the anatomy's turn unless another fits clearly better.
        shifts, linear = group_named("translation", self._pair.dimension), whole_image_pose[:-1, :-1]
        self._group = self._free_group = replace(shifts, nearest_linear=lambda _: linear)
        held = self._near(pose, seed)
        turned, unturned = (each.level.candidate(each.pose).strength for each in (fit, held))
        return fit if turned > min(unturned + _CLEAR_GAIN, 1.5 * unturned) else held

    def _near(self, pose: Array, seed: Array | None) -> Fit:
        seeds = [] if seed is None else [seed]
        ranking = Search(self._pair, self.family, self._group).near(pose, seeds)
        if isinstance(self._options.start, str):
            pose = ranking.best_or(pose)
        if seed is not None:  # it has the support of the anatomy around, so only a clearly better fit beats it
            own, rivals = ranking.split(seed, self._group)
            rivals = [rival for rival in rivals if rival.similarity > BY_CHANCE[self.family]]
            pose = own.pose if own.rival_share(rivals) < _SEED_LEAD else pose
        return self._from(pose, lambda: ranking)

    def _from(self, pose: Array, ranking: Callable[[], Ranking], done: float = math.inf) -> Fit:
        """The search has been through the levels down to the spacing `done`."""
        solution, free_start = None, pose
        start = pose = self._group.project(pose, self._centre)
        for index, spacing in enumerate(self._spacings):
            if not self._is_last(index) and spacing > 0.99 * done:
                continue
            if self._is_last(index) and self._options.leaves_the_cost_open and self._pair.region is None:
                self._last_pair = with_outlines(self._pair, pose)
            if index > 0 and not self._options.searches:
                # On a real CBCT a coarse level can lead away from a start that was already right.
                default = self._level(spacing, self.family, "qmc", self._is_last(index))
                both = (settled(default, each, self._group, 10, self._is_last(index)) for each in (pose, start))
                pose = ranked(both)[0].pose
            level = self._numbered(index, pose)
            if len(level.points) < FEWEST_POINTS and isinstance(self._options.levels, tuple):
                raise InputError(f"A level of {spacing:g} mm is too coarse for these images. Use finer levels.")
            tolerance = (self._is_last(index) and self._options.tolerance) or _TOLERANCE * spacing
            solution = level.refine(
                pose, self._group, tolerance, by_consensus=self._is_last(index), on_iterate=partial(self._report, index)
            )
            pose = pose if solution is None else solution.pose
        converged = solution is not None and solution.stopped == "converged"
        judge = self._level(self._pair.finest_spacing, self.family, "qmc")
        rivals = ranking()
        # A coarse level cannot tell a given start's optimum from a better one close by.
        is_too_coarse = not self._options.searches and rivals.level.spacing > judge.spacing
        if is_too_coarse or (judge.pair is not rivals.level.pair and rivals.rival_share > CLOSE_RIVAL):
            rivals = rivals.refined(judge, self._free_group)
        free = self._second_opinion(judge, pose, free_start)
        judged = pose if self._free_group is self._group else free
        began_at_leader = self._options.searches and self._options.leaves_the_cost_open and self._pair.region is None
        saw_the_same = rivals.level.pair is judge.pair and rivals.level.spacing == judge.spacing
        return Fit(
            pose=pose,
            group=self._group,
            converged=converged,
            free_pose=free,
            second_opinion_mm=0.0 if free is pose else judge.distance(pose, free),
            level=judge,
            judged_pose=judged,
            judged_group=self._free_group,
            firmness=Firmness.of(judge, judged, self._free_group),
            ranking=rivals,
            reach_mm=self._pair.search_spacing if began_at_leader and not saw_the_same else 0.0,
        )

    def _along_loose_motion(self, fit: Fit) -> Fit:
        """A coarse level may leave a cylinder anywhere along its axis, out of reach of the inserts that fix it."""
        if not self._options.searches or fit.firmness is None or fit.firmness.weakest_share >= LOOSE:
            return fit
        level, own = fit.level, fit.level.candidate(fit.judged_pose)
        slid = fit.firmness.slid(own.pose, self._free_group, level.spacing * np.arange(2, 9, 2))
        best = max(map(level.candidate, slid), key=lambda each: each.similarity, default=own)
        if own.share_where_they_differ(best) < 1 / CLOSE_RIVAL:
            return fit
        return self._from(best.pose, lambda: fit.ranking, level.spacing)

    def _on_skeleton(self, fit: Fit) -> Fit | None:
        free = better_skeleton_pose(fit.level, fit.judged_pose) if self._options.searches else None
        if free is None:
            return None
        pose = self._group.project(free, self._centre)
        self._show(len(self._spacings) - 1, pose)
        return replace(fit, pose=pose, free_pose=free, follows_skeleton=True)

    def _on_added_level(self, level: Level, pose: Array) -> Array:
        report = partial(self._report, self._progress.add_level(level.spacing))
        tolerance = self._options.tolerance or _TOLERANCE * level.spacing
        solution = level.refine(pose, self._group, tolerance, by_consensus=True, on_iterate=report)
        return pose if solution is None else solution.pose

    @property
    def _is_precise(self) -> bool:
        return (self._options.tolerance or math.inf) < _SINGLE_PRECISION_MM

    def _second_opinion(self, judge: Level, pose: Array, start: Array) -> Array:
        """The optimum of the default method and metric, with all turns free."""
        if self._free_group is not self._group:
            coarse = self._level(self._spacings[0], self.family, "qmc", self._is_last(0))
            pose = ranked(settled(coarse, each, self._free_group, 10) for each in (pose, start))[0].pose
        elif judge is self._numbered(len(self._spacings) - 1):
            return pose
        solution = judge.refine(pose, self._free_group, _TOLERANCE * judge.spacing, by_consensus=True)
        return pose if solution is None else solution.pose

    @cached_property
    def _placed(self) -> list[Array]:
        """The poses that the user or the headers propose, the start first."""
        pair, start = self._pair, self._options.start
        own = pair.sampled.overview().whole.image.centre if pair.region is None else self._centre
        centres = translation(pair.interpolated.overview().whole.image.centre - own)
        header = np.eye(pair.dimension + 1)
        if isinstance(start, str):
            poses = {"auto": [header, centres], "header": [header], "centres": [centres]}[start]
        else:
            poses = [pair.converted(start)]
        if self._options.hint is not None:
            poses.append(pair.converted(self._options.hint))
        return [self._group.project(pose, self._centre) for pose in poses]

    def _search_everywhere(self, metric: str, on_lead: Callable[[Array], None] | None = None) -> Ranking:
        if metric not in self._searches:
            search = Search(self._pair, metric, self._free_group)
            self._searches[metric] = search, search.everywhere(self._placed, on_lead)
        return self._searches[metric][1]

    @cached_property
    def _spacings(self) -> tuple[float, ...]:
        pair, levels = self._pair, self._options.levels
        if isinstance(levels, tuple):
            return levels
        finest = pair.finest_spacing
        if self._options.method == "spline":
            finest = max(finest, pair.spacing_for(_MOST_KNOTS))
        # The search has already been through the coarsest level.
        coarsest = max(finest, pair.search_spacing / (2 if self._options.searches and levels is None else 1))
        count = levels or 1 + math.ceil(math.log(coarsest / finest, _LEVEL_RATIO) - 0.1)
        return tuple(np.geomspace(finest, min(coarsest, finest * _LEVEL_RATIO ** (count - 1)), count)[::-1].tolist())

    def _is_last(self, index: int) -> bool:
        return index == len(self._spacings) - 1

    def _numbered(self, index: int, near: Array | None = None) -> Level:
        return self._level(self._spacings[index], self.metric, self._options.method, self._is_last(index), near)

    def _level(
        self, spacing: float, metric: str, method: str, is_last: bool = True, near: Array | None = None
    ) -> Level:
        pair = self._last_pair if spacing <= self._spacings[-1] else self._pair
        key = (pair, spacing, metric, method)
        if key not in self._levels:
            count = self._options.samples or _SAMPLES.get(metric, _SAMPLES["local"])
            precise = is_last and self._is_precise
            count = count if spacing <= self._spacings[-1] else max(count // 4, min(count, 1000))
            self._levels[key] = Level(pair, spacing, metric, count, method, precise, near)
        return self._levels[key]

    def _report(self, index: int, iterate: Iterate) -> None:
        self._progress.report(index, self._pair.converted(iterate.pose), iterate)

    def _show(self, index: int, pose: Array) -> None:
        """Report a pose that no Newton step led to, with its cost on a level."""
        pose = self._group.project(pose, self._centre) if self._free_group is not self._group else pose
        self._numbered(index, pose).refine(pose, self._group, 0.0, max_steps=0, on_iterate=partial(self._report, index))
