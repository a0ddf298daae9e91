"""Separable linear filters as banded matrix products, which BLAS runs faster than any ndimage filter."""

import math
from collections.abc import Sequence

import numpy as np

from .affine import Array
from .products import SINGLE_THREAD_PRODUCT

_BAND_ROWS = 16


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
    before = math.prod(array.shape[:axis])
    source, target = array.reshape(before, array.shape[axis], -1), result.reshape(before, len(matrix), -1)
    is_last = source.shape[2] == 1
    for top in range(0, len(matrix), _BAND_ROWS):
        rows = slice(top, top + _BAND_ROWS)
        used = np.flatnonzero(matrix[rows].any(axis=0))
        columns = slice(used[0], used[-1] + 1) if used.size else slice(0, 1)
        band = matrix[rows, columns]
        run = max(1, SINGLE_THREAD_PRODUCT // band.size)
        for start in range(0, before if is_last else source.shape[2], run):
            part = slice(start, start + run)
            if is_last:
                np.matmul(source[part, columns, 0], band.T, out=target[part, rows, 0])
            else:
                np.matmul(band, source[:, columns, part], out=target[:, rows, part])
    return result


def normalised(weights: Array) -> Array:
    return weights / weights.sum(axis=1, keepdims=True)


def without_tails(matrix: Array) -> Array:
    """Zero what is below double precision, which makes the inverse of a banded matrix banded again."""
    return np.where(np.abs(matrix) < 1e-16 * np.abs(matrix).max(), 0.0, matrix)
