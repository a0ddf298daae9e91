"""The massive bones of a CT: spine, pelvis, skull and shafts, without the ribs, which move with each breath."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..images.field import dilated
from ..images.image import Image, on_grid
from ..images.intensity import BONE_HU
from ..images.pyramid import look_up
from ..lie.matrices import Array, apply, box_corners, homogeneous, invert
from .motion.body import AIR_HU
from .motion.overlap import Overlap

_SAMPLED_MM = 2.5  # fine enough to meet a thin cortex
_CORTEX_HU = 500.0  # the densest that counts, so that metal is no more than bone. Contrast agent stays well below
_MASS_WIDTH_MM = 13.0  # a rib fills little of this, and a vertebra most
_MASSIVE, _LARGE = 0.45, 0.3  # of the greatest mass, and of the largest bone's volume
_BEYOND_MM = 25.0  # the overlap: a short scan may show little of a large bone
_LEAST_MASS_HU, _SMALLEST_MM3 = 8.0, 30e3  # a phantom's inserts, and an implant alone, are no skeleton


@dataclass(frozen=True, eq=False)
class Skeleton:
    core: Image  # a mask

    @cached_property
    def points(self) -> Array:
        return apply(self.core.index_to_world, np.argwhere(self.core.voxels)[:, ::-1])

    @cached_property
    def _with_outline(self) -> Image:
        return on_grid(dilated(dilated(self.core.voxels)), self.core.index_to_world)

    def contains(self, points: Array) -> Array:
        return look_up(self._with_outline, points)

    def nearest(self, point: Array) -> Array:
        """The middle of the bone that is nearest to this point."""
        distances = np.linalg.norm(self.points - point, axis=1)
        # A spine is about as near all along its length, so the nearest voxel alone might lie anywhere on it.
        facing = np.average(self.points, axis=0, weights=np.exp((distances.min() - distances) / _MASS_WIDTH_MM))
        distances = np.linalg.norm(self.points - facing, axis=1)
        is_near = np.linalg.norm(self.points - self.points[distances.argmin()], axis=1) < 2 * _MASS_WIDTH_MM
        return self.points[is_near].mean(axis=0)


def skeleton_of(overlap: Overlap) -> Skeleton | None:
    """Of the fixed CT, where the moving scan shows it too. None if there is none."""
    image, (low, high) = overlap.fixed.image, overlap.box
    air = overlap.fixed.overview().air
    if air is None or (low >= high).any():
        return None
    indices = apply(invert(image.index_to_world), box_corners(low - _BEYOND_MM, high + _BEYOND_MM))
    first, strides = indices.min(axis=0).clip(0).astype(int), np.rint(_SAMPLED_MM / image.spacing).clip(1).astype(int)
    box = tuple(map(slice, first, np.ceil(indices.max(axis=0)).astype(int) + 1, strides))
    voxels, least = image.voxels[box[::-1]], np.float32(air - AIR_HU + BONE_HU)
    cortex = np.fmax(voxels[tuple(slice(length // 2 * 2) for length in voxels.shape)], least, dtype=np.float32)
    cortex -= least
    np.minimum(cortex, _CORTEX_HU - BONE_HU, out=cortex)
    cortex = cortex[::2] + cortex[1::2]
    cortex = cortex[:, ::2] + cortex[:, 1::2]
    cortex = cortex[:, :, ::2] + cortex[:, :, 1::2]
    grid = on_grid(cortex, image.index_to_world @ homogeneous(np.diag(2 * strides), first + strides / 2))
    if not cortex.any():
        return None
    mass = ndimage.gaussian_filter(cortex / 8, _MASS_WIDTH_MM / grid.spacing[::-1], mode="nearest", truncate=2.5)
    candidates = np.argwhere(mass > 0.05 * mass.max())
    places = apply(invert(overlap.moving_to_fixed) @ grid.index_to_world, candidates[:, ::-1])
    shown = tuple(candidates[overlap.moving.overview().level.covers(places)].T)
    if not (masses := mass[shown]).size:
        return None
    greatest = np.percentile(masses[masses >= 0.2 * masses.max()], 99)
    labels, count = ndimage.label(mass > max(_MASSIVE * greatest, _LEAST_MASS_HU))
    in_view = np.bincount(labels[shown], minlength=count + 1)
    in_view[0] = 0
    is_bone = (np.bincount(labels.ravel()) * grid.spacing.prod() > _SMALLEST_MM3) & (in_view > _LARGE * in_view.max())
    core = np.zeros(mass.shape, bool)
    core[shown] = is_bone[labels[shown]]
    return Skeleton(on_grid(core, grid.index_to_world)) if core.any() else None
