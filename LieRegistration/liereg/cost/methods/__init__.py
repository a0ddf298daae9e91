"""Methods: where the images are compared, and through which spline.

Each has `points`, in rows. For a mask over them, `comparison` gives where to read the other image's spline, the
reference values, and the map between the two.
"""

from .qmc import QuasiMonteCarlo
from .spline import SplineBased, quartic

__all__ = ["QuasiMonteCarlo", "SplineBased", "quartic"]
