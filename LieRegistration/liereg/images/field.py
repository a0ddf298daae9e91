"""The field mask: where a scan holds measurements and not padding."""

import itertools
import math

import numpy as np

from ..lie.matrices import Array
from .padding import thinned

_FLAT = 0.02  # of the step at the padding's edge
_FADED = 1 / 3  # of the values two voxels further in; a field that is cut off has about 1


def field_mask(values: Array) -> Array:
    """False on padding, blank slices and NaN, and within one voxel of them."""
    measured = np.isfinite(values)
    padding = _corner_value(values)
    if padding is not None:
        slack = 1e-6 * abs(padding)
        inside = _hull(measured & ((values > padding + slack) | (values < padding - slack)))
        interior = eroded(inside)
        if _is_cut_off(values, interior, padding) and not _fades_out(values, inside, interior, padding):
            measured = _without_blank_slices(measured & inside, values, interior)
    else:
        measured = _without_blank_slices(measured, values, measured)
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


def without_fringe(mask: Array) -> Array:
    """Resampling smears extreme padding into its neighbours, also where a round field touches the slice's border."""
    inner = np.zeros_like(mask)
    inner[..., 2:-2, 2:-2] = eroded(mask)[..., 2:-2, 2:-2]
    return inner if inner.any() else mask


def dilated(mask: Array) -> Array:
    return ~eroded(~mask)


def bounding_box(mask: Array) -> tuple[Array, Array]:
    """The first (i, j, k) and one past the last that hold a True."""
    used: list[Array] = []
    while mask.ndim:
        used.insert(0, np.flatnonzero(mask.reshape(len(mask), -1).any(axis=1)))
        mask = np.asarray(mask.any(axis=0))
    return np.array([indices[0] for indices in used]), np.array([indices[-1] + 1 for indices in used])


def _corner_value(values: Array) -> float | None:
    corners = np.array([values[corner] for corner in itertools.product((0, -1), repeat=values.ndim)])
    if 2 * np.isfinite(corners).sum() < len(corners):
        # Inside what is marked as not measured, an earlier padding with air may go on.
        lowest = np.fmin.reduce(values, axis=None)
        return float(lowest) if np.count_nonzero(values == lowest) > 0.01 * values.size else None
    candidates, counts = np.unique(corners[np.isfinite(corners)], return_counts=True)
    return float(candidates[counts.argmax()]) if counts.size and 2 * counts.max() >= len(corners) else None


def _hull(mask: Array) -> Array:
    """Voxels with a True on both sides along every axis: enclosed air is no padding, though it has its value."""
    length = mask.shape[-1]
    position = np.arange(length, dtype=np.min_scalar_type(length))
    first, last = (lines.argmax(axis=-1, keepdims=True).astype(position.dtype) for lines in (mask, mask[..., ::-1]))
    hull = np.packbits((position >= first) & (position < length - last) & mask.any(axis=-1, keepdims=True), axis=-1)
    bits = np.packbits(mask, axis=-1)  # eight voxels at a time along the other axes
    for axis in range(mask.ndim - 1):
        before, after = (np.moveaxis(bits, axis, 0).copy() for _ in range(2))
        # Doubling the reach takes a few long passes, where NumPy's accumulate takes a short one for each line.
        for reach in 2 ** np.arange(math.ceil(math.log2(len(before)))):
            before[reach:] |= before[:-reach]
            after[:-reach] |= after[reach:]
        hull &= np.moveaxis(before & after, 0, axis)
    return np.unpackbits(hull, axis=-1, count=length).view(bool)


def _is_cut_off(values: Array, inside: Array, padding: float) -> bool:
    """A plain shape on a plain background has only its outline to match, so that background is no padding."""
    interior = thinned(values, 50_000)[thinned(eroded(inside), 50_000)]
    interior = interior[np.isfinite(interior)]
    return interior.size > 0 and bool(interior.std() > _FLAT * abs(interior.mean() - padding))


def _fades_out(values: Array, inside: Array, interior: Array, padding: float) -> bool:
    """A PET's activity falls smoothly to a background of zero. No field ends like that."""
    if padding != 0:
        return False
    deeper = eroded(interior)
    edge, third_layer = (np.abs(values[layer]) for layer in (inside & ~interior, deeper & ~eroded(deeper)))
    return min(edge.size, third_layer.size) > 0 and bool(np.percentile(edge, 80) < _FADED * np.median(third_layer))


def _without_blank_slices(measured: Array, values: Array, inside: Array) -> Array:
    """Clears the slices that hold one value all over the field."""
    for axis in range(3 if values.ndim == 3 else 0):
        sparse = (slice(None), slice(None, None, 4), slice(None, None, 4))
        slices, where = (
            np.moveaxis(array, axis, 0)[sparse].reshape(values.shape[axis], -1) for array in (values, inside)
        )
        first = np.take_along_axis(slices, where.argmax(axis=1)[:, None], axis=1)
        blank = ~((slices != first) & where).any(axis=1) & (np.count_nonzero(where, axis=1) > 16)
        np.moveaxis(measured, axis, 0)[blank] = False
    return measured
