"""All that the report of one registration shows."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ..images.image import Image
from ..images.region import Box
from ..io.scan import Scan
from ..lie.matrices import Array
from ..result import Result
from ..treatment.couch import CouchShift
from ..treatment.outcome import Outcome
from .marks import Marks, Shape, centre_of, tidied


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet:
    """An outcome with its scans, and the parts that a caller of `write_report` gives in its own words."""

    outcome: Outcome
    fixed: Scan
    moving: Scan
    notes: Sequence[str]
    couch: CouchShift | str  # for the pose, or why there is none
    couch_inputs: Mapping[str, str]
    settings: Mapping[str, str]
    identifiers: bool
    through: Array | None = None
    with_motion: bool = True
    cancel: threading.Event | None = None

    @cached_property
    def current(self) -> Result | None:
        """The result, unless the pose has left it."""
        return self.outcome.result if self.outcome.applies else None

    @cached_property
    def marks(self) -> Marks:
        protocol, plan, measured = self.outcome.protocol, self.outcome.setup.plan, self.outcome.target
        target: Shape | None = None
        if measured:
            target = protocol.target if isinstance(protocol.target, Box | Image) else measured.centre
        return Marks(
            target=tidied(target) if isinstance(target, Image) else target,
            isocentre=plan.point if plan else None,
            region=tidied(protocol.region) if isinstance(protocol.region, Image) else protocol.region,
        )

    @property
    def focus(self) -> Array | None:
        """Where the wide views cross."""
        shapes = (self.through, self.marks.region, self.marks.target, self.marks.isocentre)
        return next((centre_of(shape) for shape in shapes if shape is not None), None)
