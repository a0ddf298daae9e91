"""Rigid and volume-preserving image registration by Newton's method on a Lie group."""

from .errors import Cancelled, InputError
from .image import Image
from .result import Result, Step
from .version import __version__

__all__ = ["Cancelled", "Image", "InputError", "Result", "Step", "__version__"]
