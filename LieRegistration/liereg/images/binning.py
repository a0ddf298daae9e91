"""Block means: the only code that reads every voxel of an input."""

import functools
import math

import numpy as np
from scipy import ndimage

from ..lie.matrices import Array, homogeneous
from ..parallel import Checkpoint, parallel_map
from .image import Image, on_grid
from .padding import is_measured

_VOXELS_AT_ONCE = 2**18  # they fit the processor's cache


def bin_factors(image: Image, spacing: float) -> Array:
    """Whole factors (i, j, k) that bring the voxels near `spacing`, leaving at least four blocks on an axis."""
    return np.clip(np.floor(spacing / image.spacing + 0.25), 1, np.maximum(np.array(image.size) // 4, 1)).astype(int)


def cropped(image: Image, low: Array, high: Array) -> Image:
    """A view of the voxels from (i, j, k) `low` up to, not including, `high`."""
    window = tuple(slice(start, stop) for start, stop in zip(low[::-1], high[::-1], strict=True))
    return on_grid(image.voxels[window], image.index_to_world @ homogeneous(np.eye(len(low)), low))


def binned(image: Image, factors: Array, checkpoint: Checkpoint, padding: tuple[float, ...] = ()) -> Image:
    """Means of the measured voxels in each block, as float32; NaN where there are none. Part blocks are left out."""
    counts, spare = np.divmod(image.size, factors)
    whole = cropped(image, spare // 2, spare // 2 + counts * factors)
    means = np.empty(counts[::-1], np.float32)
    depth = factors[-1]
    layers = max(1, _VOXELS_AT_ONCE // (depth * math.prod(whole.size[:-1])))

    def fill(starts: Array) -> None:
        for start in starts:
            checkpoint()
            slab = whole.voxels[start * depth : (start + layers) * depth]
            means[start : start + layers] = _means(slab, factors, padding)

    starts = np.arange(0, len(means), layers)
    parallel_map(fill, np.array_split(starts, 1 + len(starts) // 8))
    if image.voxels.dtype.kind == "f" or padding:
        _fill_lone_gaps(means)
    return on_grid(means, whole.index_to_world @ homogeneous(np.diag(factors), (factors - 1) / 2))


def _fill_lone_gaps(means: Array) -> None:
    """NaN amid measured voxels gets their mean. As part of the field mask it would erode its neighbours too."""
    gaps = ~np.isfinite(means)
    if gaps.any():
        measured = ndimage.uniform_filter((~gaps).astype(np.float32), 3)
        lone = gaps & (measured > 0.7)
        means[lone] = ndimage.uniform_filter(np.where(gaps, 0, means), 3)[lone] / measured[lone]


def _means(voxels: Array, factors: Array, padding: tuple[float, ...]) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        if not padding:
            sums = _sums(voxels, factors)
            if voxels.dtype.kind != "f" or np.isfinite(sums).all():
                return sums / math.prod(factors.tolist())
        measured = is_measured(voxels, padding)
        return _sums(np.where(measured, voxels, 0), factors) / _sums(measured, factors)


def _sums(voxels: Array, factors: Array) -> Array:
    """The first sum, that of the rows, reads the most, and is fastest in BLAS."""
    sums = voxels.astype(np.float32, order="C")
    if factors[1] > 1:
        sums = np.ones(factors[1], np.float32) @ sums.reshape(*sums.shape[:-2], -1, factors[1], sums.shape[-1])
    if voxels.ndim == 3 and factors[2] > 1:
        sums = sums.reshape(-1, factors[2], *sums.shape[1:]).sum(axis=1)
    columns = [sums[..., offset :: factors[0]] for offset in range(factors[0])]
    return functools.reduce(np.add, columns)
