"""One formula for the gradient and Hessian of every method, metric, group and dimension."""

from functools import cache, cached_property
from typing import Protocol

import numpy as np

from .affine import Array, apply, homogeneous, invert
from .groups import Group
from .metrics import Metric
from .newton import Expansion
from .parallel import Checkpoint, never_cancelled
from .products import product, row_products
from .splines import Spline, derivative_axes


class Mixing(Protocol):
    """A fixed linear map from the values at the points to the values that the metric sees."""

    def forward(self, rows: Array) -> Array: ...

    def backward(self, weights: Array) -> Array: ...


class Unmixed:
    def forward(self, rows: Array) -> Array:
        return rows

    def backward(self, weights: Array) -> Array:
        return weights


class Objective:
    """metric(spline(pose @ points)) as a function on the group."""

    def __init__(
        self,
        group: Group,
        spline: Spline,
        points: Array,
        metric: Metric,
        mixing: Mixing | None = None,
        checkpoint: Checkpoint = never_cancelled,
    ) -> None:
        self.group, self.points, self.metric = group, points, metric
        self._spline, self._mixing, self._checkpoint = spline, mixing or Unmixed(), checkpoint
        self._dtype = spline.coefficients.voxels.dtype
        self._world_to_index = invert(spline.coefficients.index_to_world)
        self._centre = points.mean(axis=0)
        centred = np.vstack([(points - self._centre).T, np.ones(len(points))])
        self._spread = row_products(centred, centred) / len(points)
        self._centred = centred.astype(self._dtype, order="C")

    @cached_property
    def _monomials(self) -> Array:
        rows, columns = np.triu_indices(len(self._centred))
        return self._centred[rows] * self._centred[columns]

    def values(self, pose: Array) -> Array:
        """What the metric sees at this pose."""
        return self._mixing.forward(self._sample(pose, 0))[0].astype(float)

    def cost(self, pose: Array) -> float:
        return self.metric.terms(self.values(pose)).cost

    def expand(self, pose: Array) -> Expansion:
        n = len(pose) - 1
        sampled = self._sample(pose, 2)
        terms = self.metric.terms(self._mixing.forward(sampled[:1])[0].astype(float))
        weights = self._mixing.backward(terms.weights).astype(self._dtype)

        # The paper's moments in knot coordinates: `first` holds alpha and beta, `second` gamma, delta and epsilon.
        moments = row_products(sampled[1:] * weights, self._monomials)[:, _symmetric_rows(n + 1)]
        first, second = moments[:n, -1], moments[n:][_symmetric_rows(n)]

        velocities = self._in_knots(self.group.basis, pose)
        hessian = (
            np.einsum("aki,bki->ab", velocities, np.einsum("klij,blj->bki", second, velocities))
            + np.einsum("abki,ki->ab", self._in_knots(self.group.anticommutators, pose), first)
            + terms.curvature(self._jacobian(sampled, velocities))
        )
        in_world = self.group.basis[:, :-1] @ homogeneous(pose[:-1, :-1], np.zeros(n))
        return Expansion(
            cost=terms.cost,
            gradient=np.einsum("aki,ki->a", velocities, first),
            hessian=(hessian + hessian.T) / 2,
            centre=apply(pose, self._centre),
            motion=np.einsum("aki,bki->ab", in_world @ self._spread, in_world),
            rounding=float(16 * np.finfo(self._dtype).eps * (abs(terms.cost) + np.abs(weights * sampled[0]).sum())),
        )

    def gradient_shares(self, pose: Array) -> Array:
        """Each compared value's share of the gradient, in columns."""
        sampled = self._sample(pose, 1)
        weights = self.metric.terms(self._mixing.forward(sampled[:1])[0].astype(float)).weights
        return self._jacobian(sampled, self._in_knots(self.group.basis, pose)) * weights

    def _sample(self, pose: Array, order: int) -> Array:
        self._checkpoint()
        to_index = self._world_to_index @ homogeneous(pose[:-1, :-1], apply(pose, self._centre))
        return self._spline.evaluate(product(to_index[:-1].astype(self._dtype), self._centred), order)

    def _in_knots(self, elements: Array, pose: Array) -> Array:
        """Elements of the algebra as maps from the centred points to their velocity in knot coordinates."""
        turned = homogeneous(pose[:-1, :-1], np.zeros(len(pose) - 1))
        return self._world_to_index[:-1, :-1] @ elements[..., :-1, :] @ turned

    def _jacobian(self, sampled: Array, velocities: Array) -> Array:
        moments = sampled[1 : len(self._centred), None] * self._centred
        flat = velocities.reshape(len(velocities), -1).astype(self._dtype)
        return self._mixing.forward(product(flat, moments.reshape(-1, len(self.points)))).astype(float, copy=False)


@cache
def _symmetric_rows(dimension: int) -> Array:
    pairs = [axes for axes in derivative_axes(dimension, 2) if len(axes) == 2]
    return np.array([[pairs.index((min(k, m), max(k, m))) for m in range(dimension)] for k in range(dimension)])
