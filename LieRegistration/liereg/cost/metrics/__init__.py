"""Metrics: costs of the values that a method samples."""

from collections.abc import Callable

from ...lie.matrices import Array
from .base import Metric, Terms
from .correlation import Correlation, Product, SquaredDifference
from .entropy import DifferenceEntropy, MutualInformation

MetricFactory = Callable[[Array], Metric]

BY_NAME: dict[str, MetricFactory] = {
    "local": Correlation,  # of locally normalised images
    "correlation": Correlation,
    "ssd": SquaredDifference,
    "mi": MutualInformation,
    "difference-entropy": DifferenceEntropy,
}

__all__ = ["BY_NAME", "DifferenceEntropy", "Metric", "MetricFactory", "MutualInformation", "Product", "Terms"]
