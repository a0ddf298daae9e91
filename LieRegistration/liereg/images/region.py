"""The part of the fixed image that is matched: a box, a mask, a tissue, or what they have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..errors import InputError
from ..lie.matrices import Array, apply, box_corners, checked_matrix, finite_array, homogeneous, invert, translation
from ..parallel import Checkpoint
from .binning import cropped
from .field import bounding_box, dilated, eroded
from .image import Image, corners, on_grid
from .intensity import BONE_HU
from .pyramid import Pyramid, look_up, padded_box

POINT_RADIUS_MM = 12.0  # of the anatomy that a point stands for
_PART_VOXELS, _FINEST_PART_MM = 30_000, 2.0  # on which a structure is divided into its parts
_SPONGY_BONE_HU = 150.0
_SOFT_TISSUE_HU = (-200.0, 150.0)
_TISSUE_SPACING = 2.5  # mm; a voxel of this size is added around bone and taken from soft tissue


class Box:
    """A clipbox between two opposite corners, in LPS mm.

    For a rotated box, give the corners in its own coordinates and, as `frame`, the matrix from those to LPS.
    """

    def __init__(self, corner: ArrayLike, opposite: ArrayLike, frame: ArrayLike | None = None) -> None:
        both = finite_array([corner, opposite], (2, 2), (2, 3))
        if both is None:
            raise InputError("A box needs two corners of three finite numbers each (two in 2-D).")
        self.low, self.high = both.min(axis=0), both.max(axis=0)
        if (self.low == self.high).any():
            raise InputError("The box is empty: its corners must differ along every axis.")
        dimension = len(self.low)
        self.frame = np.eye(dimension + 1) if frame is None else checked_matrix(frame, dimension, "the box's frame")

    def __repr__(self) -> str:
        turned = "" if np.array_equal(self.frame, np.eye(len(self.frame))) else f", frame={self.frame.tolist()}"
        return f"Box({self.low.tolist()}, {self.high.tolist()}{turned})"


@dataclass(frozen=True, eq=False)
class Region:
    contains: Callable[[Array], Array]  # points in rows -> which are inside
    corners: Array  # of a box around it
    volume: float
    centroid: Array | None = None
    mask: Image | None = None  # if it was given as one
    is_point: bool = False  # the rest of it only helps to find its centre

    @property
    def centre(self) -> Array:
        return self.corners.mean(axis=0) if self.centroid is None else self.centroid


def region_from(shape: Box | Image, margin: float) -> Region:
    return _box_region(shape, margin) if isinstance(shape, Box) else _mask_region(shape, margin)


def around_point(centre: Array) -> Region:
    return replace(ball(centre, POINT_RADIUS_MM), is_point=True)


def ball(centre: Array, radius: float) -> Region:
    def contains(points: Array) -> Array:
        return np.asarray(np.linalg.norm(points - centre, axis=1) <= radius)

    return Region(contains, box_corners(centre - radius, centre + radius), 4 / 3 * np.pi * radius**3, centre)


def _box_region(box: Box, margin: float) -> Region:
    grown = margin / np.linalg.norm(box.frame[:-1, :-1], axis=0)
    low, high, world_to_box = box.low - grown, box.high + grown, invert(box.frame)

    def contains(points: Array) -> Array:
        local = apply(world_to_box, points)
        return np.asarray(((local >= low) & (local <= high)).all(axis=1))

    volume = float(abs(np.linalg.det(box.frame)) * np.prod(high - low))
    return Region(contains, apply(box.frame, box_corners(low, high)), volume)


def _mask_region(mask: Image, margin: float) -> Region:
    inside = (mask.voxels > 0) | (mask.voxels < 0)  # not NaN
    if not inside.any():
        raise InputError("The region is empty: the mask has no voxel other than zero. Choose another.")
    mask = cropped(on_grid(inside, mask.index_to_world), *bounding_box(inside))
    centroid = apply(mask.index_to_world, ndimage.center_of_mass(mask.voxels)[::-1])
    if margin > 0:
        mask = _grown(mask, margin)
    volume = np.count_nonzero(mask.voxels) * abs(np.linalg.det(mask.index_to_world))
    return Region(lambda points: look_up(mask, points), corners(mask), float(volume), centroid, mask)


def _grown(mask: Image, margin: float) -> Image:
    mask = _pooled(mask, margin / 16)  # a wide margin needs no fine grid, and would not fit the memory on one
    pad = np.ceil(margin / mask.spacing).astype(int)
    outside = ~np.pad(mask.voxels, [(width, width) for width in pad[::-1]])
    distance = ndimage.distance_transform_edt(outside, mask.spacing[::-1])
    return on_grid(distance <= margin, mask.index_to_world @ translation(-pad))


def _pooled(mask: Image, spacing: float) -> Image:
    """In voxels of up to this size, which hold all of it."""
    strides, voxels = np.maximum(1, spacing // mask.spacing).astype(int), mask.voxels
    for axis, stride in enumerate(strides[::-1]):
        voxels = np.logical_or.reduceat(voxels, np.arange(0, voxels.shape[axis], stride), axis=axis)
    return on_grid(voxels, mask.index_to_world @ homogeneous(np.diag(strides), (strides - 1) / 2))


def separate_parts(region: Region) -> list[tuple[Region, Array]]:
    """Those that do not touch, the largest first, each with points that fill it."""
    if region.is_point:
        return [(region, region.centre[None])]
    if region.mask is None:
        low, high = region.corners.min(axis=0), region.corners.max(axis=0)
        points = low + (high - low) * np.indices((15,) * 3).reshape(3, -1).T.clip(1e-6, 14 - 1e-6) / 14
        return [(region, np.vstack([region.centre, points[region.contains(points)]]))]
    box_mm3 = np.prod(region.mask.spacing * region.mask.size)
    mask = _pooled(region.mask, max(_FINEST_PART_MM, (box_mm3 / _PART_VOXELS) ** (1 / 3)))
    labels, _ = ndimage.label(dilated(mask.voxels), np.ones((3, 3, 3)))
    parts = [on_grid(mask.voxels & (labels == label), mask.index_to_world) for label in range(1, labels.max() + 1)]
    filled = [(_mask_region(each, 0), apply(each.index_to_world, np.argwhere(each.voxels)[:, ::-1])) for each in parts]
    return sorted(filled, key=lambda part: -len(part[1]))


def tissue_region(planning_ct: Pyramid, tissue: str, within: Region, checkpoint: Checkpoint) -> Region:
    """Bone with its outline, or soft tissue away from bone and gas, by the planning CT's Hounsfield units."""
    overview = planning_ct.overview()
    offset = 1000 if overview.air == 0 else 0
    level = planning_ct.level(_TISSUE_SPACING, padded_box(within.corners, 2 * _TISSUE_SPACING), checkpoint)
    hounsfield = level.image.voxels * (overview.high - overview.low) + (overview.low - offset)
    if tissue == "bone":
        dense, spongy = ((hounsfield > least) & level.mask for least in (BONE_HU, _SPONGY_BONE_HU))
        selected = dilated(dense if np.count_nonzero(dense) > 0.02 * np.count_nonzero(spongy) else spongy)
    else:
        selected = eroded((hounsfield > _SOFT_TISSUE_HU[0]) & (hounsfield < _SOFT_TISSUE_HU[1]) & level.mask)
    mask = on_grid(selected, level.image.index_to_world)
    # The volume stays: tissue is spread over all of `within`, and the levels should suit that.
    return Region(lambda points: within.contains(points) & look_up(mask, points), within.corners, within.volume)
