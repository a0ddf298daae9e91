"""All that the report of one registration shows."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..io.scan import Scan
from ..lie.matrices import Array
from ..result import Result
from ..treatment.couch import CONVENTION, CouchShift
from ..treatment.outcome import Difference
from .marks import Marks


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet:
    fixed: Scan
    moving: Scan
    pose: Array
    result: Result | None
    applies: bool  # whether the pose is still the result's
    notes: Sequence[str]
    couch: CouchShift | str  # for the pose, or why there is none
    couch_inputs: Mapping[str, str]
    tolerance_mm: float | None
    tolerance_degrees: float | None
    settings: Mapping[str, str]
    names: Mapping[str, str]  # these may identify the patient
    identifiers: bool
    marks: Marks
    through: Array | None  # where the wide views cross
    convention: str = CONVENTION
    couches: Mapping[str, CouchShift] = field(default_factory=dict)  # onto the "anatomy" and the "target"
    online: Difference | None = None  # from the clinic's match
    with_motion: bool = True
    cancel: threading.Event | None = None

    @property
    def current(self) -> Result | None:
        """The result, unless the pose has left it."""
        return self.result if self.applies else None

    def named(self, align: str) -> str:
        """What a pose follows. The "anatomy" is whatever was matched before the target was looked for."""
        if align == "anatomy" and self.result and self.result.markers and self.result.markers.paired:
            return "markers"
        return "region" if align == "anatomy" and self.marks.region is not None else align
