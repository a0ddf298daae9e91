"""How well each cell of the planned scan fits today's scan at its own offset, and which way it would rather lie."""

import numpy as np
from scipy import ndimage

from ...lie.matrices import Array
from ...parallel import Checkpoint, parallel_map
from .lattice import CELL, Lattice

_LEAST_SHARED = 0.3  # bounds the length of a step where nothing agrees
_AT_ONCE = 2000  # cells, whose voxels fit the processor's cache


class Cells:
    def __init__(self, lattice: Lattice, planned: Array, today: Array, checkpoint: Checkpoint) -> None:
        """Both are local contrast on the lattice's cells and a rim of one cell, and NaN where it does not count."""
        self._lattice, self._today, self._checkpoint = lattice, today, checkpoint
        self._strides = np.array([1, today.shape[2], today[0].size])
        first = (np.indices(lattice.shape)[::-1].reshape(3, -1) + 1) * CELL
        self._chosen = np.flatnonzero(np.isfinite(planned.take(self._strides @ (first + CELL // 2))))
        self._first = first[:, self._chosen]
        around, middle = self._cubes(planned, self._first - 1, CELL + 2), (slice(1, -1),) * 3
        self._planned = around[middle].reshape(CELL**3, -1)
        around = np.nan_to_num(around)
        slopes = [(np.roll(around, -1, axis) - np.roll(around, 1, axis))[middle] for axis in (2, 1, 0)]
        scale = np.isfinite(self._planned) * np.float32(CELL / lattice.pitch_mm / 2)
        self._slopes = np.reshape(slopes, (3, CELL**3, -1)) * scale
        self._curvature = self._on_lattice(np.einsum("avn,bvn->abn", self._slopes, self._slopes))

    def expanded(self, offsets: Array) -> tuple[Array, Array]:
        """The cost's curvature and downhill slope at each node. A cell that correlates by r weighs r / (1 - r^2)."""
        places = self._first + offsets.reshape(3, -1)[:, self._chosen] * np.float32(CELL / self._lattice.pitch_mm)
        places = places.clip(0, np.array(self._today.shape)[::-1, None] - CELL - 1.001)
        parts = [slice(start, start + _AT_ONCE) for start in range(0, len(self._chosen) + 1, _AT_ONCE)]
        sums = self._on_lattice(np.hstack(parallel_map(lambda part: self._sums(places[:, part], part), parts)))
        planned, today, products = _shared_with_neighbours(sums[:3])
        agreement = (products / np.sqrt((planned + 0.01) * (today + 0.01))).clip(0, 0.95)
        weights = agreement / (1 - agreement**2) / ((planned + today) / 2 + 0.03) * (sums[1] > 0)
        # Only what both scans share curves the cost. Counting the rest would make the steps too short in a real CBCT.
        curvature = self._curvature * (weights * agreement.clip(_LEAST_SHARED))
        return _shared_with_neighbours(curvature), _shared_with_neighbours(sums[3:] * weights)

    def _sums(self, places: Array, part: slice) -> Array:
        """Over each cell: planned^2, today^2, their product, and the slopes times their difference."""
        self._checkpoint()
        first = places.astype(int)
        x, y, z = (places - first).astype(np.float32)
        today = self._cubes(self._today, first, CELL + 1)
        today = today[:-1] + z * (today[1:] - today[:-1])
        today = today[:, :-1] + y * (today[:, 1:] - today[:, :-1])
        today = (today[:, :, :-1] + x * (today[:, :, 1:] - today[:, :, :-1])).reshape(CELL**3, -1)
        is_seen = np.isfinite(today + self._planned[:, part])
        planned, today = (np.where(is_seen, each, np.float32(0)) for each in (self._planned[:, part], today))
        squares = [np.einsum("vn,vn->n", a, b) for a, b in ((planned, planned), (today, today), (planned, today))]
        return np.vstack([squares, np.einsum("avn,vn->an", self._slopes[:, :, part], planned - today)])

    def _cubes(self, voxels: Array, first: Array, width: int) -> Array:
        """Those that begin at these voxels (i, j, k), indexed [k, j, i, cube], on which NumPy's loops are long."""
        within = np.tensordot(self._strides, np.indices((width,) * 3)[::-1], 1)
        return voxels.take(within[..., None] + self._strides @ first, mode="clip")

    def _on_lattice(self, sums: Array) -> Array:
        whole = np.zeros((*sums.shape[:-1], np.prod(self._lattice.shape)), np.float32)
        whole[..., self._chosen] = sums / CELL**3
        return whole.reshape(*sums.shape[:-1], *self._lattice.shape)


def _shared_with_neighbours(cells: Array) -> Array:
    for axis in (-1, -2, -3):
        cells = ndimage.correlate1d(cells, [0.125, 0.75, 0.125], axis, mode="constant")
    return cells
