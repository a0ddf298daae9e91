"""Headers can mirror or stretch a scan. A body is symmetric and long enough for a rigid pose to fit it even so."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from ..lie.groups import Group, group_named, nearest_rotation
from ..lie.matrices import Array
from .bone_points import has_bones, is_ct, on_bone
from .candidate import BETTER_RIVAL, BY_CHANCE, CLOSE_RIVAL, NEARLY_TIED, OUTCLASSED
from .fit import Fit
from .level import FEWEST_POINTS, Level
from .ranking import Ranking, are_distinct, optimum_near, raced
from .search import Search

_SAME_TURN = np.radians(10)  # a translation scan tolerates this much
_SLIGHT_STRETCH = 0.03  # of what cannot stretch: bones along the spine, or anything that then fits well
_GROSS_STRETCH = 0.07  # a breath or a swelling reaches 5%
_GROSS_SHEAR = 0.08  # in any direction, where a bent spine explains more; a gantry tilt of 9 degrees
_MENDED = 0.85  # the correlation once a wrong scale is undone; ribs after a deeper breath reach 0.7
_BONE_POINTS = 1000  # they hold a scale to about half a percent


def with_distortions(fit: Fit, search: Search) -> Fit:
    if fit.firmness is None or len(search.coarse.points) < FEWEST_POINTS:
        return fit
    level, group = fit.level, fit.judged_group
    # The mirror image must beat the best rigid pose, which a given start need not have reached.
    best = fit.rivals[0].pose if fit.optimum.rival_share(fit.rivals) > BETTER_RIVAL else fit.judged_pose
    # They are faults of the headers, so what an earlier match found at this pose still holds.
    known = level.pair.kept(level.pair.sampled, ("distortions", level.metric, group.name), list[tuple[Array, dict]])
    faults = next((faults for pose, faults in known if not are_distinct(level, pose, best)), None)
    if faults is None:
        mirror = _mirrored(search, level, best, group)
        faults = {"mirrored_pose": mirror, "stretch": _stretch(search, level, best, group) if mirror is None else None}
        known.append((best, faults))
    return replace(fit, **faults)


def _mirrored(search: Search, finest: Level, pose: Array, group: Group) -> Array | None:
    """The best pose of the mirror image, if it fits clearly better."""
    level = search.coarse
    own, peaks = level.candidate(pose), map(level.candidate, search.coarse_sweep.best_of_each(_mirrored_turns(pose)))
    rivals = raced(level, [each.pose for each in peaks if each.score > OUTCLASSED * own.score], group, 6, [own])
    for is_last in (False, True):
        rivals = [rival for rival in Ranking(level, rivals, [pose]).leaders() if own.share(rival) > NEARLY_TIED]
        if not rivals:
            return None
        level = finest if is_last else search.middle
        own = optimum_near(level, pose, group, 10, is_last)
        rivals = [optimum_near(level, rival.pose, group, 10, is_last, own.score) for rival in rivals]
    best = max(rivals, key=own.share)
    # Between unrelated scans a mirror image may fit better by chance, which proves nothing.
    return best.pose if own.share(best) > BETTER_RIVAL and best.similarity > BY_CHANCE[level.metric] else None


def _mirrored_turns(pose: Array) -> list[Array]:
    """The headers with axes reversed, and the pose mirrored along either scan's axes."""
    n = len(pose) - 1
    flips = [np.diag(signs) for signs in itertools.product((1.0, -1.0), repeat=n) if np.prod(signs) < 0]
    turn, planes = nearest_rotation(pose[:-1, :-1]), [np.eye(n) - 2 * np.outer(axis, axis) for axis in np.eye(n)]
    turns: list[Array] = []
    for each in (*(plane @ turn for plane in planes), *(turn @ plane for plane in planes), *flips):
        if all(np.trace(each @ other.T) < n - 2 + 2 * np.cos(_SAME_TURN) for other in turns):
            turns.append(each)
    return turns


def _stretch(search: Search, finest: Level, pose: Array, group: Group) -> tuple[float, Array] | None:
    """A factor that the patient cannot explain, with its direction. In a CT the bones alone decide."""
    affine, is_bony = group_named("affine", len(pose) - 1), has_bones(finest, pose)
    # A wrong header stretches the whole scan, which a coarser level shows cheaply, and from further away.
    start = optimum_near(search.middle, pose, affine, 20).pose
    may_be_slight = is_bony or finest.candidate(pose).similarity > 2 * BY_CHANCE[finest.metric]
    if _greatest_stretch(finest, start, group, 2 / 3 * _SLIGHT_STRETCH if may_be_slight else _GROSS_STRETCH) is None:
        return None
    level = finest.within(partial(on_bone, finest, start), _BONE_POINTS) if is_bony else finest
    start = max((start, pose), key=lambda each: level.candidate(each).score)
    free = optimum_near(level, start, affine, 10, True)
    if _greatest_stretch(level, free.pose, group, _SLIGHT_STRETCH) is None:
        return None
    own = optimum_near(level, pose, group, 10, True)
    fits_better = own.overall_share(free) > BETTER_RIVAL or free.share_where_they_differ(own) < CLOSE_RIVAL
    # All the rest must gain too, and beat chance: with twelve parameters a few bones fit almost anything.
    gains = finest.candidate(free.pose).similarity > max(BY_CHANCE[finest.metric], finest.candidate(pose).similarity)
    if not (fits_better and gains and level.distance(own.pose, free.pose) > finest.pair.voxel_mm / 2):
        return None
    # A breath widens the ribs and stretches the organs, but then much else has changed too.
    if free.similarity < _MENDED and not is_bony and is_ct(finest):
        return None
    least = np.full(len(pose) - 1, _SLIGHT_STRETCH if free.similarity > _MENDED else _GROSS_STRETCH)
    least[-1] = _SLIGHT_STRETCH if is_bony else least[-1]
    return _greatest_stretch(level, free.pose, group, least)


def _greatest_stretch(level: Level, pose: Array, group: Group, least: Array | float) -> tuple[float, Array] | None:
    """Along the sampled image's axes, over the `least` for each; or else in any direction. For SA, of the volume."""
    linear, axes = pose[:-1, :-1], level.pair.sampled.image.direction.T
    _, principal, principal_axes = np.linalg.svd(linear)
    tests = [(np.linalg.norm(axes @ linear.T, axis=1), axes, least), (principal, principal_axes, _GROSS_SHEAR)]
    if group.name == "SA":
        tests = [(principal.prod(keepdims=True), 0 * axes, _GROSS_SHEAR)]
    for factors, directions, limit in tests:
        excess = np.abs(np.log(factors)) - limit
        if excess.max() > 0:
            return float(factors[excess.argmax()]), directions[excess.argmax()]
    return None
