"""How far each part of the anatomy lies from its planned place."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...errors import InputError
from ...images.image import Image
from ...images.pyramid import look_up
from ...lie.matrices import Array, apply, homogeneous, invert
from .blocks import block_shifts
from .body import body_of
from .overlap import Overlap

_SHOWN = 3  # voxels of `distances` along a block's edge


@dataclass(frozen=True, eq=False)
class MotionMap:
    """Offsets in the fixed image's space: where the anatomy lies after the match, less where it was planned."""

    _offsets: Array  # [k, j, i, LPS]; NaN where not measured
    _index_to_world: Array
    _body: Image

    def at(self, points: ArrayLike) -> Array:
        """LPS mm at these points of the fixed image, both in rows. NaN where nothing can be measured."""
        try:
            given = np.array(points, float)
        except (TypeError, ValueError):
            given = np.empty(0)
        if given.shape[-1:] != (3,):
            raise InputError("Give the points as rows of three numbers: x, y and z in LPS millimetres.")
        rows = given.reshape(-1, 3)
        offsets = np.full(rows.shape, np.nan)
        inside = np.flatnonzero((np.abs(rows) < 1e9).all(axis=1))
        inside = inside[look_up(self._body, rows[inside])]
        indices = apply(invert(self._index_to_world), rows[inside]).T[::-1]
        is_measured = np.isfinite(self._offsets[..., 0])
        weights, *sums = (
            ndimage.map_coordinates(np.where(is_measured, values, 0), indices, order=1, mode="grid-constant")
            for values in (1.0, *np.moveaxis(self._offsets, -1, 0))
        )
        offsets[inside] = (np.array(sums) / np.where(weights > 0.4, weights, np.nan)).T
        return offsets.reshape(given.shape)

    @property
    def distances(self) -> Image:
        """The offsets' lengths in mm, as an image to look at."""
        shape = tuple(_SHOWN * length for length in self._offsets.shape[:3])
        grid = self._index_to_world @ homogeneous(np.eye(3) / _SHOWN, np.full(3, (1 / _SHOWN - 1) / 2))
        points = apply(grid, np.indices(shape).reshape(3, -1)[::-1].T)
        return Image.from_matrix(np.linalg.norm(self.at(points), axis=1).astype(np.float32).reshape(shape), grid)


def measured_map(overlap: Overlap) -> MotionMap:
    body = body_of(overlap.fixed, overlap.checkpoint)
    low, high = overlap.box
    if body.voxels.any():
        inside = apply(body.index_to_world, np.argwhere(body.voxels)[:, ::-1])
        low, high = np.maximum(low, inside.min(axis=0)), np.minimum(high, inside.max(axis=0))
    if (low >= high).any() or not body.voxels.any():
        return MotionMap(np.full((1, 1, 1, 3), np.nan), np.eye(4), body)
    blocks = block_shifts(overlap, low, high)
    return MotionMap(np.where(blocks.is_measured[..., None], blocks.offsets, np.nan), blocks.index_to_world, body)
