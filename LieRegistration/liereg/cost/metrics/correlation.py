"""Costs for images of the same contrast."""

import numpy as np

from ...lie.matrices import Array
from ...lie.products import dot, row_products
from .base import Terms

_TINY = 1e-30  # a blank set of samples correlates with nothing, instead of dividing by zero


class Product:
    """The paper's plain product, negated. It equals least squares only if both images vanish outside the samples."""

    def __init__(self, reference: Array) -> None:
        self._weights = -reference / len(reference)

    def terms(self, values: Array) -> Terms:
        return Terms(dot(self._weights, values), self._weights, lambda rows: np.zeros((len(rows), len(rows))))


class SquaredDifference:
    def __init__(self, reference: Array) -> None:
        self._reference = reference

    def terms(self, values: Array) -> Terms:
        difference, count = values - self._reference, len(values)
        return Terms(
            dot(difference, difference) / count,
            2 * difference / count,
            lambda rows: 2 * row_products(rows, rows) / count,
        )


class Correlation:
    """Pearson's correlation, negated."""

    def __init__(self, reference: Array) -> None:
        self._reference, _ = _direction_and_length(reference)

    def terms(self, values: Array) -> Terms:
        direction, length = _direction_and_length(values)
        correlation = dot(self._reference, direction)

        def curvature(rows: Array) -> Array:
            centred = rows - rows.mean(axis=1, keepdims=True)
            own, other = row_products(np.array([direction, self._reference]), rows)
            mixed = np.outer(own, other)
            return (
                mixed + mixed.T + correlation * (row_products(centred, centred) - 3 * np.outer(own, own))
            ) / length**2

        return Terms(-correlation, (correlation * direction - self._reference) / length, curvature)


def _direction_and_length(values: Array) -> tuple[Array, float]:
    centred = values - values.mean()
    length = float(np.sqrt(dot(centred, centred) + _TINY))
    return centred / length, length
