"""How the patient is set up: the two isocentres and the position, each with its source."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..io.isocentres import Isocentre
from ..io.scan import Scan, Series
from ..lie.matrices import Array, apply, invert
from ..messages import Note
from . import wording

IsocentreKind = Literal["plan", "cbct"]


@dataclass(frozen=True, eq=False)
class ScanHeader:
    """All of a scan but its voxels, so that a course can keep one for each fraction."""

    name: str  # it may identify the patient
    index_to_world: Array  # to the scan's own LPS millimetres
    size: tuple[int, ...]
    series: Series | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, scan: Scan) -> "ScanHeader":
        return cls(scan.name, scan.image.index_to_world, scan.image.size, scan.series, scan.notes)

    @property
    def centre(self) -> Array:
        return apply(self.index_to_world, (np.array(self.size) - 1) / 2)

    @property
    def is_volume(self) -> bool:
        return len(self.size) == 3 and 1 not in self.size

    def holds(self, point: Array) -> bool:
        index = apply(invert(self.index_to_world), point)
        return bool((index >= -0.5).all() and (index <= np.array(self.size) - 0.5).all())


@dataclass(frozen=True, eq=False)
class Setup:
    """What is known of it. Nothing is ever assumed."""

    plan: Isocentre | None = None
    cbct: Isocentre | None = None
    position: str = ""
    position_source: str = ""
    notes: tuple[Note, ...] = ()  # doubts about what is known
    problems: Mapping[str, Note] = field(default_factory=dict)  # why DICOM gave no "plan", "cbct" or "position"

    @property
    def gaps(self) -> dict[str, Note]:
        """Why each of "plan", "cbct" and "position" is missing."""
        codes = {"plan": "plan_isocentre_unknown", "cbct": "cbct_isocentre_unknown", "position": "position_unknown"}
        return {name: self.problems.get(name, Note(code)) for name, code in codes.items() if not getattr(self, name)}

    def obstacles(self, fixed: ScanHeader, moving: ScanHeader) -> tuple[Note, ...]:
        """Why no match of these scans can give a couch shift. Empty if one can."""
        reasons = tuple(self.gaps.values()) if fixed.is_volume and moving.is_volume else (Note("single_slice"),)
        return (Note("no_setup"), *reasons) if reasons else ()

    def described(self) -> dict[str, str]:
        points = {"Plan isocentre": self.plan, "CBCT isocentre": self.cbct}
        known = {label: f"{wording.point(at.point)} mm, from {at.source}" for label, at in points.items() if at}
        return known | ({"Patient position": f"{self.position}, from {self.position_source}"} if self.position else {})
