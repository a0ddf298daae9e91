"""What became of one fraction, and the rules for what its couch shift and notes may say."""

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..assessment.structures import Structure
from ..errors import InputError
from ..io.export import CourseScan
from ..io.scan import of_different_patients
from ..lie.groups import turn_degrees
from ..lie.matrices import Array, apply, invert, is_rigid, mean_distance
from ..messages import Note
from ..result import Result, Target
from .couch import CONVENTIONS, UNLIKELY_DEGREES, UNLIKELY_MM, CouchShift, couch_shift
from .protocol import Protocol
from .setup import ScanHeader, Setup

_UNMOVED_MM = 1e-3  # above what storing a pose rounds away, and below any nudge


@dataclass(frozen=True, eq=False)
class Difference:
    """Our pose less the clinic's, at the plan's isocentre or else at the moving scan's centre."""

    offset: Array  # LPS mm: how much further ours carries the anatomy
    degrees: float
    at_isocentre: bool

    @property
    def distance_mm(self) -> float:
        return float(np.linalg.norm(self.offset))


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """It holds no voxels of the moving scan, and is cheap to make. All of it is in the scans' own coordinates."""

    fixed: ScanHeader
    moving: ScanHeader
    matrix: Array  # the pose now shown: moving points -> fixed points
    result: Result | None = None  # None if nothing was measured
    setup: Setup = field(default_factory=Setup)
    protocol: Protocol = field(default_factory=Protocol)  # its target is the one that was measured, or None
    remarks: tuple[Note, ...] = ()  # the caller's own notes
    online_matrix: Array | None = None  # the clinic's match, from its REG
    patient: str = ""  # a number or an ID, in the course of an export
    place: CourseScan | None = None  # its fraction, role and plan there
    written: tuple[str, ...] = ()  # the files that were made of it
    unwritten: tuple[Note, ...] = ()  # why others could not be

    @property
    def name(self) -> str:
        return self.moving.name

    @property
    def date(self) -> str:
        return self.moving.series.date if self.moving.series else ""

    @cached_property
    def judged(self) -> Result | None:
        """The result for the pose on show. One that was stored without a measurement has only its own pose."""
        return self.result if self.applies else self._judged(self.matrix)

    @property
    def verdict(self) -> str | None:
        """Of the pose on show. Nudging a failed match does not make it usable."""
        if self.result and self.result.verdict == "failed":
            return "failed"
        return self.judged.verdict if self.judged else None

    @property
    def reasons(self) -> tuple[str, ...]:
        """For the verdict on the pose on show, and what a region changed."""
        mm = self.judged.region_shift_mm if self.judged and not self.by_hand else None
        region = () if mm is None else (str(Note("region_shift", {"mm": mm})),)
        return (*self.judged.reasons, *region) if self.judged else ()

    @property
    def by_hand(self) -> bool:
        """Whether the pose was nudged, typed or given, and not found."""
        return not (self.protocol.refine and self.judged and self.judged.align != "given")

    @property
    def structures(self) -> dict[str, Structure]:
        return self.judged.structures if self.judged else {}

    @cached_property
    def online_structures(self) -> dict[str, Structure]:
        """What the clinic's match left of each structure's offset."""
        judged = self._judged(self.online_matrix)
        return judged.structures if judged and self.verdict != "failed" else {}

    def _judged(self, pose: Array | None) -> Result | None:
        try:
            return self.result.judged(pose) if self.result and pose is not None else None
        except InputError:
            return None

    @property
    def applies(self) -> bool:
        """Whether the pose is still the one of `result`."""
        indices = list(itertools.product(*((0, count - 1) for count in self.moving.size)))
        corners = apply(self.moving.index_to_world, indices)
        return self.result is not None and mean_distance(self.matrix, self.result.matrix, corners) < _UNMOVED_MM

    @property
    def shift(self) -> Array:
        """How far the pose carries the moving scan's centre, in LPS. It needs no isocentre."""
        return apply(self.matrix, self.moving.centre) - self.moving.centre

    @property
    def target(self) -> Target | None:
        return self.result.target if self.result else None

    @property
    def target_offset(self) -> Array | None:
        return self.target.offset if self.target else None

    @property
    def align(self) -> str | None:
        """What the pose follows: one of `ALIGNMENTS`. None if there is nothing to choose, or it was set by hand."""
        return self.judged.align if self.judged and len(self.poses) > 1 and not self.by_hand else None

    @property
    def poses(self) -> dict[str, Array | None]:
        """Those to choose from. Without watched structures, a compromise is offered only if it was asked for."""
        if (result := self.judged or self.result) is None:
            return {}
        measurement = result.measurement
        poses = {"anatomy": measurement.anatomy_matrix if measurement else result.anatomy_matrix}
        poses |= {"target": result.target.matrix} if result.target else {}
        if result.align == "compromise" or (measurement and measurement.watched):
            poses["compromise"] = result.compromise_matrix
        return poses

    def named(self, align: str) -> str:
        """For people. The "anatomy" is whatever was matched before the target: also the "markers", or a "region"."""
        if align != "anatomy" or self.result is None:
            return align
        if self.result.markers and self.result.markers.paired:
            return "markers"
        return align if self.result.region_shift_mm is None else "region"

    @property
    def misses_target(self) -> bool:
        """The pose was to follow the target, and does not."""
        return self.protocol.options.get("align", "anatomy") != "anatomy" and self.align == "anatomy"

    @property
    def no_couch(self) -> tuple[Note, ...]:
        """Why there is no couch shift; empty if there is one."""
        if not (self._obstacles or is_rigid(self.matrix)):
            return (Note("not_rigid"),)
        return self._obstacles or ((Note("target_not_found"),) if self.misses_target else ())

    @property
    def _obstacles(self) -> tuple[Note, ...]:
        """To any shift."""
        reason = why_no_shift(self.result.group, self.verdict) if self.result else None
        return (reason,) if reason else self.setup.obstacles(self.fixed, self.moving)

    @property
    def couch(self) -> CouchShift | None:
        return None if self.misses_target else self.couch_of(self.matrix)

    @property
    def couch_title(self) -> Note:
        return Note(f"shift_to_{self.named(self.align)}" if self.align else "shift")

    @property
    def couches(self) -> dict[str, CouchShift]:
        """The shifts onto each of `poses`, as far as they exist."""
        return {name: shift for name, pose in self.poses.items() if self.align and (shift := self.couch_of(pose))}

    def couch_of(self, matrix: Array | None) -> CouchShift | None:
        """The shift for another pose of these scans, along the same axes."""
        plan, cbct = self.setup.plan, self.setup.cbct
        if matrix is None or self._obstacles or not (plan and cbct and is_rigid(matrix)):
            return None
        return couch_shift(matrix, plan.point, cbct.point, self.setup.position, axes=self.protocol.axes)

    @property
    def convention(self) -> str:
        return CONVENTIONS[self.protocol.axes]

    @property
    def over_tolerance(self) -> tuple[str, ...]:
        couch = self.couch
        return couch.exceeding(self.protocol.tolerance_mm, self.protocol.tolerance_degrees) if couch else ()

    @property
    def doubts(self) -> tuple[Note, ...]:
        """Signs of a slip in the set-up behind the couch shift, such as an isocentre typed in RAS."""
        if (couch := self.couch_of(self.matrix)) is None:
            return ()
        placed = (("plan", self.fixed, self.setup.plan), ("cbct", self.moving, self.setup.cbct))
        outside = [role for role, scan, at in placed if at and not scan.holds(at.point)]
        implied = [f"{role}_isocentre_differs" for role in outside]
        doubts = [note for note in self.setup.notes if note.code not in implied]
        doubts += [Note(f"{role}_isocentre_outside") for role in outside]
        if couch.exceeding(None, UNLIKELY_DEGREES):
            doubts += [Note("unlikely_rotation", {"degrees": UNLIKELY_DEGREES})]
        if math.hypot(couch.lateral, couch.longitudinal, couch.vertical) > UNLIKELY_MM and not outside:
            doubts += [Note("unlikely_shift", {"mm": UNLIKELY_MM})]
        return tuple(doubts)

    @property
    def notes(self) -> tuple[Note, ...]:
        """All that a reader should know, beside the verdict and `no_couch`."""
        notes = [Note("different_patients")] if of_different_patients(self.fixed.series, self.moving.series) else []
        notes += [Note("fixed_scan", {"text": text}) for text in self.fixed.notes]
        notes += [Note("moving_scan", {"text": text}) for text in self.moving.notes]
        notes += [Note("anatomy_instead")] if self.misses_target else []
        return (*notes, *self.remarks, *self.doubts)

    @property
    def online_difference(self) -> Difference | None:
        if self.online_matrix is None:
            return None
        plan = self.setup.plan
        theirs = plan.point if plan else apply(self.online_matrix, self.moving.centre)
        ours = apply(self.matrix @ invert(self.online_matrix), theirs)
        return Difference(ours - theirs, turn_degrees(self.online_matrix, self.matrix), plan is not None)


@dataclass(frozen=True)
class Skipped:
    """A scan of a course that gave no pose."""

    name: str
    note: Note
    date: str = ""
    patient: str = ""
    place: CourseScan | None = None
    verdict = "error"


def why_no_shift(group: str, verdict: str | None) -> Note | None:
    if group == "SA":
        return Note("shearing_match")
    return Note("failed_match") if verdict == "failed" else None
