"""An image at any coarser spacing, with its field mask."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..lie.matrices import Array, apply, box_corners, invert
from ..parallel import Checkpoint, never_cancelled
from .binning import bin_factors, binned, cropped
from .field import bounding_box, field_mask, without_fringe
from .image import Image, corners, on_grid
from .intensity import air_value, value_range
from .padding import extreme_padding, thinned
from .separable import apply_per_axis, normalised
from .splines import knot_designs

_OVERVIEW_VOXELS = 1_400_000  # about 4 mm in a body scan: finer than every level but the last
_NO_AIR_HU = 200  # above air; a field whose lowest values are higher lies wholly inside the body
_MATTER_HU = 500  # above air: halfway to water
_AIR_KEPT_MM = 20.0  # around the patient, so that the skin has its contrast
_BLOCK_SPACINGS = 1.15  # blocks a little wider than a level's spacing save most of its preparation
_NEAR_ENOUGH = 1.3  # an axis is not resampled for less than this factor


class NothingToMatch(InputError):
    pass


def look_up(image: Image, points: Array) -> Array:
    """The voxel under each point; zero outside the image."""
    indices = np.rint(apply(invert(image.index_to_world), points)).astype(np.intp).T
    # Read as unsigned, a negative index is too large.
    inside = (indices.view(np.uintp) < np.array(image.size, np.uintp)[:, None]).all(axis=0)
    return image.voxels[tuple(indices[::-1] * inside)] * inside


def in_array(image: Image, points: Array) -> Array:
    return look_up(on_grid(np.broadcast_to(True, image.voxels.shape), image.index_to_world), points)


def grid_points(image: Image) -> Array:
    """Every voxel's centre, in the order of `voxels.ravel()`."""
    return apply(image.index_to_world, np.indices(image.voxels.shape).reshape(image.dimension, -1)[::-1].T)


@dataclass(frozen=True, eq=False)
class LevelImage:
    """Float32 values, and the mask of those that count, on one grid."""

    image: Image
    mask: Array

    def covers(self, points: Array) -> Array:
        return look_up(self._mask_image, points)

    @cached_property
    def _mask_image(self) -> Image:
        return on_grid(self.mask, self.image.index_to_world)

    def crop(self, low: Array, high: Array) -> LevelImage:
        return LevelImage(cropped(self.image, low, high), cropped(self._mask_image, low, high).voxels)

    def with_values(self, values: Array) -> LevelImage:
        return LevelImage(on_grid(values, self.image.index_to_world), self.mask)


@dataclass(frozen=True, eq=False)
class Overview:
    """The field at about a million voxels, and what was learnt from it."""

    level: LevelImage  # of a CT, without the air far from the patient
    whole: LevelImage
    factors: Array
    low: float
    high: float
    mean: float  # between `low` and `high`, 0 to 1
    volume: float  # of the field, in mm^n
    padding: tuple[float, ...]  # stored values that stand for "not measured"
    air: float | None  # the stored value of air, in a CT


class Pyramid:
    """An image with its preparation kept. Pass it to `register` in place of an image that is used again.

    The voxels must not change while the pyramid is in use.
    """

    _field_mask = staticmethod(field_mask)

    def __init__(self, image: Image) -> None:
        if not isinstance(image, Image):
            raise InputError("A Pyramid is made from a liereg.Image. Read files with liereg.read_image first.")
        self.image = image
        self._overview: Overview | None = None

    def overview(self, checkpoint: Checkpoint = never_cancelled) -> Overview:
        if self._overview is None:
            self._overview = _survey(self.image, self._field_mask, checkpoint)
        return self._overview

    def level(
        self,
        spacing: float,
        around: Array | None = None,
        checkpoint: Checkpoint = never_cancelled,
        with_air: bool = False,
    ) -> LevelImage:
        """Linear B-spline means at `spacing` mm, over the field or the box that holds the points `around`."""
        overview = self.overview(checkpoint)
        source = overview.whole if with_air else overview.level
        if around is not None:
            source = source.crop(*_index_box(source.image, around))
        if ((overview.factors > 1) & (source.image.spacing > _NEAR_ENOUGH * spacing)).any():
            source = self._finer(source, spacing, checkpoint)
        return _coarser(source, spacing)

    def _finer(self, coarse: LevelImage, spacing: float, checkpoint: Checkpoint) -> LevelImage:
        part = cropped(self.image, *_index_box(self.image, corners(coarse.image)))
        overview = self.overview()
        image = binned(part, bin_factors(part, _BLOCK_SPACINGS * spacing), checkpoint, overview.padding)
        to_coarse = invert(coarse.image.index_to_world) @ image.index_to_world
        mask = coarse.mask
        for axis, length in enumerate(image.size):
            nearest = np.rint(to_coarse[axis, axis] * np.arange(length) + to_coarse[axis, -1]).astype(int)
            mask = mask.take(nearest, axis=-1 - axis, mode="clip")
        return _cleaned(image, mask & np.isfinite(image.voxels), overview.low, overview.high)


