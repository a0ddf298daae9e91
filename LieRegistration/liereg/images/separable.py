"""Separable linear filters as banded matrix products, which BLAS runs faster than any ndimage filter."""

import math
from collections.abc import Sequence

import numpy as np

from ..lie.matrices import Array

_BAND_ROWS = 24  # fewer would make more calls, and more would multiply more zeros


def apply_per_axis(array: Array, matrices: Sequence[Array | None]) -> Array:
    """Multiply the last `len(matrices)` axes by one matrix each. None leaves an axis alone."""
    first = array.ndim - len(matrices)
    given = [(axis, matrix) for axis, matrix in enumerate(matrices, first) if matrix is not None]
    # Shrink along the cheap leading axes first, and grow along them last.
    shrinks = math.prod(len(matrix) / matrix.shape[1] for _, matrix in given) <= 1
    for axis, matrix in given if shrinks else reversed(given):
        array = _apply_along(array, matrix.astype(array.dtype), axis)
    return array


def _apply_along(array: Array, matrix: Array, axis: int) -> Array:
    """The cost is linear in the array's size, since each band of rows reads only the columns it has."""
    result = np.empty((*array.shape[:axis], len(matrix), *array.shape[axis + 1 :]), array.dtype)
    # One stack of small products for each band: a single call, during which other threads have the GIL.
    source, target = (each.swapaxes(axis, -2) for each in (array, result))
    used = matrix != 0
    firsts, ends = used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)
    for top in range(0, len(matrix), _BAND_ROWS):
        rows = slice(top, top + _BAND_ROWS)
        columns = slice(firsts[rows].min(), ends[rows].max())
        if axis == array.ndim - 1:
            np.matmul(array[..., columns], np.ascontiguousarray(matrix[rows, columns].T), out=result[..., rows])
        else:
            np.matmul(matrix[rows, columns], source[..., columns, :], out=target[..., rows, :])
    return result


def normalised(weights: Array) -> Array:
    return weights / weights.sum(axis=1, keepdims=True)


def without_tails(matrix: Array) -> Array:
    """Zero what is below double precision, which makes the inverse of a banded matrix banded again."""
    return np.where(np.abs(matrix) < 1e-16 * np.abs(matrix).max(), 0.0, matrix)
