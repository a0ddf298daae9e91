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
from .candidate import CLOSE_RIVAL
from .contrast import have_same_contrast
from .distortion import with_distortions
from .fit import LOOSE, Firmness, Fit
from .last_level import polished, with_outlines
from .level import FEWEST_POINTS, Level, usual_points
from .pair import ImagePair
from .progress import Progress
from .ranking import Ranking, are_distinct, raced, ranked
from .search import Search

_MOST_KNOTS = 60_000  # for the spline method, unless the levels are given in mm
_LEVEL_RATIO = 3.0  # the most by which automatic levels differ
_TOLERANCE = 0.03  # of a level's spacing; the last Newton step leaves about the square of it
_DOUBTFUL_TURN_DEGREES = 3.0  # of a region against the whole image
_CLEAR_GAIN = 0.15  # in Fisher's z, which such a turn must bring
_SINGLE_PRECISION_MM = 1e-3  # a lower tolerance needs double precision


class CoarseToFine:
    """One registration of a pair: of the whole images, or of a region."""

    def __init__(
        self,
        pair: ImagePair,
        options: Options,
        progress: Progress,
        family: str | None = None,
        group: Group | None = None,
    ) -> None:
        self._pair = self._last_pair = pair.resumed() if pair.region is None else pair  # the last may gain outlines
        self._options, self._progress, self._given_family = options, progress, family
        self._group = group or group_named(options.group, pair.dimension)
        # A patient's tilt would spoil the search and the evidence, so whole images are judged with all turns free.
        is_restricted = options.group in ("4DOF", "translation") and pair.region is None
        self._free_group = group_named("SE", pair.dimension) if is_restricted else self._group
        self._centre = pair.extent.mean(axis=0)
        self._is_precise = (options.tolerance or math.inf) < _SINGLE_PRECISION_MM
        # With the default cost, the search has done the work of the coarser levels.
        self._follows_search = options.searches and options.leaves_the_cost_open and pair.region is None
        self._levels: dict[tuple[ImagePair, float, str, str], Level] = {}

    def of_whole_images(self) -> Fit:
        options = self._options
        self._progress.begin(self._spacings)
        search = Search(self._pair, self.family, self._free_group)
        if options.searches:
            ranking, start = search.everywhere(self._placed, self._show)
            done = ranking.level.spacing if self._follows_search else math.inf
        else:  # the start is kept, but the verdict needs its rivals: one vertebra off converges just as well
            (ranking, _), start = search.rivals(self._placed), self._placed[0]
            done = 0.0 if self._was_found(start) and options.leaves_the_cost_open else math.inf
        pose = self._through_coarser_levels(start, done)
        if options.leaves_the_cost_open:
            self._last_pair = with_outlines(self._pair, pose)
        fit = self._on_last_level(pose, start, ranking)
        if self._follows_search and (slid := _along_loose_motion(fit)) is not None:
            fit = self._on_last_level(self._allowed(slid), slid, fit.ranking)
        if options.leaves_the_cost_open:
            fit = polished(fit, self._on_added_level, self._is_precise)
        if self._follows_search:
            self._found[:] = [fit.judged_pose]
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
        fit = self._near(pose, seed)
        if not may_search or turn_degrees(fit.pose, whole_image_pose) < _DOUBTFUL_TURN_DEGREES:
            return fit
        # A small region turns to fit its noise, so it keeps the anatomy's turn unless another fits clearly better.
        shifts = replace(group_named("translation", self._pair.dimension), nearest_linear=lambda _: pose[:-1, :-1])
        held = CoarseToFine(self._pair, self._options, self._progress, self.family, shifts)._near(pose, seed)
        turned, unturned = (each.level.candidate(each.pose).strength for each in (fit, held))
        return fit if turned > min(unturned + _CLEAR_GAIN, 1.5 * unturned) else held

    @cached_property
    def family(self) -> str:
        """The default metric for this pair, which searches and judges whatever metric was asked for."""

        def trial() -> Ranking:
            search = Search(self._pair, "local", self._free_group)
            return (search.everywhere if self._options.searches else search.rivals)(self._placed)[0]

        return self._given_family or ("local" if have_same_contrast(self._pair, trial) else "mi")

    @property
    def metric(self) -> str:
        return self.family if self._options.metric == "auto" else self._options.metric

    def _near(self, pose: Array, seed: Array | None) -> Fit:
        ranking, best = Search(self._pair, self.family, self._group).near(pose, seed)
        start = best if isinstance(self._options.start, str) else pose
        return self._on_last_level(self._through_coarser_levels(start), start, ranking)

    def _through_coarser_levels(self, start: Array, done: float = math.inf) -> Array:
        """Those down to the spacing `done` are left out."""
        pose = self._allowed(start)
        for index in np.flatnonzero(np.less(self._spacings[:-1], 0.99 * done)).tolist():
            pose, _ = self._refined(self._numbered(index, pose), index, pose)
            # On a real CBCT a coarse level can lead away from a start that was already right.
            if not self._options.searches and are_distinct(finer := self._numbered(index + 1, pose), pose, start):
                default = self._default_level(finer.spacing)
                pose = ranked(raced(default, (pose, self._allowed(start)), self._group, 10))[0].pose
        return pose

    def _on_last_level(self, pose: Array, start: Array, ranking: Ranking) -> Fit:
        """The optimum from `pose`, with all that it takes to judge it."""
        last = len(self._spacings) - 1
        level = self._numbered(last, pose)
        pose, converged = self._refined(level, last, pose)
        judge = self._default_level(self._pair.finest_spacing)
        free = pose if judge is level and self._free_group is self._group else self._second_opinion(judge, pose, start)
        judged = pose if self._free_group is self._group else free
        # A coarse level cannot tell a given start's optimum from a better one close by, and it sees no outlines.
        is_leader = self._follows_search or self._was_found(judged)
        is_too_coarse = not (is_leader or self._options.searches) and ranking.level.spacing > judge.spacing
        if is_too_coarse or (judge.pair is not ranking.level.pair and ranking.rival_share > CLOSE_RIVAL):
            ranking = ranking.refined(judge, self._free_group)
        saw_the_same = ranking.level.pair is judge.pair and ranking.level.spacing == judge.spacing
        return Fit(
            pose=pose,
            group=self._group,
            converged=converged,
            free_pose=free,
            second_opinion_mm=judge.distance(pose, free),
            level=judge,
            judged_pose=judged,
            judged_group=self._free_group,
            firmness=Firmness.of(judge, judged, self._free_group),
            ranking=ranking,
            reach_mm=self._pair.search_spacing if is_leader and not saw_the_same else 0.0,
        )

    def _on_added_level(self, level: Level, pose: Array) -> Array:
        return self._refined(level, self._progress.add_level(level.spacing), pose)[0]

    def _refined(self, level: Level, index: int, pose: Array) -> tuple[Array, bool]:
        """Newton's method on the level with this number, step by step in view; and whether it converged."""
        if len(level.points) < FEWEST_POINTS and isinstance(self._options.levels, tuple):
            raise InputError(f"A level of {level.spacing:g} mm is too coarse for these images. Use finer levels.")
        is_last = index >= len(self._spacings) - 1
        tolerance = (is_last and self._options.tolerance) or _TOLERANCE * level.spacing
        report = partial(self._report, index)
        solution = level.refine(pose, self._group, tolerance, by_consensus=is_last, on_iterate=report)
        return (pose, False) if solution is None else (solution.pose, solution.stopped == "converged")

    def _second_opinion(self, judge: Level, pose: Array, start: Array) -> Array:
        """The optimum of the default method and metric, with all turns free."""
        if self._free_group is not self._group:
            coarse = self._default_level(max(self._pair.search_spacing / 2, judge.spacing))
            pose = ranked(raced(coarse, (start, pose), self._free_group, 10))[0].pose
        solution = judge.refine(pose, self._free_group, _TOLERANCE * judge.spacing, by_consensus=True)
        return pose if solution is None else solution.pose

    def _was_found(self, pose: Array) -> bool:
        """Whether the last search of this pair led there."""
        return any(not are_distinct(self._default_level(self._pair.finest_spacing), pose, each) for each in self._found)

    @property
    def _found(self) -> list[Array]:
        return self._pair.kept(self._pair.sampled, ("found", self.family, self._free_group.name), list)

    def _allowed(self, pose: Array) -> Array:
        return self._group.project(pose, self._centre)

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
        return list(map(self._allowed, poses))

    @cached_property
    def _spacings(self) -> tuple[float, ...]:
        pair, levels, finest = self._pair, self._options.levels, self._pair.finest_spacing
        if isinstance(levels, tuple):
            return levels
        if self._options.method == "spline":
            finest = max(finest, pair.spacing_for(_MOST_KNOTS))
        # The search has already been through the coarsest level.
        coarsest = max(finest, pair.search_spacing / (2 if self._options.searches and levels is None else 1))
        count = levels or 1 + math.ceil(math.log(coarsest / finest, _LEVEL_RATIO) - 0.1)
        return tuple(np.geomspace(finest, min(coarsest, finest * _LEVEL_RATIO ** (count - 1)), count)[::-1].tolist())

    def _numbered(self, index: int, near: Array) -> Level:
        return self._level(self._spacings[index], self.metric, self._options.method, near)

    def _default_level(self, spacing: float) -> Level:
        return self._level(spacing, self.family, "qmc")

    def _level(self, spacing: float, metric: str, method: str, near: Array | None = None) -> Level:
        is_last = spacing <= max(self._spacings[-1], self._pair.finest_spacing)
        key = (self._last_pair if is_last else self._pair, spacing, metric, method)
        if key not in self._levels:
            count = self._options.samples or usual_points(self._pair, metric, spacing)
            self._levels[key] = Level(key[0], spacing, metric, count, method, is_last and self._is_precise, near)
        return self._levels[key]

    def _report(self, index: int, iterate: Iterate) -> None:
        self._progress.report(index, self._pair.converted(iterate.pose), iterate)

    def _show(self, pose: Array) -> None:
        """Report a pose that no Newton step led to, with its cost on the first level."""
        pose = self._allowed(pose)
        self._numbered(0, pose).refine(pose, self._group, 0.0, max_steps=0, on_iterate=partial(self._report, 0))


def _along_loose_motion(fit: Fit) -> Array | None:
    """A coarse level may leave a cylinder anywhere along its axis, out of reach of the inserts that fix it."""
    if fit.firmness is None or fit.firmness.weakest_share >= LOOSE:
        return None
    level, own = fit.level, fit.level.candidate(fit.judged_pose)
    slid = fit.firmness.slid(own.pose, fit.judged_group, level.spacing * np.arange(2, 9, 2))
    best = max(map(level.candidate, slid), key=lambda each: each.similarity, default=own)
    return (
        best.pose if best.similarity > own.similarity and own.share_where_they_differ(best) > 1 / CLOSE_RIVAL else None
    )
