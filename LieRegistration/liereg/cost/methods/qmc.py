"""Quasi-Monte Carlo: Halton points in one image, a cubic spline of the other."""

from functools import cache

import numpy as np

from ...images.features import Features
from ...images.image import Image
from ...images.splines import Spline
from ...lie.matrices import Array, apply, rows_where
from ..objective import Mixing
from ..sampling import PointFilter

_PRIMES = (2, 3, 5, 7)
_TRIAL_DRAWS = 2000  # show what share of the draws is kept
_KEPT_DRAWS = 2**16  # enough for most levels, in two megabytes
_MOST_DRAWS = 40  # for each point that is wanted


def halton(count: int, dimension: int) -> Array:
    """The first points of the Halton sequence, in columns. SciPy's takes longer than a Newton step."""
    return (_usual_halton(_KEPT_DRAWS) if count <= _KEPT_DRAWS else _halton(count))[:dimension, :count]


def _halton(count: int) -> Array:
    points = np.empty((len(_PRIMES), count))
    for row, base in zip(points, _PRIMES, strict=True):
        sequence = np.zeros(1)
        while len(sequence) <= count:
            digits = np.arange(min(base, count // len(sequence) + 1))
            sequence = (sequence + digits[:, None] / (base * len(sequence))).ravel()
        row[:] = sequence[1 : count + 1]
    points.flags.writeable = False
    return points


_usual_halton = cache(_halton)


class QuasiMonteCarlo:
    def __init__(self, sampled: Features, count: int, wanted: PointFilter | None = None, degree: int = 3) -> None:
        kept_share = max(_draw(sampled, _TRIAL_DRAWS, wanted).shape[1], 1) / _TRIAL_DRAWS
        indices = _draw(sampled, int(count * min(1.15 / kept_share, _MOST_DRAWS)), wanted)[:, :count]
        # In memory order, neighbouring points share cache lines.
        indices = indices[:, np.argsort(_flat(indices, sampled.level.image))]
        self.points = apply(sampled.level.image.index_to_world, indices.T)
        # Taking the values as coefficients smooths them. An interpolating spline would let noise pull towards the grid.
        self._reference = Spline(sampled.level.image, degree).evaluate(indices)[0].astype(float)

    def comparison(self, chosen: Array) -> tuple[Array, Array, Mixing]:
        return rows_where(self.points, chosen), self._reference[chosen], Mixing()


def _draw(sampled: Features, draws: int, wanted: PointFilter | None) -> Array:
    """Voxel coordinates in columns. One more Halton coordinate thins the points where there is little to see."""
    image = sampled.level.image
    unit = halton(draws, image.dimension + 1)
    indices = unit[:-1] * (np.array(image.size)[:, None] - 1)
    nearest = _flat(np.rint(indices), image)
    indices = indices.compress(sampled.level.mask.take(nearest) & (unit[-1] < sampled.sampling_density(nearest)), 1)
    return indices if wanted is None else indices[:, wanted(apply(image.index_to_world, indices.T))]


def _flat(indices: Array, image: Image) -> Array:
    return np.ravel_multi_index(tuple(indices[::-1].astype(np.intp)), image.voxels.shape)
