"""Rigid and volume-preserving image registration by Newton's method on a Lie group."""

from .couch import couch_shift
from .errors import Cancelled, InputError
from .image import Image
from .io.volumes import as_image as read_image
from .pose import nudged
from .pyramid import Pyramid
from .region import Box
from .registration import register
from .result import Result, Step
from .version import __version__

__all__ = [
    "Box",
    "Cancelled",
    "Image",
    "InputError",
    "Pyramid",
    "Result",
    "Step",
    "__version__",
    "couch_shift",
    "nudged",
    "read_image",
    "register",
]
