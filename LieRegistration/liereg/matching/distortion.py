"""Headers can mirror or stretch a scan. A body is symmetric and long enough for a rigid pose to fit it even so."""

import itertools
from dataclasses import replace

import numpy as np

from ..lie.groups import Group, group_named, nearest_rotation
from ..lie.matrices import Array, about
from .candidate import BETTER_RIVAL, BY_CHANCE, CLOSE_RIVAL
from .fit import Fit
from .level import FEWEST_POINTS, Level
from .ranking import Ranking, settled
from .search import Search
from .starts.skeleton import on_bone, skeleton_fits
from .starts.sweep import Sweep

_SAME_TURN = np.radians(10)  # a translation scan tolerates this much
_IN_THE_RUNNING = (0.5, 0.85)  # of the pose's score: as a peak, and once refined
_NOTABLE_STRETCH = 0.03  # along a scan's own axes
_NOTABLE_SHEAR = 0.08  # in any direction, where a bent spine explains more; a gantry tilt of 9 degrees
_WELL_FITTED, _LITTLE_CHANGED = 0.8, 0.5  # similarities
_SAME_AGREEMENT = 0.02
_TRIED_STRETCHES = (0.5, 0.65, 0.8, 1.25, 1.55, 2.0)


def with_distortions(fit: Fit, search: Search) -> Fit:
    if fit.firmness is None or len(search.middle.points) < FEWEST_POINTS:
        return fit
    own, rivals = fit.standing
    # The mirror image must beat the best rigid pose, which a given start need not have reached.
    best = rivals[0].pose if own.rival_share(rivals) > BETTER_RIVAL else fit.judged_pose
    levels = [search.middle, search.finest] + [fit.level] * (fit.level.pair is not search.finest.pair)  # with outlines
    mirror = _mirrored(search.coarse_sweep, levels, best, fit.judged_group)
    if mirror is not None:
        return replace(fit, mirrored_pose=mirror)
    best = fit.free_pose if fit.follows_skeleton else best
    return replace(fit, stretched_pose=_stretched(search.middle, fit.level, best, fit.judged_group))


def _mirrored(sweep: Sweep, finer: list[Level], pose: Array, group: Group) -> Array | None:
    """The best pose of the mirror image, if it fits clearly better on the last of the `finer` levels."""
    level, turns = sweep.level, _mirrored_turns(pose)
    own = settled(level, pose, group, 6)
    peaks = map(level.candidate, sweep.best_of_each(turns))
    rivals = [settled(level, peak.pose, group, 6) for peak in peaks if peak.score > _IN_THE_RUNNING[0] * own.score]
    for finer_level in finer[1:] if finer[0].spacing == finer[1].spacing else finer:
        rivals = [rival for rival in Ranking(level, rivals).leaders() if own.share(rival) > _IN_THE_RUNNING[1]]
        if not rivals:
            return None
        level, is_last = finer_level, finer_level is finer[-1]
        own, *rivals = (settled(level, each, group, 10, is_last) for each in [pose, *(rival.pose for rival in rivals)])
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


def _stretched(coarse: Level, fine: Level, pose: Array, group: Group) -> Array | None:
    """The best affine pose, if it stretches notably and fits clearly better."""
    affine = group_named("affine", len(pose) - 1)
    free = settled(coarse, pose, affine, 8)
    if free.similarity < _WELL_FITTED and not skeleton_fits(fine, pose):
        # A gross stretch fits in one slab only, and Newton's method may not get out of it.
        start = max(map(coarse.candidate, _stretched_starts(coarse, pose)), key=lambda each: each.score)
        if start.score > 0.8 * free.score:
            free = max(free, settled(coarse, start.pose, affine, 8), key=lambda each: each.score)
    if stretch_of(fine, free.pose, group) is None:
        return None
    own, free = fine.candidate(pose), settled(fine, free.pose, affine, 10, by_consensus=True)
    fits_better = own.overall_share(free) > BETTER_RIVAL or free.share_where_they_differ(own) < CLOSE_RIVAL
    # Organs that have moved are fitted at the cost of the bones. A wrong scale spoils the bones too.
    rigid_bones, free_bones = (fine.agreement(each, on_bone(fine, each)) for each in (pose, free.pose))
    # With twelve parameters, unrelated anatomy gets further by chance than with six.
    is_related = own.similarity > BY_CHANCE[fine.metric] or free.similarity > 1.5 * BY_CHANCE[fine.metric]
    is_real = fits_better and is_related and free_bones > rigid_bones - _SAME_AGREEMENT
    is_measurable = fine.distance(pose, free.pose) > fine.pair.voxel_mm / 2
    # Where much has changed between the scans, that alone can mimic a few percent.
    stretch = stretch_of(fine, free.pose, group)
    least = _NOTABLE_STRETCH * (1 if free.similarity > _LITTLE_CHANGED else 2)
    return free.pose if is_real and is_measurable and stretch and abs(np.log(stretch[0])) > least else None


def _stretched_starts(level: Level, pose: Array) -> list[Array]:
    """Along the slices, about the place that fits best: it is their spacing that headers get wrong."""
    points, agreement = level.block_agreement(pose)
    weights = agreement.clip(0) ** 4 + 1e-30
    centre, axis = weights @ points / weights.sum(), level.pair.sampled.image.direction[:, -1]
    return [pose @ about(centre, np.eye(len(axis)) + (by - 1) * np.outer(axis, axis)) for by in _TRIED_STRETCHES]


def stretch_of(level: Level, pose: Array, group: Group) -> tuple[float, Array] | None:
    """The greatest notable factor, with its direction in the sampled image. For SA only the volume counts."""
    linear, axes = pose[:-1, :-1], level.pair.sampled.image.direction.T
    _, principal, principal_axes = np.linalg.svd(linear)
    along_axes = np.linalg.norm(axes @ linear.T, axis=1)
    tests = [(along_axes, axes, _NOTABLE_STRETCH), (principal, principal_axes, _NOTABLE_SHEAR)]
    if group.name == "SA":
        tests = [(principal.prod(keepdims=True), 0 * axes, _NOTABLE_SHEAR)]
    for factors, directions, notable in tests:
        index = int(np.abs(np.log(factors)).argmax())
        if abs(np.log(factors[index])) > notable:
            return float(factors[index]), directions[index]
    return None
