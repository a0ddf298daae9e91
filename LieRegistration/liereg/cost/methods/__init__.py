"""Methods: where the images are compared, and through which spline."""

from .base import Method, PointFilter
from .qmc import QuasiMonteCarlo
from .spline import SplineBased, quartic

__all__ = ["Method", "PointFilter", "QuasiMonteCarlo", "SplineBased", "quartic"]
