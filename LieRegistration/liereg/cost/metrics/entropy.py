"""Costs for images of different contrast, from histograms with a cubic Parzen window. Values lie in 0..1."""

import math

import numpy as np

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


def _entropy(window: _Parzen, classes: Array | int = 0, class_count: int = 1) -> Terms:
    """The entropy of the samples' classes given their values; with one class, that of the values."""
    count, weights, shape = window.bins.shape[1], window.weights, (class_count, window.bin_count)
    cells = window.bins + classes * window.bin_count
    joint = np.bincount(cells.ravel(), weights[0].ravel(), math.prod(shape)).reshape(shape) / count + _EMPTY
    marginal = joint.sum(axis=0)
    logs = np.log(joint / marginal if class_count > 1 else joint).ravel()
    slopes, bends = -np.einsum("dtr,tr->dr", weights[1:], logs.take(cells)) / count

    def curvature(rows: Array) -> Array:
        from scipy import sparse  # here, because most registrations need not wait for its import

        columns = (weights[1].T.ravel(), cells.T.ravel(), np.arange(count + 1) * len(cells))
        change = (sparse.csc_array(columns, shape=(joint.size, count)) @ rows.T / count).T
        result = row_products(rows * bends, rows) - row_products(change, change / joint.ravel())
        if class_count > 1:
            summed = change.reshape(-1, *shape).sum(axis=1)
            result += row_products(summed, summed / marginal)
        return result

    return Terms(float(-joint.ravel() @ logs), slopes, curvature)


class MutualInformation:
    """Mutual information of the joint histogram, negated."""

    def __init__(self, reference: Array) -> None:
        self.bins = int(np.clip(np.sqrt(len(reference)) / 4, 8, 32))  # about 16 samples to a cell
        self._classes = np.rint(np.clip(reference, 0, 1) * self.bins).astype(np.intp)
        density = np.bincount(self._classes) / len(reference) + _EMPTY
        self._reference_entropy = float(-density @ np.log(density))

    def terms(self, values: Array) -> Terms:
        window = _Parzen(values, -_OVERSHOOT, 1 + _OVERSHOOT, 1 / self.bins)
        terms = _entropy(window, self._classes, self.bins + 1)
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
