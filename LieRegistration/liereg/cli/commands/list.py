"""`liereg list`: what an export holds, and what belongs to what."""

import textwrap
from argparse import Namespace

from ...errors import InputError
from ...io.dicom.reg_reader import Registration
from ...io.export import Patient
from ...io.plans import Plan
from ...io.structures import StructureSet
from ...treatment import wording
from ..console import DONE, message, show
from ..exports import patients_of

_Item = StructureSet | Plan | Registration


def run(arguments: Namespace) -> int:
    listings = (
        "\n".join(
            [f"Patient {number}: {patient.name}, ID {patient.id or 'blank'}", *_contents(patient), _course(patient)]
        )
        for number, patient in patients_of(arguments).items()
    )
    show("\n\n".join(listings))
    return DONE


def _contents(patient: Patient) -> list[str]:
    lines = []
    strays: dict[_Item, None] = dict.fromkeys([*patient.structure_sets, *patient.plans, *patient.registrations])
    for series in patient.series:
        kind = "cone-beam, " if patient.is_cone_beam(series) else ""
        lines += [f"  {series.label}: {kind}{series.slices} slices, {series.patient_position or 'no position'}"]
        registrations = [each for each in patient.registrations if series in patient.registered_by(each)[1:]]
        own: list[_Item] = [*patient.structure_sets_of(series), *patient.plans_of(series), *registrations]
        for each in own:
            strays.pop(each, None)
            lines += [_line(each, patient)]
    if strays:
        lines += ["  Without their scans:", *(_line(each, patient) for each in strays)]
    return lines


def _line(item: _Item, patient: Patient) -> str:
    if isinstance(item, StructureSet):
        text = f"{item.description}: {', '.join(item.names) or 'none'}"
    elif isinstance(item, Plan):
        facts = [*item.positions, *(f"isocentre {wording.point(point, 1)}" for point in item.isocentres)]
        text = f"{item.description}: {', '.join(facts) or 'no isocentre'}"
    else:
        text = f"{item.description}" + "".join(f", to {each.label}" for each in patient.registered_by(item)[:1])
    return textwrap.fill(text, 118, initial_indent=" " * 4, subsequent_indent=" " * 6, break_on_hyphens=False)


def _course(patient: Patient) -> str:
    try:
        course = patient.course()
    except InputError as error:
        return textwrap.indent(f"Course: {message(error)}", "  ")
    plan = course.plan.description if course.plan else "no plan"
    return "\n    ".join([f"  Course: {len(course.fractions)} to match to {course.ct.label}; {plan}", *course.notes])
