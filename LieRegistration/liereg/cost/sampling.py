"""A spline read at points that a pose carries along."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..images.splines import Spline, derivative_axes
from ..lie.matrices import Array, apply, homogeneous, invert
from ..lie.products import product, row_products
from ..parallel import Checkpoint, never_cancelled

PointFilter = Callable[[Array], Array]  # points in rows -> which to use


class Sampling:
    """Remembers its last reading, which the weights, the Newton step and the verdict all start from."""

    def __init__(self, spline: Spline, points: Array, checkpoint: Checkpoint = never_cancelled) -> None:
        self.points, self.centre = points, points.mean(axis=0)
        self.dtype = spline.coefficients.voxels.dtype
        self.world_to_knots = invert(spline.coefficients.index_to_world)
        self.centred = np.ones((points.shape[1] + 1, len(points)), self.dtype)  # homogeneous, in columns
        self.centred[:-1] = (points - self.centre).T
        self._spline, self._checkpoint = spline, checkpoint
        self._last_pose, self._last_rows = np.empty(0), np.empty(0)

    @cached_property
    def monomials(self) -> Array:
        """Products of two centred coordinates, each pair once."""
        rows, columns = np.triu_indices(len(self.centred))
        return self.centred[rows] * self.centred[columns]

    @cached_property
    def spread(self) -> Array:
        return row_products(self.centred, self.centred) / len(self.points)

    def at(self, pose: Array, order: int) -> Array:
        """Values and derivatives in knot coordinates, in the rows of `derivative_axes`."""
        count = len(derivative_axes(len(pose) - 1, order))
        if len(self._last_rows) < count or not np.array_equal(pose, self._last_pose):
            self._checkpoint()
            to_knots = self.world_to_knots @ homogeneous(pose[:-1, :-1], apply(pose, self.centre))
            indices = product(to_knots[:-1].astype(self.dtype), self.centred)
            self._last_pose, self._last_rows = pose.copy(), self._spline.evaluate(indices, order)
        return self._last_rows[:count]
