"""Headers can mirror or stretch a scan. A body is symmetric and long enough for a rigid pose to fit it even so."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from ..lie.groups import Group, group_named, nearest_rotation
from ..lie.matrices import Array, about
from .candidate import BETTER_RIVAL, BY_CHANCE, CLOSE_RIVAL
from .fit import Fit
from .level import FEWEST_POINTS, Level
from .ranking import Ranking, are_distinct, raced, ranked, settled
from .search import Search
from .starts.skeleton import SKELETON_SHARE, WELL_FITTED, on_bone

_SAME_TURN = np.radians(10)  # a translation scan tolerates this much
_PROMISING_PEAK, _PROMISING_OPTIMUM = 0.5, 0.85  # of the pose's score
_SLIGHT_STRETCH = 0.03  # of what cannot stretch: bones along the spine, or anything that then fits well
_GROSS_STRETCH = 0.07  # a breath or a swelling reaches 5%
_GROSS_SHEAR = 0.08  # in any direction, where a bent spine explains more; a gantry tilt of 9 degrees
_BONE_POINTS = 1000
_TRIED_STRETCHES = (0.5, 0.65, 0.8, 1.25, 1.55, 2.0)


def with_distortions(fit: Fit, search: Search) -> Fit:
    if fit.firmness is None or len(search.coarse.points) < FEWEST_POINTS:
        return fit
    (own, rivals), level, group = fit.standing, fit.level, fit.judged_group
    # The mirror image must beat the best rigid pose, which a given start need not have reached.
    best = rivals[0].pose if own.rival_share(rivals) > BETTER_RIVAL else fit.judged_pose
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
    rivals = raced(level, [each.pose for each in peaks if each.score > _PROMISING_PEAK * own.score], group, 6, [own])
    for is_last in (False, True):
        rivals = [rival for rival in Ranking(level, rivals).leaders() if own.share(rival) > _PROMISING_OPTIMUM]
        if not rivals:
            return None
        level = finest if is_last else search.middle
        own = settled(level, pose, group, 10, is_last)
        rivals = [settled(level, rival.pose, group, 10, is_last, own.score) for rival in rivals]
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
    affine, has_bones = group_named("affine", len(pose) - 1), on_bone(finest, pose).mean() > SKELETON_SHARE

    def on_bones(pose: Array) -> Level:
        return finest.within(partial(on_bone, finest, pose), _BONE_POINTS)

    level = on_bones(pose) if has_bones else search.middle
    free = settled(level, pose, affine, 8, has_bones)
    fits = max(free.similarity, 0 if has_bones else finest.candidate(pose).similarity) > WELL_FITTED
    if not fits and (start := _grossly_stretched(search, pose, group)) is not None:
        other = on_bones(start) if has_bones else level
        tried = settled(other, start, affine, 10, has_bones)
        level, free = (other, tried) if tried.score > free.score else (level, free)
    if _greatest_stretch(level, free.pose, group, _SLIGHT_STRETCH) is None:
        return None
    level = level if has_bones else finest
    own, free = settled(level, pose, group, 10, True), settled(level, free.pose, affine, 10, True)
    fits_better = own.overall_share(free) > BETTER_RIVAL or free.share_where_they_differ(own) < CLOSE_RIVAL
    # With twelve parameters, unrelated anatomy gets further by chance than with six.
    chance, similarity = BY_CHANCE[finest.metric], finest.candidate(pose).similarity
    is_related = similarity > chance or finest.candidate(free.pose).similarity > 1.5 * chance
    if not (fits_better and is_related and level.distance(own.pose, free.pose) > finest.pair.voxel_mm / 2):
        return None
    # A breath widens the ribs and stretches the organs, but then much else has changed too.
    least = np.full(len(pose) - 1, _SLIGHT_STRETCH if free.similarity > WELL_FITTED else _GROSS_STRETCH)
    least[-1] = _SLIGHT_STRETCH if has_bones else least[-1]
    return _greatest_stretch(level, free.pose, group, least)


def _grossly_stretched(search: Search, pose: Array, group: Group) -> Array | None:
    """A gross stretch fits in one slab only, and on a fine level Newton's method does not get out of it."""
    coarse, affine = search.coarse, group_named("affine", len(pose) - 1)
    # Along the slices, about the place that fits best: it is their spacing that headers get wrong.
    points, agreement = coarse.block_agreement(pose)
    weights = agreement.clip(0) ** 4 + 1e-30
    centre, axis = weights @ points / weights.sum(), coarse.pair.sampled.image.direction[:, -1]
    starts = [pose @ about(centre, np.eye(len(axis)) + (by - 1) * np.outer(axis, axis)) for by in _TRIED_STRETCHES]
    best = ranked(raced(coarse, [pose, ranked(map(coarse.candidate, starts))[0].pose], affine, 8))[0]
    is_gross = _greatest_stretch(coarse, best.pose, group, _GROSS_STRETCH) is not None
    return settled(search.middle, best.pose, affine, 8).pose if is_gross else None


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
