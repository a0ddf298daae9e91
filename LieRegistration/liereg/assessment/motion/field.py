"""One displacement field over all that both scans show. It is a measurement, and never moves a voxel of a result.

Blocks seed it. Steps after Lucas and Kanade (1981) on each cell then refine it, in local contrast, against springs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...images.pyramid import look_up
from ...lie.matrices import Array
from ...parallel import parallel_map
from .blocks import block_shifts
from .cells import Cells
from .lattice import CELL, Lattice, smooth_step
from .overlap import REACH_MM, Overlap

LOST_MM = 6.0  # an offset with a larger uncertainty is no answer
_SEED_MM = 4.0  # the voxel of the blocks
_LEVELS = ((3.2, 4), (2.2, 6))  # the voxel in mm, and the steps
_MOST_VOXELS = 1.5e6  # beyond that the voxels grow, which bounds time and memory
_FLOOR_HU = 15.0  # about the noise of a CT in voxels of this size
_STIFFNESS = 0.005  # twice as much loses a real marker that has moved on its own
_SLIDING_STRAIN = 0.05  # beyond this, springs give way
_SEED_STIFFNESS = 0.05
_OUTLIER_MM = 5.0  # a block this far from what its neighbours say has half its say
_OVERSHOOT = 1.3  # sharing between neighbours makes a plain step too short
_FIRM_BY_NOISE = 0.085  # of all directions' firmness: noise alone seems to hold skin this firmly along itself
# The uncertainty is the root sum of squares of a floor and of these multiples, which were fitted to real landmarks.
_LEAST_MM = 1.0
_PER_SCATTER = 0.35  # of the field nearby
_PER_STEP = 2.0  # of its last step
_PER_LOOSENESS = 0.17  # of how loosely the anatomy there holds a shift


@dataclass(frozen=True, eq=False)
class Field:
    """Where each point of the fixed scan lies under the overlap's pose, less where it was planned."""

    overlap: Overlap
    lattice: Lattice
    offsets: Array
    uncertainties_mm: Array

    def at(self, points: Array) -> tuple[Array, Array]:
        """The offsets, and their uncertainty. That is infinite outside the body or either scan."""
        overlap, values = self.overlap, self.lattice.interpolated([*self.offsets, self.uncertainties_mm], points)
        is_shown = look_up(overlap.body.mask, points) & overlap.covers(points, values[:, :3])
        if overlap.body.streaks:
            is_shown &= ~look_up(overlap.body.streaks, points)
        return values[:, :3], np.where(is_shown, values[:, 3], np.inf)


def measured_field(overlap: Overlap) -> Field:
    low, high = overlap.box
    affordable_mm3 = np.prod((high - low).clip(0)) / _MOST_VOXELS
    sharpest_mm3 = min(np.prod(scan.image.spacing) for scan in (overlap.fixed, overlap.moving))
    growth = max(1, max(affordable_mm3, sharpest_mm3) ** (1 / 3) / _LEVELS[-1][0])
    lattice = Lattice.over(low, high, CELL * _SEED_MM * growth**0.5)
    finer = [Lattice.over(low, high, CELL * spacing * growth) for spacing, _ in _LEVELS]
    voxels = [
        lattice.divided(CELL, round(REACH_MM / lattice.pitch_mm * CELL)),
        *(each.divided(CELL, CELL) for each in finer),
    ]
    for_blocks, *for_cells = parallel_map(lambda each: overlap.contrasts(each, _FLOOR_HU), voxels[::-1])[::-1]
    offsets = _without_outliers(*block_shifts(lattice, *for_blocks, overlap.checkpoint))
    for level, (_, steps) in zip(finer, _LEVELS, strict=True):
        offsets, lattice = lattice.resampled(offsets, level), level
        cells = Cells(lattice, *for_cells.pop(0), overlap.checkpoint)
        for _ in range(steps):
            curvature, pull = cells.expanded(offsets)
            step = smooth_step(curvature, pull, offsets, _STIFFNESS, _SLIDING_STRAIN * lattice.pitch_mm)
            step *= _OVERSHOOT / np.maximum(1, np.linalg.norm(step, axis=0) * CELL / lattice.pitch_mm)
            offsets += step
    return Field(overlap, lattice, offsets, _uncertainties(offsets, step, curvature))


def _without_outliers(shifts: Array, significance: Array) -> Array:
    """Each block is trusted by its significance. Gaps are filled, and a block that stands alone is outvoted."""
    offsets, trust = shifts.copy(), (significance.clip(0, 6) / 4) ** 2
    for _ in range(3):
        weights = trust / (1 + ((shifts - offsets) ** 2).sum(axis=0) / _OUTLIER_MM**2)
        curvature = np.multiply.outer(np.eye(3, dtype=np.float32), weights)
        offsets += smooth_step(curvature, weights * (shifts - offsets), offsets, _SEED_STIFFNESS, 3.0)
    return offsets


def _uncertainties(offsets: Array, last_step: Array, curvature: Array) -> Array:
    def nearby(values: Array) -> Array:
        return ndimage.gaussian_filter(values, 1, axes=(-3, -2, -1), truncate=2)

    scatter = (nearby((offsets**2).sum(axis=0)) - (nearby(offsets) ** 2).sum(axis=0)).clip(0)
    firmness = np.linalg.eigvalsh(np.moveaxis(nearby(curvature), (0, 1), (-2, -1)))
    beyond_noise = (firmness - _FIRM_BY_NOISE * firmness.sum(axis=-1, keepdims=True)).clip(0)
    looseness = (1 / (beyond_noise + np.float32(1e-4))).sum(axis=-1)
    unsettled = (last_step**2).sum(axis=0)
    variances = _LEAST_MM**2 + _PER_SCATTER**2 * scatter + _PER_STEP**2 * unsettled + _PER_LOOSENESS**2 * looseness
    return np.sqrt(variances).clip(max=2 * LOST_MM)
