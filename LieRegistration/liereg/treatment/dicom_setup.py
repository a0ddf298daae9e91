"""What DICOM states about a fraction, and the set-up that follows once the user has had their say."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..io.choices import Ambiguous, called
from ..io.dicom.reg_writer import is_our_own
from ..io.export import CourseFiles, CourseScan, Patient, patient_around
from ..io.isocentres import SOURCES_AGREE_MM, Isocentre, cbct_isocentre, plan_isocentre
from ..io.plans import Plan, choose_plan, plan_names
from ..io.scan import PathLike, Series
from ..io.structures import StructureSet
from ..io.transforms import read_pose
from ..lie.matrices import Array
from ..messages import Note, Refused, _
from .couch import POSITIONS
from .setup import IsocentreKind, Setup

_STRAIGHT_DEGREES = 0.5  # turns a shift of 20 mm by under 0.2 mm
_SOURCES = {"moving": _("the moving scan's header"), "plan": _("the RTPLAN"), "fixed": _("the fixed scan's header")}


@dataclass(frozen=True, eq=False)
class DicomSetup:
    fixed: Series | None
    moving: Series | None
    plans: Sequence[Plan] = ()  # those on the fixed scan that the moving one may have been taken for
    cbct: Isocentre | None = None
    unreadable: Mapping[IsocentreKind, InputError] = field(default_factory=dict)
    structure_sets: Sequence[StructureSet] = ()  # in the fixed scan's frame, but for other scans' points; oldest first
    registrations: Sequence[Path] = ()  # between the two scans, oldest first
    chosen: str | None = None  # the UID of a plan that the user has chosen already
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, patient: Patient, fixed: Series | None, moving: Series | None) -> "DicomSetup":
        unreadable: dict[IsocentreKind, InputError] = {}
        plans, cbct = list(patient.plans_of(fixed, or_in_its_frame=True)) if fixed else [], None
        named = [plan for plan in plans if moving and plan.uid in moving.plan_uids]
        try:
            if named:
                plans = [plan for plan in plans if any(map(plan.agrees_with, named))]
            elif fixed:
                patient.check_whole("RTPLAN", fixed)
        except InputError as error:
            plans, unreadable["plan"] = [], error.with_traceback(None)
        try:
            cbct = cbct_isocentre(patient, moving) if moving else None
        except InputError as error:
            unreadable["cbct"] = error.with_traceback(None)
        sets = [] if fixed is None else _sets_for(patient, fixed)
        registrations = patient.registrations_between(fixed, moving) if fixed and moving else ()
        return cls(fixed, moving, plans, cbct, unreadable, sets, [each.path for each in registrations])

    @classmethod
    def in_course(cls, files: CourseFiles, scan: CourseScan) -> "DicomSetup":
        found = cls.of(files.patient, scan.ct, scan.series)
        notes = tuple(note for note in scan.why if note.code in ("guessed_ct_by_date", "matched_to_another_ct"))
        if scan.plan and "plan" not in found.unreadable:
            return replace(found, plans=scan.plans, chosen=scan.plan.uid or None, notes=notes)
        return replace(found, notes=notes)

    def plan(self, choice: str | None = None) -> Plan | None:
        """The one with this label, name or UID, or else the one that the scan names, or else the only one."""
        named = self.moving.plan_uids if self.moving else ()
        own = [plan for plan in self.plans if plan.uid in named]
        if choice is None and self.chosen is None and named and self.plans:
            if not own:
                raise Refused(Note("plan_missing"))
            return choose_plan(own)
        if own and choice is not None and not called(choice, self.plans, plan_names):
            raise Refused(Note("plan_not_named"))
        return choose_plan(self.plans, self.chosen if choice is None else choice)

    def completed(self, given: Setup | None = None, plan: str | None = None) -> Setup:
        """What is `given` counts, with a note wherever DICOM differs. `plan` is a label, name or UID. Reads no file."""
        given, errors, plans, planned = given or Setup(), dict(self.unreadable), self.plans, None
        notes = [*self.notes, *(self.cbct.notes if self.cbct and not given.cbct else ())]
        try:
            if chosen := self.plan(plan):
                plans, named = [chosen], self.moving.plan_uids if self.moving else ()
                if named and not any(each.uid in named and each.agrees_with(chosen) for each in self.plans):
                    notes += [Note("plan_not_named")]
                planned = plan_isocentre(chosen)
        except InputError as error:
            errors["plan"] = error
        problems = {str(role): _unclear(role, error) for role, error in errors.items()}
        position, source = given.position, given.position_source
        witnesses = self._witnesses(plans)
        if not position and witnesses:
            nearest = next(iter(witnesses))
            if conflict := _conflict(witnesses):
                problems["position"] = conflict
            else:
                position, source = witnesses[nearest], _SOURCES[nearest]
        for witness, stated in witnesses.items():
            if position and stated != position:
                notes += [Note(f"position_against_{witness}", {"position": position, "stated": stated})]
        notes += _against("plan", given.plan, [point for each in plans for point in each.isocentres])
        notes += _against("cbct", given.cbct, [self.cbct.point] if self.cbct else [])
        notes += [Note("plan_rejected")] if planned and not given.plan and plans[0].approval == "REJECTED" else []
        if planned and self.fixed and self.moving and "" < self.moving.date < self.fixed.date:
            notes += [Note("older_than_the_ct")]
        notes += _couch_notes(self.moving) if self.moving else []
        return Setup(given.plan or planned, given.cbct or self.cbct, position, source, tuple(notes), problems)

    def _witnesses(self, plans: Sequence[Plan]) -> dict[str, str]:
        """Each source that states a position, the nearest to the treatment first."""
        moving, fixed = (series.patient_position if series else "" for series in (self.moving, self.fixed))
        planned = sorted({position for plan in plans for position in plan.positions})
        stated = {"moving": moving, "plan": moving if moving in planned else " or ".join(planned), "fixed": fixed}
        return {witness: position for witness, position in stated.items() if position}


def read_setup(
    fixed: Series | None,
    moving: Series | None,
    *,
    related: Sequence[PathLike] = (),
    named: Mapping[IsocentreKind, PathLike] | None = None,
) -> DicomSetup:
    """From the `related` files and folders, and from the scans' own folders.

    `named` has the place that the user gave for an isocentre. It must hold one, and nothing else is then used.
    """
    patient = patient_around([fixed, moving], related)
    return with_named(DicomSetup.of(patient, fixed, moving), patient, named or {})


def with_named(found: DicomSetup, patient: Patient, named: Mapping[IsocentreKind, PathLike]) -> DicomSetup:
    for role, place in named.items():
        series, scan = (found.fixed, "fixed") if role == "plan" else (found.moving, "moving")
        if series is None:
            raise InputError(f"The {scan} scan is not DICOM, so {place} cannot be matched to it. Type the isocentre.")
        there = patient_around([series], place, beside=False)
        if role == "plan":  # a plan may leave its frame to its structure set
            there = replace(there, structure_sets=(*there.structure_sets, *patient.structure_sets))
            there.check_whole("RTPLAN", series)
            plans = DicomSetup.of(there, series, found.moving).plans
            found = replace(found, plans=plans, chosen=plans[0].uid if plans and plans[0].path == Path(place) else None)
        else:
            found = replace(found, cbct=cbct_isocentre(there, series, with_header=False))
        if not (found.plans if role == "plan" else found.cbct):
            raise InputError(
                f"{place} holds no isocentre in the {scan} scan's frame of reference. Give the right file."
            )
        found = replace(found, unreadable={other: each for other, each in found.unreadable.items() if other != role})
    return found


def online_match(
    registrations: Sequence[PathLike], fixed: Series | None, moving: Series | None
) -> tuple[Array | None, tuple[Note, ...]]:
    """The clinic's own pose: the last of these REGs, oldest first, that is of this pair.

    Ours do not count: a match compared with itself would seem confirmed.
    """
    poses, problem = [], ""
    for path in itertools.filterfalse(is_our_own, registrations):
        try:
            poses.append(read_pose(path, fixed, moving)[0])
        except InputError as error:
            problem = str(error)
    if not poses:
        return None, (Note("online_unreadable", {"detail": problem}),) if problem else ()
    return poses[-1], (Note("online_latest", {"count": len(poses)}),) if len(poses) > 1 else ()


def _sets_for(patient: Patient, fixed: Series) -> list[StructureSet]:
    own = patient.structure_sets_of(fixed)
    return [each for each in patient.structure_sets_in_frame(fixed) if each.has_volumes or each in own or not own]


def _unclear(role: IsocentreKind, error: InputError) -> Note:
    if isinstance(error, Refused):
        return error.note
    is_choice = isinstance(error, Ambiguous) and error.subject == "plan"
    return Note("plan_unclear" if is_choice else f"{role}_isocentre_unclear", {"detail": str(error)})


def _conflict(witnesses: dict[str, str]) -> Note | None:
    """A plan may turn the patient round after the CT, so with one the fixed scan's header is only a doubt."""
    position = next(iter(witnesses.values()))
    if "plan" in witnesses and witnesses["plan"] != position:
        return Note("position_not_as_planned", {"plan": witnesses["plan"], "moving": position})
    if "plan" not in witnesses and len(set(witnesses.values())) > 1:
        return Note("positions_differ", witnesses)
    if " or " in position:
        return Note("positions_planned", {"plan": position})
    return None if position in POSITIONS else Note("position_unsupported", {"position": position})


def _against(role: IsocentreKind, given: Isocentre | None, stated: Sequence[ArrayLike]) -> list[Note]:
    distance = (
        min(float(np.linalg.norm(np.subtract(given.point, point))) for point in stated) if given and stated else 0.0
    )
    return [Note(f"{role}_isocentre_differs", {"distance_mm": distance})] if distance > SOURCES_AGREE_MM else []


def _couch_notes(moving: Series) -> list[Note]:
    turned = abs(moving.couch_angle) > _STRAIGHT_DEGREES
    notes = [Note("couch_turned", {"degrees": moving.couch_angle})] if turned else []
    if max(abs(moving.couch_pitch), abs(moving.couch_roll)) > _STRAIGHT_DEGREES:
        notes += [Note("couch_tilted", {"pitch": moving.couch_pitch, "roll": moving.couch_roll})]
    return notes
