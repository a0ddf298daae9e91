"""The last millimetres of a target's shift, by Newton's method, and how well the scans determine them."""

from dataclasses import dataclass

import numpy as np

from ...cost.consensus import blocks_of
from ...cost.metrics.correlation import Correlation
from ...cost.objective import Objective
from ...cost.sampling import Sampling
from ...images.image import on_grid
from ...images.splines import Spline
from ...lie.groups import group_named
from ...lie.matrices import Array, translation
from ...lie.newton import minimise

_MOST_POINTS, _FEWEST_POINTS = 9000, 100
_EDGE_MM = 0.12  # by which two scanners may place one edge apart
_BLOCK_MM = 9.0  # errors further apart than this are taken as independent


@dataclass(frozen=True, eq=False)
class Shift:
    offset: Array
    deviation_mm: float  # the root mean square error
    correlation: float


@dataclass(frozen=True, eq=False)
class _Weighted:
    scale: Array

    def forward(self, rows: Array) -> Array:
        return rows * self.scale

    backward = forward


def refined(planned: Array, treated: Array, weights: Array, spacing: float, start: Array) -> Shift | None:
    """The shift in mm at which `treated` best matches `planned`. None if they do not determine one."""
    indices = np.argwhere(weights > 0)
    if len(indices) < _FEWEST_POINTS:
        return None
    random = np.random.default_rng(0)
    indices = indices[random.random(len(indices)) * len(indices) < _MOST_POINTS]
    # Between the voxels, so that the spline smooths the noise alike at every shift.
    points = (indices[:, ::-1] + random.uniform(-0.5, 0.5, indices.shape)) * spacing
    grid = np.diag([spacing, spacing, spacing, 1])
    reference = Spline(on_grid(planned, grid), 3).at(points)
    sampling, pose = Sampling(Spline(on_grid(treated, grid), 3), points), translation(start)
    scale = np.sqrt(weights[tuple(indices.T)])
    objective = Objective(group_named("translation", 3), sampling, Correlation(reference * scale), _Weighted(scale))
    solution = minimise(objective, pose, radius=spacing, tolerance=0.05, max_steps=12)
    here = objective.expand(solution.pose)
    curvatures = np.linalg.eigvalsh(here.hessian)
    if solution.stopped != "converged" or curvatures[0] <= 0:
        return None
    blocks = blocks_of(points, max(27, round(np.ptp(points, axis=0).prod() / _BLOCK_MM**3)))
    slopes = np.array([np.bincount(blocks, shares) for shares in objective.gradient_shares(solution.pose)])
    steps = np.linalg.solve(here.hessian, slopes)
    # Along a vessel or a smooth wall, a slight misplacement of its edge buys a long slide.
    variance = (steps**2).sum() + _EDGE_MM**2 * curvatures[-1] / curvatures[0]
    return Shift(solution.pose[:3, 3], float(np.sqrt(variance)), -here.cost)
