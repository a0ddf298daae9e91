"""The field mask: where a scan holds measurements and not padding."""

import itertools
import math

import numpy as np

from .affine import Array
from .intensity import thinned

_FLAT = 0.02  # of the step at the padding's edge


def field_mask(values: Array) -> Array:
    """False on padding, blank slices and NaN, and within one voxel of them."""
    measured = np.isfinite(values)
    padding = _corner_value(values)
    if padding is not None:
        inside = _hull(measured & (np.abs(values - padding) > 1e-6 * abs(padding)))
        interior = eroded(inside)
        if _is_cut_off(values, interior, padding):
            measured &= inside & ~_blank_slices(values, interior)
    else:
        measured &= ~_blank_slices(values, measured)
    inner = eroded(measured)
    return inner if inner.any() else measured


def eroded(mask: Array) -> Array:
    """Without the voxels that touch the outside, corners included. The array's own border is not outside."""
    for axis in range(mask.ndim):
        # Shifting the flat array keeps NumPy's loops long. The first and last layers then wrap, and are done again.
        step, source = math.prod(mask.shape[axis + 1 :]), np.ascontiguousarray(mask)
        mask = source.copy()
        if mask.shape[axis] > 1:
            mask.ravel()[step:] &= source.ravel()[:-step]
            mask.ravel()[:-step] &= source.ravel()[step:]
            layers, result = np.moveaxis(source, axis, 0), np.moveaxis(mask, axis, 0)
            result[0], result[-1] = layers[0] & layers[1], layers[-1] & layers[-2]
    return mask


def bounding_box(mask: Array) -> tuple[Array, Array]:
    """The first (i, j, k) and one past the last that hold a True."""
    used = [np.flatnonzero(mask.any(axis=_other_axes(mask, axis))) for axis in reversed(range(mask.ndim))]
    return np.array([indices[0] for indices in used]), np.array([indices[-1] + 1 for indices in used])


def _other_axes(array: Array, axis: int) -> tuple[int, ...]:
    return tuple(other for other in range(array.ndim) if other != axis)


def _corner_value(values: Array) -> float | None:
    corners = np.array([values[corner] for corner in itertools.product((0, -1), repeat=values.ndim)])
    candidates, counts = np.unique(corners[np.isfinite(corners)], return_counts=True)
    return float(candidates[counts.argmax()]) if counts.size and 2 * counts.max() >= len(corners) else None


def _hull(mask: Array) -> Array:
    """Voxels with a True on both sides along every axis: enclosed air is no padding, though it has its value."""
    hull = np.ones_like(mask)
    for axis in range(mask.ndim):
        lines, kept = np.moveaxis(mask, axis, 0), np.moveaxis(hull, axis, 0)
        if axis == mask.ndim - 1:
            position = np.arange(len(lines), dtype=np.int16 if len(lines) < 2**15 else np.intp)
            first = mask.argmax(axis=-1).astype(position.dtype)[..., None]
            last = (len(lines) - mask[..., ::-1].argmax(axis=-1)).astype(position.dtype)[..., None]
            hull &= (position >= first) & (position < last) & mask.any(axis=-1, keepdims=True)
            continue
        for order in (range(len(lines)), reversed(range(len(lines)))):
            seen = np.zeros(lines.shape[1:], bool)
            for index in order:
                seen |= lines[index]
                kept[index] &= seen
    return hull


def _is_cut_off(values: Array, inside: Array, padding: float) -> bool:
    """A plain shape on a plain background has only its outline to match, so that background is no padding."""
    interior = thinned(values, 50_000)[thinned(eroded(inside), 50_000)]
    interior = interior[np.isfinite(interior)]
    return interior.size > 0 and bool(interior.std() > _FLAT * abs(interior.mean() - padding))


def _blank_slices(values: Array, inside: Array) -> Array:
    """Slices that hold one value all over the field, in a scan whose other slices do not."""
    blank = np.zeros(values.shape, bool)
    if values.ndim == 3:
        for axis in range(3):
            sparse = tuple(slice(None) if other == axis else slice(None, None, 4) for other in range(3))
            others, where = _other_axes(values, axis), inside[sparse]
            low = values[sparse].min(axis=others, where=where, initial=np.inf, keepdims=True)
            high = values[sparse].max(axis=others, where=where, initial=-np.inf, keepdims=True)
            blank |= (low == high) & (where.sum(axis=others, keepdims=True) > 16)
    return blank
