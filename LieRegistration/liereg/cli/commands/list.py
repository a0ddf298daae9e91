"""`liereg list`: what an export holds, and what belongs to what."""

import textwrap
from argparse import Namespace
from collections import Counter

import numpy as np

from ...errors import InputError
from ...io.dicom.reg_reader import Registration
from ...io.export import CourseFiles, CourseScan, Patient
from ...io.export.roles import course_of
from ...io.plans import Plan
from ...io.structures import StructureSet
from ...messages import with_remedy
from ...treatment import wording
from ..console import DONE, message, show
from ..export_options import patients_of

_Item = StructureSet | Plan | Registration


def run(arguments: Namespace) -> int:
    show("\n\n".join(_listing(number, patient, arguments) for number, patient in patients_of(arguments).items()))
    return DONE


def _listing(number: int, patient: Patient, arguments: Namespace) -> str:
    files = CourseFiles(patient, ())
    try:
        files = course_of(patient, arguments.fixed_series, None, dict(arguments.role), dict(arguments.plan_of))
        files.check_is_clear()
        counts = Counter(f"{scan.ct.label}; {_plan_words(scan)}" for scan in files.scans if scan.ct)
        course = [f"Course: {count} to match to {what}" for what, count in counts.items()] or ["Course: none to match"]
        course += [f"  {with_remedy(note)}" for note in files.notes]
    except InputError as error:
        course = [f"Course: {message(error)}"]
    heading = f"Patient {number}: {patient.name}, ID {patient.id or 'blank'}"
    return heading + "\n" + textwrap.indent("\n".join([*_contents(patient, files), *course]), "  ")


def _contents(patient: Patient, files: CourseFiles) -> list[str]:
    lines, places = [], {id(scan.series): scan for scan in files.series}
    strays: dict[_Item, None] = dict.fromkeys([*patient.structure_sets, *patient.plans, *patient.registrations])
    numbers = Counter(series.number for series in patient.series)
    for series in (*patient.series, *patient.other_series):
        facts = f": {series.slices} slices, {series.patient_position or 'no position'}" if series.slices else ""
        is_unnamed = series.slices and (numbers[series.number] > 1 or not series.number)
        lines += [series.label + facts + (f", UID {series.series_uid}" if is_unnamed else "")]
        if scan := places.get(id(series)):
            taken_for = f"{scan.role} ({scan.title}; {_plan_words(scan)})" if scan.ct else scan.role
            lines += [_wrapped(f"Role: {taken_for}. {' '.join(map(with_remedy, scan.why))}")]
        moved = (each for each, entry in patient.registrations_of(series) if not np.allclose(entry.matrix, np.eye(4)))
        matched = patient.registrations_between(scan.ct, series) if scan and scan.ct else ()
        own: list[_Item] = [*patient.structure_sets_of(series), *patient.plans_of(series), *matched, *moved]
        for each in dict.fromkeys(own):
            strays.pop(each, None)
            lines += [_line(each)]
    return lines + (["Without their scans:", *map(_line, strays)] if strays else [])


def _plan_words(scan: CourseScan) -> str:
    return " or ".join(plan.description for plan in scan.plans) or "no plan"


def _line(item: _Item) -> str:
    if isinstance(item, StructureSet):
        return _wrapped(f"{item.description}: {', '.join(item.names) or 'none'}")
    if isinstance(item, Plan):
        facts = [*item.positions, *(f"isocentre {wording.point(point, 1)}" for point in item.isocentres)]
        return _wrapped(f"{item.description}: {', '.join(facts) or 'no isocentre'}")
    return _wrapped(item.description)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 116, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
