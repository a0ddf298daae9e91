"""Images under a non-linear transform. Points are probed on the main thread; voxels are resampled on the worker."""

import threading

import numpy as np
from scipy import ndimage
from slicer.i18n import tr as _

from liereg import Cancelled, Image, InputError
from liereg.lie.matrices import Array, apply, homogeneous, invert

from .Geometry import Node, throughChain

TOLERANCE_MM = 0.02
LATTICE_SIZES = (5, 17, 65)
LATTICE_TOLERANCE_MM = 0.1


class Warp:
    """Where the voxels of a volume land. A gantry tilt is only a shear, which the engine takes without resampling."""

    def __init__(self, size: tuple[int, ...], indexToLocal: Array, chain: list[Node], name: str) -> None:
        self.lattice: Array | None = None  # for each new slice, the old (i, j, k) at a few points across it
        indices = _lattice(size, LATTICE_SIZES[0])
        landed = throughChain(chain, apply(indexToLocal, indices))
        self.indexToWorld = _nearestAffine(indices, landed, throughChain(chain, apply(indexToLocal, _UNIT_CELL)))
        if np.abs(apply(self.indexToWorld, indices) - landed).max() <= TOLERANCE_MM:
            return

        # Keep the finest slice spacing, within reason: the thin slices are where the target is.
        onGrid = apply(invert(self.indexToWorld), landed)
        thinnest = np.clip(np.abs(np.diff(onGrid[:, 0, 0, 2])).min(initial=1.0), 0.25, 1.0)
        steps = np.array([1.0, 1.0, thinnest])
        low, high = onGrid.min(axis=(0, 1, 2)), onGrid.max(axis=(0, 1, 2))
        self.size = tuple(int(length) for length in np.floor((high - low) / steps + 1e-3) + 1)
        self.indexToWorld = self.indexToWorld @ homogeneous(np.diag(steps), low)

        def origins(count: int) -> Array:
            return throughChain(chain, apply(self.indexToWorld, _lattice(self.size, count)), inverse=True)

        for count in LATTICE_SIZES:
            local = origins(count)
            if np.abs(_spread(local[:, ::2, ::2], count, count) - local).max() <= LATTICE_TOLERANCE_MM:
                self.lattice = apply(invert(indexToLocal), local)
                return
        message = _("{name} lies under a transform that bends it sharply. Harden that transform on a copy of it.")
        raise InputError(message.format(name=name))

    def straighten(self, image: Image, fill: float, cancel: threading.Event) -> Image:
        """The image on a regular grid in the world."""
        if self.lattice is None:
            return Image.from_matrix(image.voxels, self.indexToWorld, modality=image.modality)
        voxels = np.empty(self.size[::-1], image.voxels.dtype)
        last = np.array(image.size) - 1
        for plane, lattice in zip(voxels, self.lattice, strict=True):
            if cancel.is_set():
                raise Cancelled
            indices = _spread(lattice, *plane.shape)
            ndimage.map_coordinates(image.voxels, np.moveaxis(indices, -1, 0)[::-1], plane, order=1, mode="nearest")
            plane[((indices < -0.5) | (indices > last + 0.5)).any(axis=-1)] = fill
        return Image.from_matrix(voxels, self.indexToWorld, modality=image.modality)


_UNIT_CELL = np.vstack([np.zeros(3), np.eye(3)])


def _lattice(size: tuple[int, ...], count: int) -> Array:
    """The (i, j, k) of count x count points on every slice, indexed [k, j, i]."""
    axes = np.arange(size[2]), np.linspace(0, size[1] - 1, count), np.linspace(0, size[0] - 1, count)
    return np.stack(np.meshgrid(*axes, indexing="ij")[::-1], axis=-1)


def _nearestAffine(indices: Array, landed: Array, landedUnitCell: Array) -> Array:
    """A least-squares fit. An axis of length one says nothing, and keeps the direction it has at the first voxel."""
    guess = homogeneous((landedUnitCell[1:] - landedUnitCell[0]).T, landedUnitCell[0])
    rows = indices.reshape(-1, 3)
    misses = landed.reshape(-1, 3) - apply(guess, rows)
    guess[:3] += np.linalg.lstsq(np.column_stack([rows, np.ones(len(rows))]), misses)[0].T
    return guess


def _spread(lattice: Array, rows: int, columns: int) -> Array:
    """Bilinear interpolation of [..., row, column, 3] to this many rows and columns."""

    def weights(count: int, known: int) -> Array:
        return np.maximum(0, 1 - np.abs(np.linspace(0, known - 1, count)[:, None] - np.arange(known)))

    planes = np.moveaxis(lattice, -1, 0)
    return np.moveaxis(weights(rows, planes.shape[-2]) @ planes @ weights(columns, planes.shape[-1]).T, 0, -1)
