"""Coarse to fine: from a start, through Newton's method on each level, to a pose with all it takes to judge it."""

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..lie.groups import Group, group_named, turn_degrees
from ..lie.matrices import Array, translation
from ..options import Options
from .contrast import default_metric
from .copies import level_for_copies
from .distortion import with_distortions
from .fit import Firmness, Fit
from .outline import with_outlines
from .pair import ImagePair
from .progress import Progress
from .ranking import Ranking, are_distinct, raced
from .schedule import TOLERANCE, Schedule
from .search import Search

DOUBTFUL_TURN_DEGREES = 3.0  # of a region against the whole image; the most that a couch would make
_CLEAR_GAIN = 0.15  # in Fisher's z, which such a turn must bring


def match_whole_images(pair: ImagePair, options: Options, progress: Progress) -> Fit:
    pair, group = pair.resumed(), group_named(options.group, pair.dimension)
    # A patient's tilt would spoil the search and the evidence, so whole images are judged with all turns free.
    free_group = group_named("SE", pair.dimension) if options.group in ("4DOF", "translation") else group
    placed = _placed_poses(pair, options, group)
    metric = default_metric(pair, lambda: Search(pair, "local", free_group).rivals(placed))
    search, schedule = Search(pair, metric, free_group), Schedule(pair, options, progress, metric)
    progress.begin(schedule.spacings)

    if options.searches:
        ranking = search.everywhere(placed, lambda leader: schedule.show(pair.allowed(leader, group), group))
        start = ranking.best_pose
    else:  # the start is kept, but the verdict needs its rivals: one vertebra off converges just as well
        ranking, start = search.rivals(placed), placed[0]

    # With the default cost, levels that the search has been through serve only a start far from its best pose.
    # Mutual information has many shallow optima, and the search settles too loosely to choose among them.
    is_default, done = options.leaves_the_cost_open, math.inf
    if is_default and (metric == "local" or not options.searches):
        done = max(ranking.level.spacing, 2 * ranking.level.distance(pair.allowed(start, group), ranking.best_pose))
    pose = _through_coarser_levels(schedule, start, group, done)
    if is_default:
        schedule.last_pair = with_outlines(pair, pose)
    fit = _on_last_level(schedule, pose, start, ranking, group, free_group)

    if is_default and options.searches:
        search.remember(ranking, fit.judged_pose)
    if is_default and (level := level_for_copies(fit, options.needs_double_precision)):
        fit = replace(fit, pose=schedule.refined(level, progress.add_level(level.spacing), fit.pose, group)[0])
    return with_distortions(fit, search)


def match_region(
    pair: ImagePair, options: Options, progress: Progress, metric: str, whole_image_pose: Array, seed: Array | None
) -> Fit:
    """`metric` is the whole images' default. `seed` is their pose, shifted to where the region's anatomy was found."""
    group, schedule = group_named(options.group, pair.dimension), Schedule(pair, options, progress, metric)
    # A pose set by hand may be closer to the region's match than the whole image's is.
    may_search = isinstance(options.start, str)
    pose = whole_image_pose if may_search else _placed_poses(pair, options, group)[0]
    progress.begin(schedule.spacings)
    if schedule.default_level(pair.finest_spacing).objective(pose, group) is None:
        raise InputError(
            "The region holds nothing that both images show: it is outside their overlap, too small, or has none "
            "of the chosen tissue. Move or enlarge it."
        )

    def matched_in(group: Group) -> Fit:
        ranking = Search(pair, metric, group).near(pose, seed)
        start = ranking.best_pose if may_search else pose
        return _on_last_level(schedule, _through_coarser_levels(schedule, start, group), start, ranking, group, group)

    fit = matched_in(group)
    if not may_search or turn_degrees(fit.pose, whole_image_pose) < DOUBTFUL_TURN_DEGREES:
        return fit
    # A small region turns to fit its noise, so it keeps the anatomy's turn unless another fits clearly better.
    held = matched_in(replace(group_named("translation", pair.dimension), nearest_linear=lambda _: pose[:-1, :-1]))
    turned, unturned = (each.level.candidate(each.pose).strength for each in (fit, held))
    return fit if turned > min(unturned + _CLEAR_GAIN, 1.5 * unturned) else held


def _placed_poses(pair: ImagePair, options: Options, group: Group) -> list[Array]:
    """The poses that the user or the headers propose, the start first."""
    own, other = (each.overview().whole.image.centre for each in (pair.sampled, pair.interpolated))
    header, centres = np.eye(pair.dimension + 1), translation(other - own)
    named = {"auto": [header, centres], "header": [header], "centres": [centres]}
    starts = named[options.start] if isinstance(options.start, str) else [pair.converted(options.start)]
    hints = [] if options.hint is None else [pair.converted(options.hint)]
    return [pair.allowed(pose, group) for pose in starts + hints]


def _through_coarser_levels(schedule: Schedule, start: Array, group: Group, done: float = math.inf) -> Array:
    """Those down to the spacing `done` are left out."""
    pose = start = schedule.pair.allowed(start, group)
    for index in np.flatnonzero(np.less(schedule.spacings[:-1], 0.99 * done)).tolist():
        pose, _ = schedule.refined(schedule.level(index, pose), index, pose, group)
        # On a real CBCT a coarse level can lead away from a start that was already right.
        if not schedule.options.searches and are_distinct(finer := schedule.level(index + 1, pose), pose, start):
            pose = raced(schedule.default_level(finer.spacing), (pose, start), group)[0].pose
    return pose


def _on_last_level(
    schedule: Schedule, pose: Array, start: Array, ranking: Ranking, group: Group, free_group: Group
) -> Fit:
    pair, options, last = schedule.pair, schedule.options, len(schedule.spacings) - 1
    level = schedule.level(last, pose)
    pose, converged = schedule.refined(level, last, pose, group)

    # The second opinion is that of the default method and metric, with all turns free.
    judge, free, is_restricted = schedule.default_level(pair.finest_spacing), pose, free_group is not group
    if is_restricted:
        free = raced(schedule.default_level(pair.middle_spacing), (start, pose), free_group)[0].pose
    if is_restricted or judge is not level:
        solution = judge.refine(free, free_group, TOLERANCE * judge.spacing, by_consensus=True)
        free = solution.pose if solution else free
    judged = free if is_restricted else pose

    # A coarse level cannot tell another start's optimum from a better one close by.
    is_coarse, follows_search = ranking.level.spacing > judge.spacing, options.searches and options.leaves_the_cost_open
    if is_coarse and not follows_search and are_distinct(judge, judged, ranking.best_pose):
        ranking, is_coarse = ranking.refined(judge, free_group), False
    # There the search's own optimum may lie a whole spacing from this one.
    optimum, rivals = ranking.split(judged, free_group, pair.search_spacing if is_coarse else 0.0)
    return Fit(
        pose=pose,
        group=group,
        converged=converged,
        free_pose=free,
        level=judge,
        judged_pose=judged,
        judged_group=free_group,
        firmness=Firmness.of(judge, judged, free_group),
        optimum=optimum,
        rivals=rivals,
    )
