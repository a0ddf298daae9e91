"""SB-Newton: linear splines of one image against quadratic splines of the other, on coefficients alone.

The product of a quadratic and a linear B-spline integrates to the quartic kernel F. So the quadratic coefficients,
read as a quartic spline at a knot r of the linear image, give u_r = sum_s c_s F(M r - s): the inner product of the
moved image with that knot's basis function. The paper's cost is sum_r c_r u_r.
"""

from functools import lru_cache

import numpy as np

from ...images.features import Features
from ...images.image import Image
from ...images.pyramid import grid_points
from ...images.separable import apply_per_axis
from ...images.splines import Spline, design_matrix, project
from ...lie.matrices import Array
from ..objective import Mixing
from ..sampling import PointFilter


def quartic(image: Image, knot_spacing: Array | float) -> Spline:
    return Spline(project(image, knot_spacing, 2).coefficients, 4)


@lru_cache(maxsize=32)
def gram_power(knots: int, power: float) -> Array:
    """A power of the Gram matrix of linear B-splines. Its inverse holds the paper's weights gamma."""
    eigenvalues, vectors = np.linalg.eigh(design_matrix(np.arange(knots, dtype=float), knots, 3))
    matrix = (vectors * eigenvalues**power) @ vectors.T
    return np.where(np.abs(matrix) < 1e-14, 0.0, matrix)  # banded, so that applying it has linear cost


class _GramMixing(Mixing):
    """Applies a power of the Gram matrix on the grid of knots, and keeps the chosen knots."""

    def __init__(self, shape: tuple[int, ...], power: float, chosen: Array) -> None:
        self._shape, self._chosen = shape, chosen
        self._matrices = [gram_power(knots, power) for knots in shape]

    def forward(self, rows: Array) -> Array:
        mixed = apply_per_axis(rows.reshape(-1, *self._shape), self._matrices)
        return mixed.reshape(len(rows), -1).compress(self._chosen, axis=1)

    def backward(self, weights: Array) -> Array:
        spread = np.zeros(len(self._chosen))
        spread[self._chosen] = weights
        return apply_per_axis(spread.reshape(self._shape), self._matrices).ravel()


class SplineBased:
    """With `orthonormal`, metrics see both images in the orthonormal basis of the linear splines: there a dot product
    is the paper's double sum and a squared difference the L2 distance. Without, they see B-spline coefficients,
    gamma u against c, as in the paper's section 4.3.
    """

    def __init__(
        self,
        sampled: Features,
        knot_spacing: Array | float,
        wanted: PointFilter | None = None,
        orthonormal: bool = True,
    ) -> None:
        self._power = -0.5 if orthonormal else -1.0
        # The linear spline is the projection of this image's quadratic one, so that both images are filtered alike
        # and identical images agree exactly at identity.
        own = quartic(sampled.level.image, knot_spacing)
        self._shape, self._knots = own.coefficients.voxels.shape, grid_points(own.coefficients)
        self._inner_products = own.at(self._knots)
        self._usable = sampled.level.covers(self._knots)
        if wanted is not None:
            self._usable &= wanted(self._knots)
        self.points = self._knots[self._usable]

    def comparison(self, chosen: Array) -> tuple[Array, Array, _GramMixing]:
        on_grid = self._usable.copy()
        on_grid[self._usable] = chosen
        mixing = _GramMixing(self._shape, self._power, on_grid)
        return self._knots, mixing.forward(self._inner_products[None])[0], mixing
