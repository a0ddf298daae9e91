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
from ...lie.matrices import Array, apply, translation
from ...lie.newton import minimise
from .surroundings import Surroundings

_MOST_POINTS, _FEWEST_POINTS = 9000, 100
_EDGE_MM = 0.12  # by which two scanners may place one edge apart
_BLOCK_MM = 9.0  # errors further apart than this are taken as independent
_LAGS = (0.02, 0.04, 0.06)  # shares of the offset that the margin loses with each millimetre from the target
_LEAST_LAGGING_MM = 2.0
_CORRECTION_DOUBT = 0.25  # lagging and turning describe a deformation only roughly
_CLEAR_GAIN = 0.05  # in Fisher's z; noise gains less from a lag or a turn


@dataclass(frozen=True, eq=False)
class Shift:
    offset: Array  # of the target's centre
    deviation_mm: float  # the root mean square error
    correlation: float


def quality(shift: Shift | None) -> float:
    """Fisher's z."""
    return -np.inf if shift is None else float(np.arctanh(min(shift.correlation, 0.99)))


@dataclass(frozen=True, eq=False)
class _Weighted:
    scale: Array

    def forward(self, rows: Array) -> Array:
        return rows * self.scale

    backward = forward


class Comparison:
    """Features of both scans around a target that lies within a few millimetres of its planned place."""

    def __init__(self, around: Surroundings, planned: Array, treated: Array, weights: Array) -> None:
        self._around, grid = around, around.patch.index_to_world
        indices, random = np.argwhere(weights > 0), np.random.default_rng(0)
        indices = indices[random.random(len(indices)) * len(indices) < _MOST_POINTS]
        # Between the voxels, so that the spline smooths the noise alike at every shift.
        self._points = apply(grid, indices[:, ::-1] + random.uniform(-0.5, 0.5, indices.shape))
        self._outside_mm, self._scale = around.outside_mm[tuple(indices.T)], np.sqrt(weights[tuple(indices.T)])
        self._reference = Spline(on_grid(planned, grid), 3).at(self._points) * self._scale
        self._treated = Spline(on_grid(treated, grid), 3)

    def shift(self, start: Array, lag: float = 0.0, group: str = "translation") -> Shift | None:
        """None if the scans do not determine one."""
        if len(self._points) < _FEWEST_POINTS:
            return None
        around, motions = self._around, group_named(group, 3)
        points = self._points - np.minimum(lag * self._outside_mm, 1)[:, None] * (around.moved_back + start)
        metric = Correlation(self._reference)
        objective = Objective(motions, Sampling(self._treated, points), metric, _Weighted(self._scale))
        solution = minimise(objective, translation(start), radius=around.patch.spacing, tolerance=0.05, max_steps=12)
        here, place = objective.expand(solution.pose), apply(solution.pose, around.centre)
        if solution.stopped != "converged" or np.linalg.eigvalsh(here.hessian)[0] <= 0:
            return None

        velocities = motions.basis[:, :3] @ np.append(place - here.centre, 1)
        response = np.linalg.solve(here.hessian, velocities).T  # of the centre to a change of the gradient
        blocks = blocks_of(points, max(27, round(np.ptp(points, axis=0).prod() / _BLOCK_MM**3)))
        slopes = np.array([np.bincount(blocks, shares) for shares in objective.gradient_shares(solution.pose)])
        # Along a vessel or a smooth wall, a slight misplacement of its edge buys a long slide.
        firmest, _, loosest = np.linalg.eigvalsh(response @ velocities)
        variance = ((response @ slopes) ** 2).sum() + _EDGE_MM**2 * loosest / firmest
        return Shift(place - around.centre, float(np.sqrt(variance)), -here.cost)

    def freed(self, rigid: Shift) -> Shift:
        """The margin may have lagged behind the target, or both have turned. Either misplaces the centre."""
        best, best_lag = rigid, 0.0
        for lag in _LAGS if np.linalg.norm(self._around.moved_back + rigid.offset) > _LEAST_LAGGING_MM else ():
            lagging = self.shift(best.offset, lag)
            if lagging is None or quality(lagging) < quality(best):
                break
            best, best_lag = lagging, lag
        # Without an outline it is not known where a lag would begin, so it counts by how much better it fits.
        trust = 1.0 if self._around.is_outlined else 1 - _CLEAR_GAIN / (_CLEAR_GAIN + quality(best) - quality(rigid))
        unearned = (1 - trust) * (best.offset - rigid.offset)
        turned = self.shift(best.offset, best_lag, "SE")
        best = turned if turned and quality(turned) > quality(best) + _CLEAR_GAIN else best
        doubt = _CORRECTION_DOUBT * np.linalg.norm(best.offset - rigid.offset)
        return Shift(best.offset - unearned, float(np.hypot(best.deviation_mm, doubt)), best.correlation)
