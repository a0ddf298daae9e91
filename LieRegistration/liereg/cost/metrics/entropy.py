"""Costs for images of different contrast, from histograms with a cubic Parzen window. Values lie in 0..1."""

import math

import numpy as np

from ...images.splines import taps
from ...lie.matrices import Array
from ...lie.products import row_products
from .base import Terms

_OVERSHOOT = 0.5  # projected splines ring beyond 0..1
_EMPTY = 1e-9  # keeps p log p smooth in empty bins
_ONE_CLASS, _WHOLLY = np.zeros((1, 1), np.intp), np.ones((1, 1))


class _Parzen:
    """Spreads each value over four bins, twice differentiably."""

    def __init__(self, values: Array, low: float, high: float, width: float) -> None:
        inside = (values > low) & (values < high)
        first, self.weights = taps((np.clip(values, low, high) - low) / width + 1, 3, 2)
        self.weights[1] *= inside / width
        self.weights[2] *= inside / width**2
        self.bins = first + np.arange(4)[:, None]
        self.bin_count = int((high - low) / width) + 5


def _entropy(window: _Parzen, classes: Array = _ONE_CLASS, shares: Array = _WHOLLY, class_count: int = 1) -> Terms:
    """The entropy of the classes given the values; with one class, that of the values.

    Sample r belongs to classes[:, r] by shares[:, r].
    """
    count, shape = window.bins.shape[1], (class_count, window.bin_count)
    cells, shares = classes[:, None] * window.bin_count + window.bins, shares[:, None]
    joint = np.bincount(cells.ravel(), (shares * window.weights[0]).ravel(), math.prod(shape)) / count + _EMPTY
    marginal = joint.reshape(shape).sum(axis=0)
    logs = np.log(joint / np.tile(marginal, class_count) if class_count > 1 else joint)
    slopes, bends = -np.einsum("dtr,tr->dr", window.weights[1:], (shares * logs.take(cells)).sum(axis=0)) / count

    def curvature(rows: Array) -> Array:
        from scipy import sparse  # here, because most registrations need not wait for its import

        columns = ((shares * window.weights[1]).T.ravel(), cells.T.ravel(), np.arange(count + 1) * 4 * len(cells))
        change = (sparse.csc_array(columns, shape=(joint.size, count)) @ rows.T / count).T
        result = row_products(rows * bends, rows) - row_products(change, change / joint)
        if class_count > 1:
            summed = change.reshape(-1, *shape).sum(axis=1)
            result += row_products(summed, summed / marginal)
        return result

    return Terms(float(-joint @ logs), slopes, curvature)


class MutualInformation:
    """Mutual information of the joint histogram, negated; after Mattes et al. (IEEE Trans. Med. Imaging 22, 2003)."""

    def __init__(self, reference: Array) -> None:
        self.bins = int(np.clip(np.sqrt(len(reference)) / 4, 8, 32))  # about 16 samples to a cell
        # Sharing each sample between two bins of the reference smooths away many shallow optima.
        first, weights = taps(np.clip(reference, 0, 1) * self.bins, 1)
        self._classes, self._shares = first + np.arange(2)[:, None], weights[0]
        density = np.bincount(self._classes.ravel(), self._shares.ravel()) / len(reference) + _EMPTY
        self._reference_entropy = float(-density @ np.log(density))

    def terms(self, values: Array) -> Terms:
        window = _Parzen(values, -_OVERSHOOT, 1 + _OVERSHOOT, 1 / self.bins)
        terms = _entropy(window, self._classes, self._shares, self.bins + 2)
        return Terms(terms.cost - self._reference_entropy, terms.weights, terms.curvature)


class DifferenceEntropy:
    """The entropy of the difference between the images: section 4.3 of the paper, minimised."""

    def __init__(self, reference: Array, sigma: float = 1 / 32) -> None:
        self._reference, self._sigma = reference, sigma

    def terms(self, values: Array) -> Terms:
        difference, reach = values - self._reference, 1 + 2 * _OVERSHOOT
        # Two interleaved histograms integrate the density in steps of half a window.
        first, second = (
            _entropy(_Parzen(difference, -reach - shift, reach, self._sigma)) for shift in (0, self._sigma / 2)
        )
        return Terms(
            (first.cost + second.cost) / 2,
            (first.weights + second.weights) / 2,
            lambda rows: (first.curvature(rows) + second.curvature(rows)) / 2,
        )
