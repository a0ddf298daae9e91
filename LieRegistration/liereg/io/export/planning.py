"""The planning scans of an export, and the one that each other scan belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError
from ...messages import Note
from ..choices import Ambiguous, called, candidates
from ..dicom.reg_reader import RegisteredScan
from ..dicom.series import series_names
from ..plans import Plan, in_use
from ..scan import Series
from .patient import Patient


@dataclass(frozen=True, eq=False)
class PlanningScan:
    series: Series
    plans: list[Plan]  # those in use
    why: Note

    @property
    def ready(self) -> tuple[str, str]:
        """The date and time from which it can have been treated on."""
        made = min(((plan.date, plan.time) for plan in self.plans), default=("", ""))
        return max(made, (self.series.date, self.series.time))


def planning_scans(patient: Patient, chosen: Series | None, chosen_plans: Sequence[Plan]) -> list[PlanningScan]:
    """In date order: the scans with plans, or else the one with structures, or else the earliest CT."""
    volumes = [series for series in patient.series if series.slices > 1]
    if not volumes:
        raise InputError("The export holds no scan of this patient with more than one slice. Add the planning CT.")
    found: dict[int, PlanningScan] = {}
    standing_in = patient.plans_of(chosen, or_in_its_frame=True) if chosen else ()
    for plan in dict.fromkeys([*in_use(patient.plans), *chosen_plans]):
        drawn_on, in_frame = patient.planned_on(plan)
        possible = (each for each in in_frame if plan in patient.plans_of(each, or_in_its_frame=True))
        scans, why = drawn_on or [each for each in possible if not patient.sign_of_treatment(each)], "has_the_plan"
        if chosen and plan in standing_in:
            scans, why = [chosen], "chosen"
        elif len(scans) > 1:
            scans, why = _likeliest(patient, scans), "guessed_in_the_plans_frame"
        if scans:
            series = scans[0] if chosen else _only(patient, scans)
            found.setdefault(id(series), PlanningScan(series, [], Note(why))).plans.append(plan)
    if chosen and id(chosen) not in found:
        return [PlanningScan(chosen, in_use(standing_in), Note("chosen"))]
    if planned := [found[id(series)] for series in patient.series if id(series) in found]:
        treated_on = (each for each in planned if each.series is chosen or _was_treated_on(each, planned[0], patient))
        return list(treated_on) or planned[:1]
    scans = [series for series in volumes if not patient.sign_of_treatment(series)]
    if not scans:
        raise _question("The export seems to hold CBCTs and no planning CT. Add it, or name a scan.", patient, volumes)
    series = _only(patient, _likeliest(patient, scans))
    return [PlanningScan(series, [], Note("has_structures" if _is_contoured(patient, series) else "guessed_earliest"))]


def planning_scan_of(
    series: Series, plans: Sequence[Plan], patient: Patient, planning: Sequence[PlanningScan]
) -> tuple[PlanningScan | None, Note | None]:
    """By the `plans` that it was taken for, else by its REGs or its frame, else by its date; and which it was."""
    if plans:
        homes = [each for each in planning if plans[0] in (*each.plans, *patient.plans_of(each.series))]
        if homes or planning[0].plans or planning[0].why.code != "chosen":
            return (homes[0], None) if homes else (None, Note("plan_without_its_ct"))
    regs = (registration for registration, _ in patient.registrations_of(series))
    listed = {uid for registration in regs for entry in registration.entries for uid in entry.images}
    tied = [each for each in planning if patient.registrations_between(each.series, series)]
    tied = [each for each in tied if listed & each.series.instance_uids] or tied  # two CTs may share a frame
    tied = tied or [each for each in planning if each.series.frame_of_reference_uid == series.frame_of_reference_uid]
    if len(tied) == 1:
        return tied[0], Note("tied_to_its_ct") if len(planning) > 1 else None
    if not tied and any(_leads_out(patient, series, each.entries) for each, _ in patient.registrations_of(series)):
        return None, Note("matched_to_another_ct")
    possible = [each for each in tied or planning if not _is_older(series, each.series, patient)]
    if not possible:  # without a plan there is no couch shift to get wrong
        return (None, Note("older_than_the_ct")) if planning[0].plans else (planning[0], None)
    if len(possible) == 1:
        return possible[0], Note("older_than_the_replan") if len(planning) > 1 else None
    days = [each.series.date for each in possible]
    if not (series.date and all(days)) or len(set(days)) < len(days):  # two sites may be scanned on one day
        return None, Note("ct_unclear")
    ready = [each for each in possible if each.ready <= (series.date, series.time or "9")]
    if any(plan.approval == "APPROVED" for each in ready for plan in each.plans):
        while all(plan.approval == "UNAPPROVED" for plan in ready[-1].plans):  # a replan that was only tried
            ready.pop()
    return ready[-1] if ready else possible[0], Note("guessed_ct_by_date")


def named_scans(patient: Patient, choice: str | int, subject: str = "") -> list[Series]:
    if matches := called(choice, patient.series, series_names):
        return matches
    raise _question(f"There is no scan called {str(choice)!r}.", patient, patient.series, subject)


def named_planning_scan(patient: Patient, choice: str | int) -> Series:
    return _only(patient, named_scans(patient, choice, "ct"))


def _was_treated_on(scan: PlanningScan, first: PlanningScan, patient: Patient) -> bool:
    """A plan on a CBCT mostly serves to calculate that day's dose. A name alone does not make a replan's CT one."""
    sign, uids = patient.sign_of_treatment(scan.series), {plan.uid for plan in scan.plans}
    if sign is None or (sign.code == "guessed_by_name" and scan.series.scanner == first.series.scanner):
        return True
    return any(uids & set(other.plan_uids) for other in patient.series if other is not scan.series)


def _is_older(series: Series, ct: Series, patient: Patient) -> bool:
    """Times count only if the export has several dates: an anonymiser may have given all scans the same."""
    if series.date == ct.date and series.time.strip("0."):
        return series.time < ct.time[: len(series.time)] and any(each.date != ct.date for each in patient.series)
    return "" < series.date < ct.date


def _leads_out(patient: Patient, series: Series, entries: Sequence[RegisteredScan]) -> bool:
    """Whether a REG takes the scan into the frame of a scan that is not in the export."""
    others = (entry for entry in entries if entry.frame not in ("", series.frame_of_reference_uid))
    return any(not (patient.in_frame(entry.frame) or patient.with_images(entry.images)) for entry in others)


def _is_contoured(patient: Patient, series: Series) -> bool:
    return any(each.has_volumes for each in patient.structure_sets_of(series))


def _likeliest(patient: Patient, scans: list[Series]) -> list[Series]:
    """Several, if dates cannot tell: the phases and reconstructions of one sitting differ in time by chance."""
    contoured = [series for series in scans if _is_contoured(patient, series)]
    scans = [series for series in contoured or scans if series.modality == "CT"] or contoured or scans
    first = scans[0]
    tied = [series for series in scans if series.date in (first.date, "")]
    if first.date and first.time and len({series.frame_of_reference_uid for series in tied}) == len(tied):
        tied = [series for series in tied if series.time in (first.time, "") or not series.date]
    return scans if contoured else tied


def _only(patient: Patient, scans: list[Series]) -> Series:
    if len(scans) > 1:
        raise _question(f"{len(scans)} series may be the planning CT.", patient, scans)
    return scans[0]


def _question(problem: str, patient: Patient, scans: Sequence[Series], subject: str = "ct") -> Ambiguous:
    def label(series: Series) -> str:
        return "; ".join([series.label, *(plan.description for plan in patient.plans_of(series))])

    return Ambiguous(problem, subject, candidates(scans, patient.series, series_names, label))
