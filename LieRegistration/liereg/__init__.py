"""Rigid and volume-preserving image registration by Newton's method on a Lie group."""

import importlib
from typing import TYPE_CHECKING

from .errors import Cancelled, InputError
from .version import __version__

if TYPE_CHECKING:
    from .assessment.markers import Markers
    from .assessment.motion.map import MotionMap
    from .assessment.structures import Structure
    from .assessment.target import Target
    from .images.image import Image
    from .images.pyramid import Pyramid
    from .images.region import Box
    from .io.volumes import as_image as read_image
    from .lie.nudge import nudged
    from .matching.progress import Step
    from .registration import motion_map, register
    from .result import Result
    from .treatment.couch import couch_shift

__all__ = [
    "Box",
    "Cancelled",
    "Image",
    "InputError",
    "Markers",
    "MotionMap",
    "Pyramid",
    "Result",
    "Step",
    "Structure",
    "Target",
    "__version__",
    "couch_shift",
    "motion_map",
    "nudged",
    "read_image",
    "register",
]

# Each is imported on first use, so that the command can answer Ctrl-C while the libraries load.
_HOMES = {
    "Box": "images.region.Box",
    "Image": "images.image.Image",
    "Markers": "assessment.markers.Markers",
    "MotionMap": "assessment.motion.map.MotionMap",
    "Pyramid": "images.pyramid.Pyramid",
    "Result": "result.Result",
    "Step": "matching.progress.Step",
    "Structure": "assessment.structures.Structure",
    "Target": "assessment.target.Target",
    "couch_shift": "treatment.couch.couch_shift",
    "motion_map": "registration.motion_map",
    "nudged": "lie.nudge.nudged",
    "read_image": "io.volumes.as_image",
    "register": "registration.register",
}
# `import liereg` is enough to reach these.
_MODULES = {"couch": "couch", "io": "io.volumes", "metrics": "metrics", "resample": "resample"}

if not TYPE_CHECKING:  # a type checker would accept any name

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            module, _, attribute = _HOMES[name].rpartition(".")
            globals()[name] = getattr(importlib.import_module(f".{module}", __name__), attribute)
        elif name in _MODULES:
            importlib.import_module(f".{_MODULES[name]}", __name__)
        else:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
