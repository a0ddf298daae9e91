"""Block matching in which each block leans on its neighbours: alone, a block of a real CBCT matches anything.

The coupling is close to that of ConvexAdam (Siebert, Hansen and Heinrich, 2021).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...lie.matrices import Array
from ...lie.products import product
from ...parallel import Checkpoint, parallel_map
from .lattice import CELL, Lattice

_GROUP = 3  # blocks along an edge that share one reading of the other scan
_STIFFNESS = (0.0005, 0.0015, 0.004)  # correlation lost per squared voxel from the neighbours, in each round
_QUANTUM = 1 / 127  # correlations are kept as bytes


def block_shifts(lattice: Lattice, planned: Array, today: Array, checkpoint: Checkpoint) -> tuple[Array, Array]:
    """Each cell's offset, and its correlation there in standard deviations of those at all shifts.

    Both are local contrast on the lattice's cells and a rim as wide as the reach, and NaN where it does not count.
    """
    reach = (len(today) - CELL * lattice.shape[0]) // 2
    blocks = sliding_window_view(planned[(slice(reach, -reach),) * 3], (CELL,) * 3)[::CELL, ::CELL, ::CELL]
    blocks = blocks.reshape(*lattice.shape, -1)
    scores, spread = _correlations(np.nan_to_num(blocks), np.nan_to_num(today), reach, checkpoint)
    shifts, correlation = _coupled(scores, checkpoint)
    middles = np.moveaxis(np.indices(lattice.shape), 0, -1) * CELL + CELL // 2
    landed = today[tuple(np.moveaxis(middles + np.rint(shifts).astype(int), -1, 0))]
    # What lies at the field's edge may have left it, and then matches something else.
    trust = np.where(np.isfinite(landed) & (np.isfinite(blocks).mean(axis=-1) > 0.7), 1, 0.3)
    offsets = np.moveaxis(shifts - reach, -1, 0)[::-1] * lattice.pitch_mm / CELL
    return offsets.astype(np.float32), (trust * correlation / (spread + _QUANTUM)).astype(np.float32)


def _correlations(blocks: Array, today: Array, reach: int, checkpoint: Checkpoint) -> tuple[Array, Array]:
    """Of each block at each shift, pooled with its neighbours', as bytes; and their standard deviation."""
    width, counts = 2 * reach + 1, blocks.shape[:3]
    energy = (blocks**2).sum(axis=-1)
    share = energy / (energy + 0.05 * CELL**3)  # featureless blocks have no say
    templates = blocks * (share / np.sqrt(energy + 1e-9))[..., None]
    windows = sliding_window_view(today, (CELL,) * 3).transpose(3, 4, 5, 0, 1, 2)
    mean_squares = ndimage.uniform_filter(today**2, CELL)[2:-1, 2:-1, 2:-1]
    scale = 1 / np.sqrt(CELL**3 * (mean_squares + np.float32(0.05)))
    scores = np.zeros((*counts, width, width, width), np.int8)

    def correlate(first: Array) -> None:
        checkpoint()
        group = tuple(slice(start, min(start + _GROUP, count)) for start, count in zip(first, counts, strict=True))
        box = tuple(slice(CELL * part.start, CELL * (part.stop - 1) + width) for part in group)
        if not (share[group].max() > 0.2 and today[box].any()):
            return
        rows = product(
            templates[group].reshape(-1, CELL**3), windows[:, :, :, box[0], box[1], box[2]].reshape(CELL**3, -1)
        )
        rows = rows.reshape(-1, *scale[box].shape)
        norm = scale[box] / np.float32(_QUANTUM)
        for row, index in zip(rows, np.ndindex(share[group].shape), strict=True):
            own = tuple(slice(CELL * at, CELL * at + width) for at in index)
            scores[group][index] = np.rint(row[own] * norm[own])

    parallel_map(correlate, list(_GROUP * np.argwhere(np.ones(-(-np.array(counts) // _GROUP)))))
    return scores, _pool(scores, _summed(share[..., None])[..., 0] + 4, checkpoint)


def _summed(values: Array) -> Array:
    """Over each block's neighbours, with weights 1, 2, 1 along each of the first three axes."""
    for axis in range(3):
        source = np.moveaxis(values, axis, 0)
        values = values + values
        np.moveaxis(values, axis, 0)[1:] += source[:-1]
        np.moveaxis(values, axis, 0)[:-1] += source[1:]
    return values


def _pool(scores: Array, weights: Array, checkpoint: Checkpoint) -> Array:
    """In place, one plane of shifts at a time."""

    def pool(plane: int) -> Array:
        checkpoint()
        means = _summed(scores[:, :, :, plane].astype(np.int16)) * (1 / weights[..., None, None]).astype(np.float32)
        scores[:, :, :, plane] = np.rint(means, out=means)
        return np.einsum("kjiab,kjiab->kji", means, means)

    squares = np.sum(parallel_map(pool, range(scores.shape[3])), axis=0)
    return np.sqrt(squares / scores[0, 0, 0].size) * _QUANTUM


def _coupled(scores: Array, checkpoint: Checkpoint) -> tuple[Array, Array]:
    """Each block's shift as fractional (k, j, i) into its scores, and the score there."""
    counts, width = scores.shape[:3], scores.shape[-1]
    flat, steps = scores.reshape(-1, width, width, width), np.arange(width)
    blocks = np.arange(len(flat))

    def neighbours_mean(best: Array) -> Array:
        weights = (flat[(blocks, *best.T)].clip(1) * _QUANTUM).reshape(*counts, 1) ** 4
        terms = np.concatenate([weights * best.reshape(*counts, 3), weights], axis=-1)
        sums = ndimage.gaussian_filter(terms, (1.2, 1.2, 1.2, 0), mode="constant")
        return (sums[..., :3] / sums[..., 3:]).reshape(-1, 3)

    def best_near(means: Array, stiffness: float) -> Array:
        def choose(part: slice) -> Array:
            checkpoint()
            k, j, i = np.rint(stiffness / _QUANTUM * (steps - means[part].T[..., None]) ** 2).astype(np.int16)
            gains = flat[part].reshape(len(k), width, -1) - (j[:, :, None] + i[:, None]).reshape(len(k), 1, -1)
            gains -= k[:, :, None]
            return gains.reshape(len(k), -1).argmax(axis=1)

        chosen = parallel_map(choose, [slice(start, start + 200) for start in range(0, len(flat), 200)])
        return np.transpose(np.unravel_index(np.concatenate(chosen), (width,) * 3))

    best = best_near(np.full((len(flat), 3), width // 2), _STIFFNESS[0] / 2)
    for stiffness in _STIFFNESS:
        best = best_near(neighbours_mean(best), stiffness)
    peak, shifts = flat[(blocks, *best.T)].astype(float), best.astype(float)
    for axis, unit in enumerate(np.eye(3, dtype=int)):  # the top of a parabola through three scores
        before, after = (flat[(blocks, *(best + sign * unit).clip(0, width - 1).T)].astype(float) for sign in (-1, 1))
        shifts[:, axis] += ((after - before) / (2 * np.maximum(2 * peak - before - after, 1))).clip(-0.5, 0.5)
    return shifts.clip(0, width - 1).reshape(*counts, 3), (peak * _QUANTUM).reshape(counts)