def _survey(image: Image, find_field: Callable[[Array], Array], checkpoint: Checkpoint) -> Overview:
    voxel_volume = abs(np.linalg.det(image.index_to_world))
    spacing = (voxel_volume * image.voxels.size / _OVERVIEW_VOXELS) ** (1 / image.dimension)
    factors = bin_factors(image, spacing)
    if image.voxels.size / factors.prod() > 1.5 * _OVERVIEW_VOXELS:  # each axis has just missed the next factor
        factors = bin_factors(image, 1.25 * spacing)
    padding = extreme_padding(image.voxels)
    means = binned(image, factors, checkpoint, padding)
    mask = find_field(means.voxels)
    if padding:
        mask = without_fringe(mask)
    checkpoint()
    if not mask.any():
        raise NothingToMatch("The image is empty or constant.")
    field = LevelImage(means, mask).crop(*bounding_box(mask))
    inside = thinned(field.image.voxels, 50_000)[thinned(field.mask, 50_000)]
    low, high = value_range(inside) if inside.size else (0.0, 0.0)
    if low == high:
        low, high = value_range(field.image.voxels[field.mask])
    if low == high:
        raise NothingToMatch("The image is empty or constant.")
    air = air_value(image)
    if air is not None and low > air + _NO_AIR_HU:
        low = air  # or the noise floor, a share of the range, would be too low in a field that holds no air
    volume = np.count_nonzero(field.mask) * voxel_volume * math.prod(factors.tolist())
    whole = _cleaned(field.image, field.mask, low, high)
    level = whole if air is None else whole.crop(*_around_matter(field, air))
    mean = float(thinned(level.image.voxels, 50_000).mean())
    return Overview(level, whole, factors, low, high, mean, float(volume), padding, air)


def _around_matter(field: LevelImage, air: float) -> tuple[Array, Array]:
    matter = field.mask & (field.image.voxels > air + _MATTER_HU)
    low, high = bounding_box(matter if matter.any() else field.mask)
    margin = np.ceil(_AIR_KEPT_MM / field.image.spacing).astype(int)
    return np.maximum(low - margin, 0), np.minimum(high + margin, field.image.size)


def _cleaned(image: Image, mask: Array, low: float, high: float) -> LevelImage:
    """Values scaled so that `low` is 0 and `high` is 1, with metal capped and zero outside the mask."""
    values = image.voxels - np.float32(low)
    np.copyto(values, 0, where=~mask)
    values *= np.float32(1 / (high - low))
    return LevelImage(on_grid(np.clip(values, -1, 2, out=values), image.index_to_world), mask)


def _index_box(image: Image, points: Array) -> tuple[Array, Array]:
    """The voxels that the points' box touches; at least one."""
    indices, size = apply(invert(image.index_to_world), points), np.array(image.size)
    low = np.clip(np.ceil(indices.min(axis=0) - 0.499), 0, size - 1).astype(int)
    return low, np.clip(np.floor(indices.max(axis=0) + 1.499), low + 1, size).astype(int)


def _coarser(source: LevelImage, spacing: float) -> LevelImage:
    kept = source.image.spacing * _NEAR_ENOUGH > spacing
    if kept.all():
        return source
    designs, knots_to_world = knot_designs(source.image, np.where(kept, source.image.spacing, spacing), 1)
    means = [None if keep else normalised(design.T) for design, keep in zip(designs, kept[::-1], strict=True)]
    coverage = apply_per_axis(source.mask.astype(np.float32), means)
    mask = coverage > 0.5
    values = apply_per_axis(source.image.voxels, means) * mask / np.maximum(coverage, 0.5)
    return LevelImage(on_grid(values, knots_to_world), mask)


def padded_box(points: Array, margin: float) -> Array:
    """The corners of the world-aligned box around the points, grown by `margin`."""
    return box_corners(points.min(axis=0) - margin, points.max(axis=0) + margin)
