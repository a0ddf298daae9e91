"""Telling the planning CT from the CBCTs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError
from ..choices import Ambiguous, called, candidates
from ..dicom.reg_reader import Registration
from ..dicom.series import series_names
from ..plans import Plan, choose_plan, in_use, plans_called, plans_on
from ..scan import Series
from ..structures import StructureSet
from .patient import Patient


@dataclass(frozen=True)
class FractionFiles:
    cbct: Series
    structure_sets: tuple[StructureSet, ...]
    registrations: tuple[Registration, ...]  # between this CBCT and the planning CT, oldest first


@dataclass(frozen=True)
class CourseFiles:
    ct: Series
    plan: Plan | None
    structure_sets: tuple[StructureSet, ...]  # the plan's own, or else all on the CT
    fractions: tuple[FractionFiles, ...]  # in date order
    notes: tuple[str, ...]  # these never identify the patient


def course_of(patient: Patient, ct_choice: str | int | None, plan_choice: str | None) -> CourseFiles:
    plans = list(patient.plans)
    if plan_choice is not None:
        plans = plans_called(plan_choice, plans)
    ct, notes = _planning_scan(patient, in_use(plans)) if ct_choice is None else (_named_scan(patient, ct_choice), [])
    plans = plans_on(ct, plans, patient.structure_sets, or_in_its_frame=True)
    if plan_choice is not None and not plans:
        raise InputError(f"The plan {plan_choice!r} was not made on {ct.label}. Choose another plan, or add its CT.")
    plan = choose_plan(plans)
    planned = tuple(each for each in patient.structure_sets if plan and each.uid == plan.structure_set_uid != "")

    machines = {series.scanner for series in patient.series if patient.is_cone_beam(series)}
    fractions, left_out = [], Counter[str]()
    for series in patient.series:
        if series is not ct:
            registrations = tuple(each for each in patient.registrations if _relates(patient, each, ct, series))
            if reason := _why_no_fraction(patient, series, ct, machines, bool(registrations)):
                left_out[reason] += 1
            else:
                fractions.append(FractionFiles(series, patient.structure_sets_of(series), registrations))
    notes += [f"Series left out because they {reason}: {count}." for reason, count in left_out.items()]
    unused = set(patient.registrations).difference(*(fraction.registrations for fraction in fractions))
    if unrelated := sum(len(patient.registered_by(each)) < 2 for each in unused):
        notes.append(f"REGs left out because they list scans that are not in the export: {unrelated}.")
    if patient.unread:
        notes.append(f"Files of the export that could not be used: {patient.unread}.")
    return CourseFiles(ct, plan, planned or patient.structure_sets_of(ct), tuple(fractions), tuple(notes))


def _planning_scan(patient: Patient, plans: list[Plan]) -> tuple[Series, list[str]]:
    """The scan with the plan, or else the one with the structures, or else the earliest CT."""
    volumes = [series for series in patient.series if series.slices > 1]
    if not volumes:
        raise InputError("The export holds no scan of this patient with more than one slice. Add the planning CT.")
    planned = [series for series in volumes if set(plans) & set(patient.plans_of(series))]
    matches = [series for series in planned or volumes if not patient.is_cone_beam(series)] or planned
    if not matches:
        raise _question("The export seems to hold CBCTs and no planning CT. Add it, or name a scan.", patient, volumes)
    notes = []
    # Scans that share a frame also share a plan whose structure set is missing.
    if not planned or not (_set_is_known(patient, plans) or len(_frames(matches)) > 1):
        contoured = [s for s in matches if any(each.has_volumes for each in patient.structure_sets_of(s))]
        matches = contoured or matches
        matches = [series for series in matches if series.modality == "CT"] or matches
        if not contoured and (len(matches) > 1 or not planned):
            matches = _earliest(matches)
            notes.append("No plan or structure set shows which scan is the planning CT. The earliest was taken.")
    if len(matches) > 1:
        raise _question(f"{len(matches)} series may be the planning CT.", patient, matches)
    return matches[0], notes


def _named_scan(patient: Patient, choice: str | int) -> Series:
    matches = called(choice, patient.series, series_names)
    if len(matches) != 1:
        raise _question(f"There are {len(matches)} series called {str(choice)!r}.", patient, matches or patient.series)
    return matches[0]


def _earliest(scans: list[Series]) -> list[Series]:
    """Several, if dates cannot tell: the phases and reconstructions of one sitting differ in time by chance."""
    first = scans[0]
    tied = [series for series in scans if series.date in (first.date, "")]
    if first.date and first.time and len(_frames(tied)) == len(tied):
        return [series for series in tied if series.time in (first.time, "") or not series.date]
    return tied


def _question(problem: str, patient: Patient, scans: Sequence[Series]) -> Ambiguous:
    def label(series: Series) -> str:
        return "; ".join([series.label, *(plan.description for plan in patient.plans_of(series))])

    return Ambiguous(problem, "ct", candidates(scans, patient.series, series_names, label))


def _frames(scans: list[Series]) -> set[str]:
    return {series.frame_of_reference_uid for series in scans}


def _set_is_known(patient: Patient, plans: list[Plan]) -> bool:
    known = {each.uid for each in patient.structure_sets if each.series_uids}
    return all(plan.structure_set_uid in known for plan in plans)


def _relates(patient: Patient, registration: Registration, ct: Series, cbct: Series) -> bool:
    moving = patient.entry_of(cbct, registration)
    in_frame = [entry for entry in registration.entries if entry.frame == ct.frame_of_reference_uid != ""]
    fixed = patient.entry_of(ct, registration)
    if fixed is None and len(in_frame) == 1 and cbct.frame_of_reference_uid != ct.frame_of_reference_uid:
        fixed = in_frame[0]  # it may list another phase of the planning CT
    return moving is not None and fixed is not None and moving is not fixed


def _why_no_fraction(patient: Patient, series: Series, ct: Series, machines: set[str], registered: bool) -> str:
    """Empty for a scan that is taken as a fraction. `machines` are the scanners of those that surely are."""
    if series.slices < 2:
        return "are single slices"
    if series.modality not in ("CT", ct.modality):
        return "are of another modality"
    if not patient.is_cone_beam(series):
        own_frame = series.frame_of_reference_uid != ct.frame_of_reference_uid
        if patient.plans_of(series) and (own_frame or _set_is_known(patient, list(patient.plans_of(series)))):
            return "have a plan of their own"
        same_sitting = series.date == ct.date and not own_frame
        rescan = machines and ct.scanner not in machines and not registered
        if series.scanner == ct.scanner != "" and (same_sitting or rescan):
            return "are from the planning CT's scanner"
        if series.date and series.date < ct.date:
            return "are older than the planning CT"
    if not registered:
        others = [other for other in patient.series if other not in (ct, series) and patient.plans_of(other)]
        for other in others:
            if any(_relates(patient, each, other, series) for each in patient.registrations):
                return "were matched to another planning CT"
    return ""
