"""Quasi-Monte Carlo: Halton points in one image, a cubic spline of the other."""

import numpy as np

from ...images.features import Features
from ...images.splines import Spline
from ...lie.matrices import Array, apply, rows_where
from ..objective import Unmixed
from .base import PointFilter

_PRIMES = (2, 3, 5, 7)
_MOST_DRAWS = 40  # for each point that is wanted


def halton(count: int, dimension: int) -> Array:
    """The first points of the Halton sequence, in columns. SciPy's takes longer than a Newton step."""
    points = np.empty((dimension, count))
    for row, base in zip(points, _PRIMES, strict=False):
        sequence = np.zeros(1)
        while len(sequence) <= count:
            digits = np.arange(min(base, count // len(sequence) + 1))
            sequence = (sequence + digits[:, None] / (base * len(sequence))).ravel()
        row[:] = sequence[1 : count + 1]
    return points


class QuasiMonteCarlo:
    def __init__(self, sampled: Features, count: int, wanted: PointFilter | None = None) -> None:
        indices = _draw(sampled, count, wanted, count)
        if indices.shape[1] < count:
            draws = min(_MOST_DRAWS * count, int(1.1 * count**2 / max(indices.shape[1], 1)))
            indices = _draw(sampled, count, wanted, draws)
        self.points = apply(sampled.level.image.index_to_world, indices.T)
        self._reference = self.spline(sampled).evaluate(indices)[0].astype(float)

    def spline(self, features: Features) -> Spline:
        # Taking the values as coefficients smooths them. An interpolating spline would let noise pull towards the grid.
        return Spline(features.level.image, 3)

    def comparison(self, chosen: Array) -> tuple[Array, Array, Unmixed]:
        return rows_where(self.points, chosen), self._reference[chosen], Unmixed()


def _draw(sampled: Features, count: int, wanted: PointFilter | None, draws: int) -> Array:
    """Voxel coordinates in columns. One more Halton coordinate thins the points where there is little to see."""
    image = sampled.level.image
    unit = halton(draws, image.dimension + 1)
    indices = unit[:-1] * (np.array(image.size)[:, None] - 1)
    nearest = np.ravel_multi_index(tuple(np.rint(indices[::-1]).astype(np.intp)), image.voxels.shape)
    indices = indices[:, sampled.level.mask.take(nearest) & (unit[-1] < sampled.sampling_density(nearest))]
    if wanted is not None:
        indices = indices[:, wanted(apply(image.index_to_world, indices.T))]
    indices = indices[:, :count]
    # In memory order, neighbouring points share cache lines.
    return indices[:, np.argsort(np.ravel_multi_index(tuple(indices[::-1].astype(np.intp)), image.voxels.shape))]
