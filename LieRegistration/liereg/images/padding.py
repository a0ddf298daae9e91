"""Values such as -32768 or 65535, which stand for "not measured". Averaged with anatomy, they would swamp it."""

import itertools

import numpy as np

from ..lie.matrices import Array

_FAR = 3.0  # widths of the other values' range
_BULK = (10, 90)  # percent; resampling leaves a ramp between the padding and the anatomy


def thinned(array: Array, count: int) -> Array:
    """About `count` or more voxels, evenly spread."""
    stride = max(1, int((array.size / count) ** (1 / array.ndim)))
    return array[(slice(None, None, stride),) * array.ndim].ravel()


def extreme_padding(voxels: Array) -> tuple[float, ...]:
    """The values that lie on the array's edges and far from all others."""
    on_edges = np.concatenate([voxels[edge] for edge in _edges(voxels.ndim)])
    values = np.sort(np.concatenate([thinned(voxels, 20_000), on_edges]).astype(float))
    values = values[np.isfinite(values)]
    found: list[float] = []
    while values.size:
        extremes = [value for value in values[[0, -1]].tolist() if np.count_nonzero(on_edges == value) > 2]
        others = values[~np.isin(values, extremes)]
        far = [value for value in extremes if others.size and _is_far(value, others)]
        if not far:
            break
        found += far
        values = values[~np.isin(values, far)]
    return tuple(found)


def is_measured(voxels: Array, padding: tuple[float, ...]) -> Array:
    """Finite in single precision, and none of the `padding` values."""
    with np.errstate(over="ignore"):
        measured = np.isfinite(voxels.astype(np.float32, copy=False))
    for value in padding:
        measured &= voxels != value
    return measured


def _edges(dimension: int) -> list[tuple[int | slice, ...]]:
    ends = list(itertools.product((0, -1), repeat=dimension - 1))
    return [(*end[:axis], slice(None), *end[axis:]) for axis in range(dimension) for end in ends]


def _is_far(value: float, ordered: Array) -> bool:
    def at(*percents: float) -> list[float]:
        return [float(ordered[round(percent / 100 * (len(ordered) - 1))]) for percent in percents]

    low, high = at(*_BULK)
    if min(abs(value), abs(value + 1000)) < 50:
        # This may be the air around a uniform phantom, unless no voxel is part air and the rest is not drawn flat.
        low, high = at(0, 100) if np.ptp(at(25, 75)) else (value, value)
    return high > low and max(low - value, value - high) > _FAR * (high - low)
