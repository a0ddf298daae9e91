"""All that the report of one registration shows."""

import itertools
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from numpy.typing import ArrayLike

from ..assessment.measurement import BONES, TARGET
from ..inputs import as_region, as_structure
from ..io.scan import Scan
from ..treatment.couch import CouchShift
from ..treatment.outcome import Outcome
from .marks import PALETTE, TARGET_COLOUR, Contour, Marks


@dataclass(frozen=True, eq=False)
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
    through: ArrayLike | None = None
    with_motion: bool = True
    cancel: threading.Event | None = None

    @cached_property
    def marks(self) -> Marks:
        """A structure whose shape was not given is drawn as the ball that a point stands for."""
        protocol, plan = self.outcome.protocol, self.outcome.setup.plan
        shapes = {TARGET: None if isinstance(protocol.target, str) else protocol.target, **protocol.watch}
        colours, contours = itertools.cycle(PALETTE), []
        for name, structure in self.outcome.structures.items():
            if name != BONES:
                shape = as_structure(structure.centre if (given := shapes.get(name)) is None else given, name)
                contours += [Contour(structure, shape, TARGET_COLOUR if name == TARGET else next(colours))]
        region = as_region(protocol.region, 0, self.fixed.image.dimension)
        return Marks(contours, plan.point if plan else None, region)

    @property
    def focus(self) -> ArrayLike | None:
        """Where the wide views cross."""
        region, structures = self.marks.region, self.outcome.structures
        target = structures[TARGET].centre if TARGET in structures else None
        places = (self.through, region.centre if region else None, target, self.marks.isocentre)
        return next((place for place in places if place is not None), None)
