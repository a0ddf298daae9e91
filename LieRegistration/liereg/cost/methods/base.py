"""What every method provides."""

from collections.abc import Callable
from typing import Protocol

from ...lie.matrices import Array
from ..objective import Mixing

PointFilter = Callable[[Array], Array]  # points in rows -> which to use


class Method(Protocol):
    """Chooses the points in one image. The other is read there through a spline."""

    points: Array  # in rows; all that could be compared

    def comparison(self, chosen: Array) -> tuple[Array, Array, Mixing]:
        """For a mask over `points`: where to read the spline, the reference values, and the map between the two."""
