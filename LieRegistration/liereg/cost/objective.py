"""One formula for the gradient and Hessian of every method, metric, group and dimension."""

from functools import cache

import numpy as np

from ..images.splines import derivative_axes
from ..lie.groups import Group
from ..lie.matrices import Array, apply, homogeneous
from ..lie.newton import Expansion
from ..lie.products import product, row_products
from .metrics import Metric
from .sampling import Sampling


class Mixing:
    """A fixed linear map from the values at the points to the values that the metric sees; here the identity."""

    def forward(self, rows: Array) -> Array:
        return rows

    def backward(self, weights: Array) -> Array:
        return weights


class Objective:
    """A metric of the sampled values, as a function on the group."""

    def __init__(self, group: Group, sampling: Sampling, metric: Metric, mixing: Mixing | None = None) -> None:
        self.group, self.points = group, sampling.points
        self._sampling, self._metric, self.mixing = sampling, metric, mixing or Mixing()

    def values(self, pose: Array) -> Array:
        """What the metric sees at this pose."""
        return self.mixing.forward(self._sampling.at(pose, 0))[0].astype(float)

    def cost(self, pose: Array) -> float:
        return self._metric.terms(self.values(pose)).cost

    def expand(self, pose: Array) -> Expansion:
        n, sampling = len(pose) - 1, self._sampling
        sampled = sampling.at(pose, 2)
        terms = self._metric.terms(self.values(pose))
        weights = self.mixing.backward(terms.weights).astype(sampling.dtype)

        # The paper's moments in knot coordinates: `first` holds alpha and beta, `second` gamma, delta and epsilon.
        moments = row_products(sampled[1:] * weights, sampling.monomials)[:, _symmetric_rows(n + 1)]
        first, second = moments[:n, -1], moments[n:][_symmetric_rows(n)]

        in_world, to_knots = _velocities(self.group.basis, pose), sampling.world_to_knots[:-1, :-1]
        velocities = to_knots @ in_world
        hessian = (
            np.einsum("aki,bki->ab", velocities, np.einsum("klij,blj->bki", second, velocities))
            + np.einsum("abki,ki->ab", _velocities(self.group.anticommutators, pose), to_knots.T @ first)
            + terms.curvature(self._jacobian(pose))
        )
        return Expansion(
            cost=terms.cost,
            gradient=np.einsum("aki,ki->a", velocities, first),
            hessian=(hessian + hessian.T) / 2,
            centre=apply(pose, sampling.centre),
            motion=np.einsum("aki,bki->ab", in_world @ sampling.spread, in_world),
            rounding=float(16 * np.finfo(sampling.dtype).eps * (abs(terms.cost) + np.abs(weights * sampled[0]).sum())),
        )

    def gradient_shares(self, pose: Array) -> Array:
        """Each compared value's share of the gradient, in columns."""
        return self._jacobian(pose) * self._metric.terms(self.values(pose)).weights

    def _jacobian(self, pose: Array) -> Array:
        sampling = self._sampling
        velocities = sampling.world_to_knots[:-1, :-1] @ _velocities(self.group.basis, pose)
        moments = (sampling.at(pose, 1)[1:, None] * sampling.centred).reshape(-1, len(self.points))
        rows = product(velocities.reshape(len(velocities), -1).astype(sampling.dtype), moments)
        return self.mixing.forward(rows).astype(float, copy=False)


def _velocities(elements: Array, pose: Array) -> Array:
    """Elements of the algebra as maps from the centred points to their velocity at this pose."""
    return elements[..., :-1, :] @ homogeneous(pose[:-1, :-1], np.zeros(len(pose) - 1))


@cache
def _symmetric_rows(dimension: int) -> Array:
    pairs = [axes for axes in derivative_axes(dimension, 2) if len(axes) == 2]
    return np.array([[pairs.index((min(k, m), max(k, m))) for m in range(dimension)] for k in range(dimension)])
