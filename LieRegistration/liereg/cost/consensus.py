"""Where in the image the two scans agree, block by block."""

import numpy as np

from ..lie.matrices import Array
from .objective import Mixing

_POINTS_PER_BLOCK = 40  # the fewest whose correlation means something
_BEST_CORRELATION = 0.95  # caps the weights, so that a few blocks cannot outvote the rest
_LEAST_CORRELATION = 0.05  # leaves every block some say, so that a poor start can still improve


def blocks_of(points: Array, count: int) -> Array:
    """For each point, its cell among about `count` cubes that tile the points' box."""
    low, extent = points.min(axis=0), np.ptp(points, axis=0) + 1e-9
    counts = np.rint(extent / (extent.prod() / count) ** (1 / len(extent))).clip(1, max(count**0.5, 1))
    cells = ((points - low) / extent * counts).astype(int)
    return np.ravel_multi_index(tuple(cells.T), tuple(counts.astype(int)), mode="clip")


def block_correlations(points: Array, values: Array, reference: Array) -> Array:
    """For each point, the correlation of the two local contrasts in its block."""
    blocks = blocks_of(points, 1 + len(points) // _POINTS_PER_BLOCK)
    product, own, other = (np.bincount(blocks, terms) for terms in (values * reference, values**2, reference**2))
    # A few points correlate by chance, so nearly empty blocks are drawn towards zero.
    prior = 2 * np.sqrt(np.mean(values**2) * np.mean(reference**2)) + 1e-30
    return np.asarray(product / (np.sqrt(own * other) + prior))[blocks]


class Consensus(Mixing):
    """Weighs each block by r / (1 - r^2), as maximum likelihood does for signals that correlate by r.

    What has changed between the scans (gas, another couch, streaks) then has little say.
    """

    def __init__(self, points: Array, values: Array, reference: Array, inner: Mixing) -> None:
        agreement = block_correlations(points, values, reference).clip(_LEAST_CORRELATION, _BEST_CORRELATION)
        self.scale, self._inner = np.sqrt(agreement / (1 - agreement**2)), inner

    def forward(self, rows: Array) -> Array:
        return self._inner.forward(rows) * self.scale

    def backward(self, weights: Array) -> Array:
        return self._inner.backward(weights * self.scale)
