"""What each series of a patient is taken for, and under which plan."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ...errors import InputError
from ...messages import Note
from ..choices import Ambiguous
from ..plans import Plan, choose_plan, plans_called
from ..scan import Series
from .fractions import ROLES, SAVED_AGAIN, CourseScan, in_fractions, is_phase
from .patient import Patient
from .planning import PlanningScan, named_planning_scan, named_scans, planning_scan_of, planning_scans


@dataclass(frozen=True, eq=False)
class CourseFiles:
    patient: Patient
    series: tuple[CourseScan, ...]  # all of the patient's: the scans in date order, and then the others

    @property
    def scans(self) -> list[CourseScan]:
        """Those to match."""
        return [each for each in self.series if each.role not in ("planning", "ignored")]

    @property
    def notes(self) -> tuple[Note, ...]:
        """These never identify the patient."""
        patient = self.patient
        ignored = Counter(each.why[-1].code for each in self.series if each.role == "ignored" and each.series.slices)
        related = Counter(id(each) for series in patient.series for each, _ in patient.registrations_of(series))
        counts = {"unrelated_regs": sum(related[id(each)] < 2 for each in patient.registrations)}
        counts["unusable_files"] = len(patient.damaged)
        return (
            *patient.notes,
            *(each.why[0] for each in self.series if each.role == "planning" and each.is_guess),
            *(Note("left_out", {"count": count, "why": Note(code)}) for code, count in ignored.items()),
            *(Note(code, {"count": count}) for code, count in counts.items() if count),
        )

    def check_is_clear(self) -> None:
        """Ask for the plan if it is open for every scan."""
        if self.scans and all(len(each.plans) > 1 for each in self.scans):
            choose_plan(self.scans[0].plans)


def course_of(
    patient: Patient,
    ct_choice: str | int | None,
    plan_choice: str | None,
    roles: Mapping[str, str],
    plans: Mapping[str, str],
) -> CourseFiles:
    """See `Patient.course`. Fractions are numbered before the choices of CT and plan leave any out."""
    if unknown := set(roles.values()) - set(ROLES):
        raise InputError(f"A scan's role is one of {', '.join(ROLES)}, not {unknown.pop()!r}.")
    given_roles = {id(each): role for name, role in roles.items() for each in named_scans(patient, name)}
    try:
        given_plans = {
            id(each): plans_called(label, patient.plans)
            for name, label in plans.items()
            for each in named_scans(patient, name)
        }
    except Ambiguous as error:  # it is not the course's plan that is asked for
        raise InputError(str(error)) from error
    ct = None if ct_choice is None else named_planning_scan(patient, ct_choice)
    chosen = [] if plan_choice is None else plans_called(plan_choice, patient.plans)
    planning = planning_scans(patient, ct, [*chosen, *(plan for each in given_plans.values() for plan in each)])
    planning = [each for each in planning if id(each.series) not in given_roles]
    if not planning:
        raise InputError("The planning CT cannot be given another role. Choose another series as the planning CT.")
    if chosen and not any(plan in each.plans for each in planning if ct in (None, each.series) for plan in chosen):
        where = ct.label if ct else "a planning CT of the export"
        raise InputError(f"The plan {plan_choice!r} was not made on {where}. Choose another plan, or add its CT.")

    sorter = _Sorter(patient, planning, chosen)
    found = [sorter.place(each, given_roles.get(id(each)), given_plans.get(id(each))) for each in patient.series]
    found = in_fractions(found, patient)
    wanted = {sorter.number_of(each, plan) for each in planning for plan in chosen if plan in each.plans}
    for index, scan in enumerate(found):
        if scan.ct and ((ct and scan.ct is not ct) or (chosen and scan.plan_number not in wanted)):
            found[index] = scan.ignored(Note("under_another_plan"))
    others = (CourseScan(series, "ignored", (Note("no_slices"),)) for series in patient.other_series)
    return CourseFiles(patient, (*found, *others))


class _Sorter:
    """Places each series by itself. `in_fractions` then looks at those of one day together."""

    def __init__(self, patient: Patient, planning: Sequence[PlanningScan], chosen: Sequence[Plan]) -> None:
        self.patient, self.planning, self.chosen = patient, planning, chosen
        self.machines = {_scanner(series) for series in patient.series if patient.sign_of_treatment(series)}
        self.are_named = any(plan.uid in series.plan_uids for plan in chosen for series in patient.series)
        self.others_frames = {each.frame_of_reference_uid for each in patient.series if each.modality in ("PT", "NM")}
        self.set_ups: list[tuple[PlanningScan, Plan]] = []

    def number_of(self, home: PlanningScan, plan: Plan) -> int:
        """Plans on one CT that agree on the set-up share a number. They are numbered as they are first used."""
        for number, (other_home, other) in enumerate(self.set_ups, 1):
            if other_home is home and plan.agrees_with(other):
                return number
        self.set_ups.append((home, plan))
        return len(self.set_ups)

    def place(self, series: Series, role: str | None, given_plans: list[Plan] | None) -> CourseScan:
        if own := next((each for each in self.planning if each.series is series), None):
            return CourseScan(series, "planning", (own.why,))
        kind, sign = (role, Note("chosen")) if role else self._kind(series)
        if given_plans and not role and kind != "setup":
            kind, sign = "setup", Note("has_a_given_plan")
        scan = CourseScan(series, kind, (sign,))
        if kind == "ignored":
            return scan
        named = given_plans or [plan for plan in self.patient.plans if plan.uid in series.plan_uids]
        home, why = planning_scan_of(series, named, self.patient, self.planning)
        if home is None and role and len(self.planning) == 1:  # the user wants it matched, and `why` stays as a doubt
            home = self.planning[0]
        if home is None:
            return scan.ignored(why or sign)
        plans = [plan for plan in named if plan in (*home.plans, *self.patient.plans_of(home.series))]
        chosen = [plan for plan in home.plans if plan in self.chosen]
        if given_plans:
            why = Note("plan_chosen")
        elif not plans and series.plan_uids and home.plans and (self.are_named or not chosen):
            why = Note("plan_missing")
        elif not plans:
            plans = chosen or home.plans
        try:
            plan = choose_plan(plans)
        except Ambiguous:
            plan, why = None, Note("plan_unclear")
        scan = replace(scan, why=(sign, why) if why else (sign,), ct=home.series, plans=(plan,) if plan else (*plans,))
        return replace(scan, plan_number=self.number_of(home, plan) if plan else None)

    def _kind(self, series: Series) -> tuple[str, Note]:
        """A scan that was taken for a treatment is "setup" until its day is looked at."""
        patient, scanner, cts = self.patient, _scanner(series), [each.series for each in self.planning]
        sign = patient.sign_of_treatment(series)
        same_day = [ct for ct in cts if ct.date == series.date]
        same_frame = [ct for ct in cts if ct.frame_of_reference_uid == series.frame_of_reference_uid]
        if series.slices < 2:
            return "ignored", Note("single_slice_series")
        if sign and not sign.code.startswith("guessed"):
            return "setup", sign
        if series.modality not in ("CT", *(ct.modality for ct in cts)):
            return "ignored", Note("other_modality")
        if any(ct in same_day and (not sign or _scanner(ct) == scanner) for ct in same_frame):
            return "ignored", Note("planning_sitting")
        if sign:
            return "setup", sign
        if (same_frame and is_phase(series)) or any(_scanner(ct) == scanner != "" for ct in same_day):
            return "ignored", Note("planning_sitting")
        if not same_frame and patient.plans_of(series):
            return "ignored", Note("plan_not_in_use")
        if "" < series.date < cts[0].date:
            return "ignored", Note("older_than_the_ct")
        is_matched = series.isocentre or any(patient.registrations_between(ct, series) for ct in cts)
        is_simulator = scanner in map(_scanner, cts)
        if series.frame_of_reference_uid in self.others_frames or (self.machines and scanner not in self.machines):
            return "ignored", Note("guessed_diagnostic")
        if is_matched or (self.machines and not is_simulator):
            return "setup", Note("guessed_by_match" if is_matched else "guessed_by_scanner")
        return ("ignored", Note("guessed_diagnostic")) if self.machines and scanner else ("unknown", Note("no_sign"))


def _scanner(series: Series) -> str:
    return series.scanner.replace(SAVED_AGAIN, "")
