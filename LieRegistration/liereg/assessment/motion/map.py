"""How far each part of the anatomy lies from its planned place."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...images.image import Image
from .field import LOST_MM, Field

_SHOWN = 2  # voxels of `distances` along a cell's edge


@dataclass(frozen=True, eq=False)
class MotionMap:
    """Offsets in the fixed image's space: where the anatomy lies after the match, less where it was planned."""

    _field: Field

    def at(self, points: ArrayLike) -> np.ndarray:
        """LPS mm at these points of the fixed image, both in rows. NaN where nothing can be measured."""
        try:
            given = np.array(points, float)
        except (TypeError, ValueError):
            given = np.empty(0)
        if given.shape[-1:] != (3,):
            raise InputError("Give the points as rows of three numbers: x, y and z in LPS millimetres.")
        offsets, uncertainties_mm = self._field.at(np.where(np.abs(given) < 1e9, given, 1e9).reshape(-1, 3))
        return np.where(uncertainties_mm[:, None] < LOST_MM, offsets, np.nan).astype(float).reshape(given.shape)

    @property
    def distances(self) -> Image:
        """The offsets' lengths in mm, as an image to look at."""
        grid = self._field.lattice.divided(_SHOWN)
        lengths = np.linalg.norm(self.at(grid.nodes), axis=1).astype(np.float32)
        return Image.from_matrix(lengths.reshape(grid.shape), grid.index_to_world)
