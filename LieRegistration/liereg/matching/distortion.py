"""Headers can mirror or stretch a scan. A body is symmetric and long enough for a rigid pose to fit it even so."""

import itertools
from dataclasses import replace

import numpy as np

from ..lie.groups import Group, group_named, nearest_rotation
from ..lie.matrices import Array, about
from .bone_points import has_bones, on_bones
from .candidate import BETTER_RIVAL, BY_CHANCE, CLOSE_RIVAL, NEARLY_TIED, OUTCLASSED, WELL_FITTED, Candidate
from .fit import Fit
from .level import FEWEST_POINTS, Level
from .ranking import Ranking, are_distinct, optimum_near, raced, ranked
from .search import Search

_SAME_TURN = np.radians(10)  # a translation scan tolerates this much
_LEAST_STRETCH = 0.03  # of an axis; the bones of a real CBCT stay within half of it
_LEAST_SHEAR = 0.08  # in any direction, where a bent spine explains more; a gantry tilt of 9 degrees
_SLICE_FACTORS = (0.5, 0.65, 0.8, 1.25, 1.55, 2.0)  # wrong slice spacings that are tried; Newton bridges the gaps
_MENDED = 0.85  # the correlation once a wrong scale is undone; ribs after a deeper breath reach 0.7
_PROMISING = 0.8  # of a good fit, on a coarser level; a scan without bones that fits worse proves no wrong scale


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
    """A factor that the patient cannot explain, with its direction. Where a CT shows bones, they alone decide."""
    affine, well_fitted = group_named("affine", len(pose) - 1), WELL_FITTED[finest.metric]

    def affine_fits(start: Array) -> list[tuple[Level, Candidate]]:
        """On the bones. Without them it takes a good fit to rule the patient out."""
        level = on_bones(finest, start) if has_bones(finest, start) else finest
        free = optimum_near(level, start, affine, by_consensus=True)
        return [(level, free)] if level is not finest or free.similarity > well_fitted else []

    def overall(each: Array) -> float:
        return finest.candidate(each).similarity

    rigid_similarity, is_bony = overall(pose), has_bones(finest, pose)
    fits = affine_fits(pose) if is_bony or rigid_similarity > well_fitted else []
    if not any(free.similarity > well_fitted for _, free in fits):
        start = _stretched_start(search, pose, affine, 0.0 if is_bony else _PROMISING * well_fitted)
        fits += [] if start is None else affine_fits(start)
    if not any(_header_fault(level, free, group) for level, free in fits):
        return None
    level, free = max(fits, key=lambda fit: overall(fit[1].pose))
    own = optimum_near(level, pose, group, by_consensus=True)
    fits_better = own.overall_share(free) > BETTER_RIVAL or free.share_where_they_differ(own) < CLOSE_RIVAL
    # All the rest must gain too, and beat chance: with twelve parameters a few bones fit almost anything.
    gains = overall(free.pose) > max(BY_CHANCE[finest.metric], rigid_similarity)
    is_visible = level.distance(own.pose, free.pose) > finest.pair.voxel_mm / 2
    return _header_fault(level, free, group) if fits_better and gains and is_visible else None


def _stretched_start(search: Search, pose: Array, affine: Group, least_similarity: float) -> Array | None:
    """A gross stretch fits in one slab only, and on a fine level Newton's method does not get out of it."""
    coarse = search.coarse
    points, agreement = coarse.block_agreement(pose)
    weights = agreement.clip(0) ** 4 + 1e-30  # the starts keep the slab that fits best in its place
    centre, axis = weights @ points / weights.sum(), coarse.pair.sampled.image.direction[:, -1]
    starts = [pose @ about(centre, np.eye(len(axis)) + (by - 1) * np.outer(axis, axis)) for by in _SLICE_FACTORS]
    best = raced(coarse, [pose, ranked(map(coarse.candidate, starts))[0].pose], affine)[0]
    if best.similarity < least_similarity:
        return None
    best = optimum_near(search.middle, best.pose, affine)
    strain = np.abs(np.log(np.linalg.svd(best.pose[:-1, :-1], compute_uv=False))).max()
    return best.pose if strain > _LEAST_STRETCH and best.similarity > least_similarity else None


def _header_fault(level: Level, free: Candidate, group: Group) -> tuple[float, Array] | None:
    """The greatest factor along an axis of the sampled image, or else in any direction. For SA, that of the volume."""
    linear, axes = free.pose[:-1, :-1], level.pair.sampled.image.direction.T
    _, principal, principal_axes = np.linalg.svd(linear)
    if group.name == "SA":
        return (float(principal.prod()), 0 * axes[0]) if abs(np.log(principal.prod())) > _LEAST_SHEAR else None
    factors = np.linalg.norm(axes @ linear.T, axis=1)
    strains, is_mended = np.log(factors), free.similarity > _MENDED
    # A wrong pixel size stretches rows and columns alike. A breath lifts the ribs more than it spreads them.
    if not (is_mended or np.ptp(strains[:2]) < np.abs(strains[:2]).min() / 2):
        strains[:2] = 0
    if np.abs(strains).max() > _LEAST_STRETCH:
        return float(factors[axis := np.abs(strains).argmax()]), axes[axis]
    axis = np.abs(np.log(principal)).argmax()
    is_sheared = abs(np.log(principal[axis])) > _LEAST_SHEAR and free.similarity > WELL_FITTED[level.metric]
    return (float(principal[axis]), principal_axes[axis]) if is_sheared else None
