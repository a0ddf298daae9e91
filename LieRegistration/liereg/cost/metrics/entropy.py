"""Costs for images of different contrast, from histograms with a cubic Parzen window. Values lie in 0..1."""

import numpy as np
from scipy import sparse

from ...images.splines import taps
from ...lie.matrices import Array
from ...lie.products import row_products
from .base import Terms

_OVERSHOOT = 0.5  # projected splines ring beyond 0..1
_EMPTY = 1e-9  # keeps p log p smooth in empty bins


class _Parzen:
    """Spreads each value over four bins, twice differentiably."""

    def __init__(self, values: Array, low: float, high: float, width: float) -> None:
        inside = (values > low) & (values < high)
        first, self.weights = taps((np.clip(values, low, high) - low) / width + 1, 3, 2)
        self.weights[1] *= inside / width
        self.weights[2] *= inside / width**2
        self.bins = first + np.arange(4)[:, None]
        self.bin_count = int((high - low) / width) + 5


def _entropy(bins: Array, weights: Array, bin_count: int) -> Terms:
    """The entropy of a histogram to which sample r adds weights[0, :, r] in bins[:, r]."""
    reach, count = bins.shape
    density = np.bincount(bins.ravel(), weights[0].ravel(), bin_count) / count + _EMPTY
    logs = np.log(density)
    slopes, bends = -np.einsum("dtr,tr->dr", weights[1:], logs[bins]) / count

    def curvature(rows: Array) -> Array:
        columns = (weights[1].T.ravel(), bins.T.ravel(), np.arange(count + 1) * reach)
        change = sparse.csc_array(columns, shape=(bin_count, count)) @ rows.T / count
        return row_products(rows * bends, rows) - row_products(change.T, change.T / density)

    return Terms(float(-density @ logs), slopes, curvature)


def _combined(*parts: tuple[float, Terms]) -> Terms:
    return Terms(
        sum(factor * terms.cost for factor, terms in parts),
        np.sum([factor * terms.weights for factor, terms in parts], axis=0),
        lambda rows: np.sum([factor * terms.curvature(rows) for factor, terms in parts], axis=0),
    )


class MutualInformation:
    """Mutual information of the joint histogram, negated."""

    def __init__(self, reference: Array) -> None:
        self.bins = int(np.clip(np.sqrt(len(reference)) / 4, 8, 32))  # about 16 samples to a cell
        self._first, weights = taps(np.clip(reference, 0, 1) * self.bins, 1)
        self._shares = weights[0]
        self._rows = self._first + np.arange(2)[:, None]
        density = np.bincount(self._rows.ravel(), self._shares.ravel()) / len(reference) + _EMPTY
        self._reference_entropy = float(-density @ np.log(density))

    def terms(self, values: Array) -> Terms:
        window = _Parzen(values, -_OVERSHOOT, 1 + _OVERSHOOT, 1 / self.bins)
        cells = (self._rows[:, None] * window.bin_count + window.bins).reshape(8, -1)
        weights = (self._shares[:, None] * window.weights[:, None]).reshape(3, 8, -1)
        joint = _entropy(cells, weights, (self.bins + 2) * window.bin_count)
        terms = _combined((1, joint), (-1, _entropy(window.bins, window.weights, window.bin_count)))
        return Terms(terms.cost - self._reference_entropy, terms.weights, terms.curvature)


class DifferenceEntropy:
    """The entropy of the difference between the images: section 4.3 of the paper, minimised."""

    def __init__(self, reference: Array, sigma: float = 1 / 32) -> None:
        self._reference, self._sigma = reference, sigma

    def terms(self, values: Array) -> Terms:
        difference, reach = values - self._reference, 1 + 2 * _OVERSHOOT
        # Two interleaved histograms integrate the density in steps of half a window.
        windows = [_Parzen(difference, -reach - shift, reach, self._sigma) for shift in (0, self._sigma / 2)]
        return _combined(*((0.5, _entropy(window.bins, window.weights, window.bin_count)) for window in windows))
