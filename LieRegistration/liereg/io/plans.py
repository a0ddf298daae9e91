"""What an RTPLAN says about the set-up."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..errors import InputError
from .choices import Ambiguous, called, candidates
from .dicom.headers import Header
from .dicom.objects import RtObject
from .scan import labelled

SAME_POINT_MM = 0.1  # some systems write an isocentre with one decimal
_TREATING = ("", "TREATMENT", "CONTINUATION")

Point = tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Plan(RtObject):
    name: str
    approval: str
    intent: str
    frame: str  # empty if it is left to the structure set
    structure_set_uid: str
    isocentres: tuple[Point, ...]  # of the treatment beams, each once
    positions: tuple[str, ...]  # of the patient in the set-ups that those beams use, each once

    @property
    def description(self) -> str:
        remarks = [word.lower() for word in (self.approval, self.intent) if word in ("REJECTED", "VERIFICATION")]
        return ", ".join([labelled("RTPLAN", self.label or self.name, self.date, self.time), *remarks])

    def agrees_with(self, other: "Plan") -> bool:
        """On the isocentres, and on the patient position where both state one."""
        count = len(distinct((*self.isocentres, *other.isocentres)))
        return (
            len(self.isocentres) == len(other.isocentres) == count and len({self.positions, other.positions} - {()}) < 2
        )


def choose_plan(plans: Sequence[Plan], choice: str | None = None) -> Plan | None:
    """The plan with this label, name or UID. Of plans that agree on the set-up, the latest."""
    matches = in_use(plans if choice is None else plans_called(choice, plans))
    if not matches:
        return None
    if not all(first.agrees_with(second) for first, second in combinations(matches, 2)):
        listing = candidates(matches, plans, plan_names, _with_set_up)
        raise Ambiguous(f"{len(matches)} plans differ in their isocentre or patient position.", "plan", listing)
    return max(reversed(matches), key=lambda plan: (bool(plan.positions), plan.date, plan.time))


def plans_called(choice: str, plans: Sequence[Plan]) -> list[Plan]:
    if matches := called(choice, plans, plan_names):
        return matches
    raise Ambiguous(f"There is no plan {choice!r}.", "plan", candidates(plans, plans, plan_names, _with_set_up))


def in_use(plans: Sequence[Plan]) -> list[Plan]:
    """Without the plans that have no isocentre, were rejected or only verify another, if that leaves any."""
    placed = [plan for plan in plans if plan.isocentres] or list(plans)
    return [plan for plan in placed if plan.approval != "REJECTED" and plan.intent != "VERIFICATION"] or placed


def plan_names(plan: Plan) -> tuple[str, str, str]:
    return plan.label, plan.name, plan.uid


def plan_of(header: Header) -> Plan:
    beams = _treatment_beams(header)
    controls = [
        control
        for beam in beams
        for control in beam.items("ControlPointSequence") + beam.items("IonControlPointSequence")
        if "IsocenterPosition" in control
    ]
    points = [tuple(control.numbers("IsocenterPosition").tolist()) for control in controls]
    if any(len(point) != 3 for point in points):
        raise InputError(f"{header.path} has an IsocenterPosition that is not three numbers. Export it again.")
    setups = header.items("PatientSetupSequence")
    numbers = {beam.number("ReferencedPatientSetupNumber", -1) for beam in beams}
    used = [setup for setup in setups if setup.number("PatientSetupNumber", -2) in numbers] or setups
    positions = {(setup.text("PatientPosition") or setup.text("PatientAdditionalPosition")).upper() for setup in used}
    references = header.items("ReferencedStructureSetSequence")
    return Plan.of(
        header,
        "RTPlan",
        label=header.text("RTPlanLabel"),
        name=header.text("RTPlanName"),
        approval=header.text("ApprovalStatus").upper(),
        intent=header.text("PlanIntent").upper(),
        frame=header.text("FrameOfReferenceUID"),
        structure_set_uid=references[0].text("ReferencedSOPInstanceUID") if references else "",
        isocentres=distinct(points),
        positions=tuple(sorted(positions - {""})),
    )


def distinct(points: Iterable[Point]) -> tuple[Point, ...]:
    kept: list[Point] = []
    for point in dict.fromkeys(points):
        if not kept or np.abs(np.subtract(kept, point)).max(axis=1).min() > SAME_POINT_MM:
            kept.append(point)
    return tuple(kept)


def point_words(point: Point) -> str:
    return "{:.1f} {:.1f} {:.1f}".format(*point)


def _treatment_beams(header: Header) -> list[Header]:
    """Without set-up and imaging beams, which say so or have no monitor units. A plan of nothing else keeps them."""
    beams = header.items("BeamSequence") + header.items("IonBeamSequence")
    beams = [beam for beam in beams if beam.text("TreatmentDeliveryType").upper() in _TREATING] or beams
    stated = [
        beam for beam in header.items("FractionGroupSequence", "ReferencedBeamSequence") if "BeamMeterset" in beam
    ]
    dosed = {beam.number("ReferencedBeamNumber") for beam in stated if beam.number("BeamMeterset") > 0}
    idle = {beam.number("ReferencedBeamNumber") for beam in stated} - dosed
    return [beam for beam in beams if beam.number("BeamNumber", -1) not in idle] or beams


def _with_set_up(plan: Plan) -> str:
    isocentres = (f"isocentre {point_words(point)}" for point in plan.isocentres)
    return ", ".join([plan.description, *isocentres, *plan.positions, f"in {plan.path.name}"])
