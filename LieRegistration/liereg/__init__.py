"""Rigid and volume-preserving image registration by Newton's method on a Lie group."""

from .errors import Cancelled, InputError
from .images.image import Image
from .images.pyramid import Pyramid
from .images.region import Box
from .io.volumes import as_image as read_image
from .lie.nudge import nudged
from .matching.progress import Step
from .registration import register
from .result import Result
from .treatment.couch import couch_shift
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
