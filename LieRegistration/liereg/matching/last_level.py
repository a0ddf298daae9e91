"""What the scans can still give once the pose is known: their outlines, finer voxels, or more points."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..cost.methods.qmc import halton
from ..cost.metrics import Correlation
from ..images.field import dilated, eroded, field_mask
from ..images.image import Image
from ..images.pyramid import Pyramid, look_up
from ..lie.matrices import Array, apply, invert
from ..parallel import parallel_map
from .candidate import BY_CHANCE
from .fit import Firmness, Fit, agreement_mm
from .level import FEWEST_POINTS, Level
from .pair import ImagePair
from .ranking import settled

_OUTLINE_VOXELS = 5  # of air that are taken in around an outline
_MATTER = 0.35  # of an image's range, which starts at air
_PRECISE_ENOUGH, _PRECISE_ENOUGH_MM = 0.3, 0.6  # between the poses of two halves: in spacings, and at most
_FINER, _WORTH_IT = 1.5, 1.4
_MORE_POINTS = 3
_COPY_SIMILARITY = 0.95  # of the local contrasts
_ALIKE_AT_A_GLANCE = 0.97  # correlation of nearest voxels
_ALIKE = 0.999  # correlation of the splines
_COPY_POINTS = 50_000


def with_outlines(pair: ImagePair, pose: Array) -> ImagePair:
    """Scanners clip air to the value of their padding, and the field mask then hides a phantom's outline.

    A cut-off field looks the same. It is an outline if the other scan has measured air beyond it.
    """
    sampled, interpolated = pair.sampled, pair.interpolated
    if _ends_at_an_outline(sampled, interpolated, pose):
        return replace(pair, sampled=_Outlined.of(pair, sampled))
    if _ends_at_an_outline(interpolated, sampled, invert(pose)):
        return replace(pair, interpolated=_Outlined.of(pair, interpolated))
    return pair


def _ends_at_an_outline(own: Pyramid, other: Pyramid, pose: Array) -> bool:
    """Steps from matter, in each direction, to where the field has ended, and asks the other scan what is there."""
    level, seen = own.overview().level, other.overview().level
    points = apply(level.image.index_to_world, halton(4000, len(pose) - 1).T * (np.array(level.image.size) - 1))
    matter = points[look_up(level.image, points) > _MATTER]
    steps = 4 * level.image.index_to_world[:-1, :-1].T
    halfway, beyond = ((matter[:, None] + far * np.vstack([steps, -steps])).reshape(-1, len(steps)) for far in (0.5, 1))
    beyond = apply(pose, beyond[~level.covers(halfway) & _within(own.image, beyond)])
    is_seen = seen.covers(beyond)
    is_air = is_seen & (look_up(seen.image, beyond) < _MATTER)
    return bool(is_air.sum() > max(FEWEST_POINTS, 2 / 3 * is_seen.sum(), len(beyond) / 3))


class _Unpadded(Pyramid):
    @classmethod
    def of(cls, pair: ImagePair, pyramid: Pyramid) -> Pyramid:
        return pair.kept(pyramid, cls, lambda: cls(pyramid.image))

    @staticmethod
    def _field_mask(values: Array) -> Array:
        return np.isfinite(values)


class _Outlined(_Unpadded):
    @staticmethod
    def _field_mask(values: Array) -> Array:
        mask = field_mask(values)
        in_use = mask.any(axis=tuple(range(1, mask.ndim)), keepdims=True)  # blank slices stay out
        for _ in range(_OUTLINE_VOXELS):
            mask = dilated(mask)
        return mask & eroded(np.isfinite(values)) & (in_use | (mask.ndim == 2))


def polished(fit: Fit, refine_on: Callable[[Level, Array], Array], precise: bool) -> Fit:
    """After one more level, if the scans can give more."""
    if fit.firmness is None:
        return fit
    similarity, metric = fit.level.candidate(fit.judged_pose).similarity, fit.level.metric
    may_be_copies = metric == "local" and similarity > _COPY_SIMILARITY
    if may_be_copies and (level := _level_for_copies(fit.level.pair, fit.pose, precise)):
        return replace(fit, pose=refine_on(level, fit.pose))
    if similarity < BY_CHANCE[metric]:
        return fit  # more points would only make a doubtful pose look firm
    level = _more_precise_level(fit.level, fit.pose, fit.firmness.halves_mm, precise)
    if level is None:
        return fit
    pose = free = refine_on(level, fit.pose)
    if fit.leaves_turns_out:
        free = settled(level, fit.free_pose, fit.judged_group, 10, by_consensus=True).pose
    firmness = Firmness.of(level, free, fit.judged_group) or fit.firmness
    return replace(fit, pose=pose, free_pose=free, judged_pose=free, firmness=firmness)


def _more_precise_level(level: Level, pose: Array, halves_mm: float, precise: bool) -> Level | None:
    """A level with more points and, if both scans have the voxels for it, a finer spacing; None if not needed."""
    pair = level.pair
    finer = max(level.spacing / _FINER, pair.voxel_mm, pair.full_spacing)
    if finer * _WORTH_IT < level.spacing:
        spacing, enough_mm = finer, min(_PRECISE_ENOUGH * level.spacing, _PRECISE_ENOUGH_MM)
    else:  # more points alone gain little, so they are spent only where the verdict may turn on them
        spacing, enough_mm = level.spacing, 0.9 * agreement_mm(level.spacing, pair.voxel_mm)
    if halves_mm < enough_mm:
        return None
    return Level(pair, spacing, level.metric, _MORE_POINTS * len(level.points), precise=precise, near=pose)


def _level_for_copies(pair: ImagePair, pose: Array, precise: bool) -> Level | None:
    """A last level at full resolution, or None if the images differ in more than their pose.

    Moved copies, as digital phantoms are, have no shading to remove and no cut-off field. Plain correlation of all
    voxels is then about ten times more exact than local contrast.
    """
    if not _glance(pair, pose) > _ALIKE_AT_A_GLANCE:
        return None
    whole = replace(pair, sampled=_Unpadded.of(pair, pair.sampled), interpolated=_Unpadded.of(pair, pair.interpolated))
    parallel_map(lambda pyramid: pyramid.overview(pair.checkpoint), (whole.sampled, whole.interpolated))
    # Shading shows on a coarse level too, at a fraction of the memory.
    if not Level(whole, pair.search_spacing / 2, "correlation", 2000).candidate(pose).similarity > _ALIKE:
        return None
    return Level(whole, min(whole.full_spacing, pair.finest_spacing), "correlation", _COPY_POINTS, precise=precise)


def _glance(pair: ImagePair, pose: Array) -> float:
    sampled, interpolated = pair.sampled.image, pair.interpolated.image
    points = apply(sampled.index_to_world, halton(2000, pair.dimension).T * (np.array(sampled.size) - 1))
    points = points[_within(interpolated, apply(pose, points))]
    values = np.array([look_up(sampled, points), look_up(interpolated, apply(pose, points))], float)
    if len(points) < FEWEST_POINTS or not np.isfinite(values).all():
        return 0.0
    return -Correlation(values[0]).terms(values[1]).cost


def _within(image: Image, points: Array) -> Array:
    indices = apply(invert(image.index_to_world), points)
    return np.asarray(((indices >= 0) & (indices <= np.array(image.size) - 1)).all(axis=1))
