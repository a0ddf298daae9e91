"""What every metric provides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ...lie.matrices import Array


@dataclass(frozen=True, eq=False)
class Terms:
    """A cost of the sampled values u, to second order."""

    cost: float
    weights: Array  # dcost/du
    curvature: Callable[[Array], Array]  # J -> J (d2cost/du2) J', for rows J of du/dparameter


class Metric(Protocol):
    """Compares sampled values with the reference values that it was built for. Lower costs are better."""

    def terms(self, values: Array) -> Terms: ...
