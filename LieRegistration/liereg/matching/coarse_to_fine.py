"""Coarse to fine: from a start, through Newton's method on each level, to a pose."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..errors import InputError
from ..lie.groups import Group, group_named, turn_degrees
from ..lie.matrices import Array, translation
from ..lie.newton import Iterate
from ..options import Options
from .contrast import have_same_contrast
from .copies import level_for_copies
from .distortion import with_distortions
from .fit import Firmness, Fit
from .level import FEWEST_POINTS, Level
from .outline import with_outlines
from .pair import ImagePair
from .progress import Progress
from .ranking import Ranking, are_distinct, raced
from .search import Search

_MOST_KNOTS = 60_000  # for the spline method, whose step reads them all, unless the levels are given in mm
_LEVEL_RATIO = 3.0  # the most by which automatic levels differ, so that each ends within reach of the next
_TOLERANCE = 0.03  # of a level's spacing; the last Newton step leaves about the square of it
_SINGLE_PRECISION_MM = 1e-3  # a lower tolerance needs double precision
DOUBTFUL_TURN_DEGREES = 3.0  # of a region against the whole image; the most that a couch would make
_CLEAR_GAIN = 0.15  # in Fisher's z, which such a turn must bring


class CoarseToFine:
    """One registration of a pair: of the whole images, or of a region."""

    def __init__(self, pair: ImagePair, options: Options, progress: Progress, family: str | None = None) -> None:
        self._pair = self._last_pair = pair.resumed() if pair.region is None else pair  # the last may gain outlines
        self._options, self._progress = options, progress
        self._group = group_named(options.group, pair.dimension)
        # A patient's tilt would spoil the search and the evidence, so whole images are judged with all turns free.
        is_restricted = options.group in ("4DOF", "translation") and pair.region is None
        self._free_group: Group | None = group_named("SE", pair.dimension) if is_restricted else None
        self._is_precise = (options.tolerance or math.inf) < _SINGLE_PRECISION_MM
        self._given_family = family
        self._levels: dict[tuple[ImagePair, float, str, str], Level] = {}

    def of_whole_images(self) -> Fit:
        self._progress.begin(self._spacings)
        search = Search(self._pair, self.family, self._free_group or self._group)
        searches, is_default = self._options.searches, self._options.leaves_the_cost_open
        # A given start is kept, but the verdict needs its rivals: one vertebra off converges just as well.
        ranking = search.everywhere(self._placed, self._show) if searches else search.rivals(self._placed)
        start = ranking.best_pose if searches else self._placed[0]

        # With the default cost, levels that the search has been through serve only a start far from its best pose.
        # Mutual information has many shallow optima, and the search settles too loosely to choose among them.
        done = max(ranking.level.spacing, 2 * ranking.level.distance(self._allowed(start), ranking.best_pose))
        is_settled = is_default and (self.family == "local" or not searches)
        pose = self._through_coarser_levels(start, done if is_settled else math.inf)
        if is_default:
            self._last_pair = with_outlines(self._pair, pose)
        fit = self._on_last_level(pose, start, ranking, follows_search=searches and is_default)
        if searches and is_default:
            search.remember(ranking, fit.judged_pose)

        if is_default and (level := level_for_copies(fit, self._is_precise)):
            fit = replace(fit, pose=self._refined(level, self._progress.add_level(level.spacing), fit.pose)[0])
        return with_distortions(fit, search)

    def of_region(self, whole_image_pose: Array, seed: Array | None = None) -> Fit:
        """`seed` is that pose, shifted to where the region's anatomy was found."""
        # A pose set by hand may be closer to the region's match than the whole image's is.
        may_search = isinstance(self._options.start, str)
        pose = whole_image_pose if may_search else self._placed[0]
        self._progress.begin(self._spacings)
        if self._default_level(self._pair.finest_spacing).objective(pose, self._group) is None:
            raise InputError(
                "The region holds nothing that both images show: it is outside their overlap, too small, or has none "
                "of the chosen tissue. Move or enlarge it."
            )

        def match() -> Fit:
            ranking = Search(self._pair, self.family, self._group).near(pose, seed)
            start = ranking.best_pose if may_search else pose
            return self._on_last_level(self._through_coarser_levels(start), start, ranking)

        fit = match()
        if not may_search or turn_degrees(fit.pose, whole_image_pose) < DOUBTFUL_TURN_DEGREES:
            return fit
        # A small region turns to fit its noise, so it keeps the anatomy's turn unless another fits clearly better.
        self._group = replace(group_named("translation", self._pair.dimension), nearest_linear=lambda _: pose[:-1, :-1])
        held = match()
        turned, unturned = (each.level.candidate(each.pose).strength for each in (fit, held))
        return fit if turned > min(unturned + _CLEAR_GAIN, 1.5 * unturned) else held

    @cached_property
    def family(self) -> str:
        """The default metric for this pair, which searches and judges whatever metric was asked for."""

        def trial() -> Ranking:
            search = Search(self._pair, "local", self._free_group or self._group)
            return (search.everywhere if self._options.searches else search.rivals)(self._placed)

        return self._given_family or ("local" if have_same_contrast(self._pair, trial) else "mi")

    @property
    def metric(self) -> str:
        return self.family if self._options.metric == "auto" else self._options.metric

    def _through_coarser_levels(self, start: Array, done: float = math.inf) -> Array:
        """Those down to the spacing `done` are left out."""
        pose = start = self._allowed(start)
        for index in np.flatnonzero(np.less(self._spacings[:-1], 0.99 * done)).tolist():
            pose, _ = self._refined(self._numbered(index, pose), index, pose)
            # On a real CBCT a coarse level can lead away from a start that was already right.
            if not self._options.searches and are_distinct(finer := self._numbered(index + 1, pose), pose, start):
                pose = raced(self._default_level(finer.spacing), (pose, start), self._group)[0].pose
        return pose

    def _on_last_level(self, pose: Array, start: Array, ranking: Ranking, follows_search: bool = False) -> Fit:
        """The optimum from `pose`, with all that it takes to judge it."""
        last, free_group = len(self._spacings) - 1, self._free_group or self._group
        level = self._numbered(last, pose)
        pose, converged = self._refined(level, last, pose)

        # The second opinion is that of the default method and metric, with all turns free.
        judge, free = self._default_level(self._pair.finest_spacing), pose
        if self._free_group:
            free = raced(self._default_level(self._pair.middle_spacing), (start, pose), free_group)[0].pose
        if self._free_group or judge is not level:
            solution = judge.refine(free, free_group, _TOLERANCE * judge.spacing, by_consensus=True)
            free = solution.pose if solution else free
        judged = free if self._free_group else pose

        # A coarse level cannot tell another start's optimum from a better one close by.
        is_coarse = ranking.level.spacing > judge.spacing
        if is_coarse and not follows_search and are_distinct(judge, judged, ranking.best_pose):
            ranking, is_coarse = ranking.refined(judge, free_group), False
        # There the search's own optimum may lie a whole spacing from this one.
        reach_mm = self._pair.search_spacing if is_coarse else 0.0
        optimum, rivals = ranking.split(judged, free_group, reach_mm)
        return Fit(
            pose=pose,
            group=self._group,
            converged=converged,
            free_pose=free,
            level=judge,
            judged_pose=judged,
            judged_group=free_group,
            firmness=Firmness.of(judge, judged, free_group),
            optimum=optimum,
            rivals=rivals,
        )

    def _refined(self, level: Level, index: int, pose: Array) -> tuple[Array, bool]:
        """Newton's method on the level with this number, step by step in view; and whether it converged."""
        if len(level.points) < FEWEST_POINTS and isinstance(self._options.levels, tuple):
            raise InputError(f"A level of {level.spacing:g} mm is too coarse for these images. Use finer levels.")
        is_last = index >= len(self._spacings) - 1
        tolerance = (is_last and self._options.tolerance) or _TOLERANCE * level.spacing
        report = partial(self._report, index)
        solution = level.refine(pose, self._group, tolerance, by_consensus=is_last, on_iterate=report)
        return (pose, False) if solution is None else (solution.pose, solution.stopped == "converged")

    def _allowed(self, pose: Array) -> Array:
        return self._group.project(pose, self._pair.extent.mean(axis=0))

    @cached_property
    def _placed(self) -> list[Array]:
        """The poses that the user or the headers propose, the start first."""
        pair, start, hint = self._pair, self._options.start, self._options.hint
        own, other = (each.overview().whole.image.centre for each in (pair.sampled, pair.interpolated))
        header, centres = np.eye(pair.dimension + 1), translation(other - own)
        named = {"auto": [header, centres], "header": [header], "centres": [centres]}
        poses = named[start] if isinstance(start, str) else [pair.converted(start)]
        return [self._allowed(pose) for pose in poses + ([] if hint is None else [pair.converted(hint)])]

    @cached_property
    def _spacings(self) -> tuple[float, ...]:
        pair, levels, finest = self._pair, self._options.levels, self._pair.finest_spacing
        if isinstance(levels, tuple):
            return levels
        if self._options.method == "spline":
            finest = max(finest, pair.spacing_for(_MOST_KNOTS))
        coarsest = max(finest, pair.search_spacing if levels else pair.middle_spacing)
        count = levels or 1 + math.ceil(math.log(coarsest / finest, _LEVEL_RATIO) - 0.1)
        spacings = np.geomspace(finest, min(coarsest, finest * _LEVEL_RATIO ** (count - 1)), count)[::-1].tolist()
        # A given start begins on the level where the search does.
        needs_coarser = not (levels or self._options.searches) and pair.search_spacing > 1.1 * spacings[0]
        return (pair.search_spacing, *spacings) if needs_coarser else tuple(spacings)

    def _numbered(self, index: int, near: Array) -> Level:
        return self._level(self._spacings[index], self.metric, self._options.method, near)

    def _default_level(self, spacing: float) -> Level:
        return self._level(spacing, self.family, "qmc")

    def _level(self, spacing: float, metric: str, method: str, near: Array | None = None) -> Level:
        is_last = spacing <= max(self._spacings[-1], self._pair.finest_spacing)
        key = (self._last_pair if is_last else self._pair, spacing, metric)
        if (*key, method) not in self._levels:
            self._levels[(*key, method)] = Level(
                *key, self._options.samples, method, is_last and self._is_precise, near
            )
        return self._levels[(*key, method)]

    def _report(self, index: int, iterate: Iterate) -> None:
        self._progress.report(index, self._pair.converted(iterate.pose), iterate)

    def _show(self, pose: Array) -> None:
        """Report a pose that no Newton step led to, with its cost on the first level."""
        pose = self._allowed(pose)
        self._numbered(0, pose).refine(pose, self._group, 0.0, max_steps=0, on_iterate=partial(self._report, 0))
