"""Block matching in which each block leans on its neighbours: alone, a block of a real CBCT matches anything."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...images.field import eroded
from ...lie.matrices import Array, homogeneous
from ...lie.products import product
from ...parallel import Checkpoint, parallel_map
from .overlap import REACH_MM, Overlap

_SPACING_MM = 3.25
_BLOCK = 4  # voxels along an edge
_GROUP = 3  # blocks along an edge that share one reading of the other scan
_MOST_BLOCKS = 9000  # beyond that the voxels grow, which bounds time and memory
_WINDOW_MM, _FLOOR_HU = 16.0, 30.0
_STIFFNESS = (0.0005, 0.0015, 0.004)  # correlation lost per squared voxel from the neighbours, in each round
_SURE, _WEAK = 4.5, 2.0  # standard deviations
_MOST_STRAIN_MM = 8.0  # between neighbours; organs slide
_RIDGE = 0.8  # of a peak's score, two voxels away on both sides
_LONGEST_CHAIN = 4  # blocks
_QUANTUM = 1 / 127  # correlations are kept as bytes


@dataclass(frozen=True, eq=False)
class BlockShifts:
    """For each block of a grid, indexed [k, j, i]."""

    index_to_world: Array
    offsets: Array  # LPS mm, along a last axis
    correlation: Array
    significance: Array  # the correlation, in standard deviations of those at all shifts
    is_measured: Array


def block_shifts(overlap: Overlap, low: Array, high: Array) -> BlockShifts:
    """Of the blocks that tile this box."""
    spacing = max(_SPACING_MM, float(np.prod(high - low) / _MOST_BLOCKS) ** (1 / 3) / _BLOCK)
    reach = int(np.ceil(REACH_MM / spacing))
    counts = np.maximum(np.ceil((high - low) / (_BLOCK * spacing)), 1).astype(int)
    first = (low + high - spacing * (_BLOCK * counts - 1)) / 2
    patch = overlap.patch(first - reach * spacing, _BLOCK * counts + 2 * reach, spacing)
    in_view = eroded(np.isfinite(patch.treated))  # without a CBCT's bright rim
    in_both = np.isfinite(patch.planned) & in_view  # what has no partner at rest would draw a block inward
    inner = (slice(reach, -reach),) * 3
    planned = patch.contrast(patch.planned, in_both, _WINDOW_MM, _FLOOR_HU)[inner]
    treated = patch.contrast(patch.treated, in_view, _WINDOW_MM, _FLOOR_HU)

    scores, spread = _correlations(_as_blocks(planned), treated, reach, overlap.checkpoint)
    shifts, correlation, strain = _coupled(scores, overlap.checkpoint)
    middles = np.moveaxis(np.indices(correlation.shape), 0, -1) * _BLOCK + _BLOCK // 2
    landed = in_view[tuple(np.moveaxis(middles + np.rint(shifts).astype(int), -1, 0))]
    # What lies at the field's edge may have left it, and then matches something else.
    is_seen = landed & (_as_blocks(in_both[inner]).mean(axis=-1) > 0.7)
    offsets, significance = (shifts - reach)[..., ::-1] * spacing, correlation / (spread + _QUANTUM)
    is_measured = is_seen & (np.linalg.norm(offsets, axis=-1) <= REACH_MM) & (strain * spacing < _MOST_STRAIN_MM)
    is_measured &= ~_is_ambiguous(scores, np.rint(shifts).astype(int))
    grid = homogeneous(_BLOCK * spacing * np.eye(3), first + spacing * (_BLOCK - 1) / 2)
    return BlockShifts(grid, offsets, correlation, significance, _significant(is_measured, significance, offsets))


def _is_ambiguous(scores: Array, best: Array) -> Array:
    """Skin or a long vessel fits as well when slid along itself. Nor is it motion if rest fits as well."""
    blocks = tuple(np.indices(scores.shape[:3]))

    def at(step: Array) -> Array:
        return scores[(*blocks, *np.moveaxis((best + step).clip(0, scores.shape[-1] - 1), -1, 0))]

    steps = np.argwhere(np.ones((5, 5, 5))) - 2
    beside = np.max([np.minimum(at(step), at(-step)) for step in steps[:62] if np.abs(step).max() == 2], axis=0)
    to_rest = scores.shape[-1] // 2 - best
    at_rest = at(to_rest) * (np.abs(to_rest).max(axis=-1) > 1)
    return np.asarray(np.maximum(beside, at_rest) > _RIDGE * at(np.zeros(3, int)))


def _significant(is_seen: Array, significance: Array, offsets: Array) -> Array:
    """Chance gives every block a best shift, and its neighbours a like one. Only anatomy gives a large body of them.

    So a weak block counts if a chain of like shifts joins it to one that chance does not explain.
    """
    kept, usable = is_seen & (significance > _SURE), is_seen & (significance > _WEAK)
    for _ in range(_LONGEST_CHAIN):
        for axis in range(3):
            sure, free, moves = (np.moveaxis(each, axis, 0) for each in (kept, usable, offsets))
            is_alike = np.linalg.norm(np.diff(moves, axis=0), axis=-1) < _MOST_STRAIN_MM
            sure[1:] |= sure[:-1] & free[1:] & is_alike
            sure[:-1] |= sure[1:] & free[:-1] & is_alike
    return kept


def _as_blocks(voxels: Array) -> Array:
    blocks = sliding_window_view(voxels, (_BLOCK,) * 3)[::_BLOCK, ::_BLOCK, ::_BLOCK]
    return blocks.reshape(*blocks.shape[:3], -1)


def _correlations(blocks: Array, treated: Array, reach: int, checkpoint: Checkpoint) -> tuple[Array, Array]:
    """Of each block at each shift, pooled with its neighbours', as bytes; and their standard deviation."""
    width, counts = 2 * reach + 1, blocks.shape[:3]
    energy = (blocks**2).sum(axis=-1)
    share = energy / (energy + 0.05 * _BLOCK**3)  # featureless blocks have no say
    templates = blocks * (share / np.sqrt(energy + 1e-9))[..., None]
    windows = sliding_window_view(treated, (_BLOCK,) * 3).transpose(3, 4, 5, 0, 1, 2)
    mean_squares = ndimage.uniform_filter(treated**2, _BLOCK)[2:-1, 2:-1, 2:-1]
    scale = 1 / np.sqrt(_BLOCK**3 * (mean_squares + np.float32(0.05)))
    scores = np.zeros((*counts, width, width, width), np.int8)

    def correlate(first: Array) -> None:
        checkpoint()
        group = tuple(slice(start, min(start + _GROUP, count)) for start, count in zip(first, counts, strict=True))
        box = tuple(slice(_BLOCK * part.start, _BLOCK * (part.stop - 1) + width) for part in group)
        if not (share[group].max() > 0.2 and treated[box].any()):
            return
        rows = product(
            templates[group].reshape(-1, _BLOCK**3), windows[:, :, :, box[0], box[1], box[2]].reshape(_BLOCK**3, -1)
        )
        rows = rows.reshape(-1, *scale[box].shape)
        norm = scale[box] / np.float32(_QUANTUM)
        for row, index in zip(rows, np.ndindex(share[group].shape), strict=True):
            own = tuple(slice(_BLOCK * at, _BLOCK * at + width) for at in index)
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


def _coupled(scores: Array, checkpoint: Checkpoint) -> tuple[Array, Array, Array]:
    """Each block's shift as fractional (k, j, i) into its scores, the score there, and its distance from its peers."""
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
    strain = np.linalg.norm(shifts - neighbours_mean(best), axis=1)
    return shifts.clip(0, width - 1).reshape(*counts, 3), (peak * _QUANTUM).reshape(counts), strain.reshape(counts)
