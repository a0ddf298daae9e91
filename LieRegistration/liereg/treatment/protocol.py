"""How each fraction is matched and judged: the choices that hold for a whole course."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ..images.image import Image
from ..images.region import Box
from ..lie.matrices import Array
from . import wording


@dataclass(frozen=True, eq=False, kw_only=True)
class Protocol:
    options: Mapping[str, Any] = field(default_factory=dict)  # of `liereg.register`, but for the three below
    region: Box | Image | None = None  # in the fixed scan's own coordinates, like the target
    target: Array | Box | Image | Literal["isocentre"] | None = "isocentre"  # the plan's, if it is known
    watch: Mapping[str, Array | Box | Image] = field(default_factory=dict)  # further structures, by name
    refine: bool = True  # False keeps the starting pose, which is judged only if a structure is given
    tolerance_mm: float | None = None  # couch values over these are flagged
    tolerance_degrees: float | None = None
    axes: str = "room"  # of the couch shift: a key of `couch.CONVENTIONS`
    settings: Mapping[str, str] = field(default_factory=dict)  # label -> words, for what the options do not show
    names: Mapping[str, str] = field(default_factory=dict)  # the same, but these may identify the patient

    def described(self) -> dict[str, str]:
        """For a report: the settings that a `Result` does not carry."""
        start = self.options.get("start", "auto")
        settings = {"Start": start if isinstance(start, str) else "a given pose", "Region": "the whole image"}
        settings["Tissue"] = self.options.get("tissue", "all")
        for label, name, words in (
            ("Margin", "margin", "{:g} mm".format),
            ("Window", "window", lambda limits: wording.point(limits, 0)),
            ("Samples", "samples", str),
            ("Precision", "tolerance", "{:g} mm".format),
            ("Tilt tolerance", "tilt_tolerance", "{:g} degrees".format),
        ):
            if self.options.get(name):
                settings[label] = words(self.options[name])
        return settings | dict(self.settings)
