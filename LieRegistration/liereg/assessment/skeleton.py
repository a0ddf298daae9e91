"""The massive bones of a CT: spine, pelvis, skull and shafts, without the ribs, which move with each breath."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..images.image import Image, on_grid
from ..images.intensity import BONE_HU, air_value
from ..images.pyramid import look_up
from ..lie.matrices import Array, apply, homogeneous, invert
from .motion.overlap import AIR_HU, Overlap

_SAMPLED_MM = 2.5  # fine enough to meet a thin cortex
_CORTEX_HU = 700.0  # the densest that counts, so that metal is no more than bone. Contrast agent stays far below
_MASS_WIDTH_MM = 10.0  # a rib fills little of this, and a vertebra most
_MASSIVE = 0.35  # of the greatest mass


@dataclass(frozen=True, eq=False)
class Skeleton:
    mass: Image  # how much cortex lies around each place that both scans show, over the most at any

    @cached_property
    def points(self) -> Array:
        return apply(self.mass.index_to_world, np.argwhere(self.mass.voxels > _MASSIVE)[:, ::-1])

    def contains(self, points: Array) -> Array:
        return look_up(self.mass, points) > _MASSIVE / 2

    def nearest(self, point: Array) -> Array:
        """The middle of the bone that is nearest to this point."""
        distances = np.linalg.norm(self.points - point, axis=1)
        near = np.linalg.norm(self.points - self.points[distances.argmin()], axis=1) < 3 * _MASS_WIDTH_MM
        middle = self.points[near].mean(axis=0)
        return self.points[np.linalg.norm(self.points - middle, axis=1).argmin()]


def skeleton_of(overlap: Overlap) -> Skeleton | None:
    """Of the fixed CT, where the moving scan shows it too. None if there is none."""
    image, (low, high) = overlap.fixed.image, overlap.box
    air = air_value(image)
    if air is None or (low >= high).any():
        return None
    indices = apply(invert(image.index_to_world), np.array(np.meshgrid(*zip(low, high, strict=True))).reshape(3, -1).T)
    first, strides = indices.min(axis=0).clip(0).astype(int), np.rint(_SAMPLED_MM / image.spacing).clip(1).astype(int)
    box = tuple(map(slice, first, np.ceil(indices.max(axis=0)).astype(int) + 1, strides))
    cortex = np.nan_to_num(image.voxels[box[::-1]].astype(np.float32) - np.float32(air - AIR_HU + BONE_HU))
    cortex = cortex.clip(0, _CORTEX_HU - BONE_HU)[tuple(slice(length // 2 * 2) for length in cortex.shape)]
    cortex = cortex[::2] + cortex[1::2]
    cortex = cortex[:, ::2] + cortex[:, 1::2]
    cortex = cortex[:, :, ::2] + cortex[:, :, 1::2]
    grid = on_grid(cortex, image.index_to_world @ homogeneous(np.diag(2 * strides), first + strides / 2))
    mass = ndimage.gaussian_filter(cortex, _MASS_WIDTH_MM / grid.spacing[::-1], mode="constant", truncate=2.5)
    candidates = np.argwhere(mass > 0.02 * mass.max(initial=0))
    places = apply(invert(overlap.moving_to_fixed) @ grid.index_to_world, candidates[:, ::-1])
    mass[tuple(candidates[~overlap.moving.overview().level.covers(places)].T)] = 0
    return Skeleton(on_grid(mass / mass.max(), grid.index_to_world)) if mass.any() else None
