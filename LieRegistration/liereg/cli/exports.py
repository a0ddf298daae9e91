"""The patients and courses that the options choose from an export."""

import os
from argparse import Namespace
from dataclasses import replace

from ..errors import InputError
from ..io.choices import called
from ..io.dicom.series import series_names
from ..io.export import CourseFiles, Patient, index_export
from ..io.plans import choose_plan, find_plans
from .console import progress, say


def patients_of(arguments: Namespace, *more_places: str) -> dict[int, Patient]:
    """By their number in the export, which stands for them wherever identifiers are left out."""
    with progress("Reading the headers", arguments.quiet) as advance:
        export = index_export(
            [*arguments.exports, *more_places], lambda done, total: advance(done / max(total, 1), "files")
        )
    for note in export.notes:
        say(f"liereg: note: {note}")
    scanned = [patient for patient in export.patients if patient.series]
    chosen = scanned if scanned and arguments.patient is None else [export.patient(arguments.patient)]
    return {number: patient for number, patient in enumerate(scanned, 1) if patient in chosen}


def plan_places(arguments: Namespace) -> list[str]:
    """An export holds its plans already, so --plan may also be the label of one."""
    return [arguments.plan] if arguments.plan is not None and os.path.exists(arguments.plan) else []


def course_of(patient: Patient, arguments: Namespace) -> CourseFiles:
    choice = arguments.plan if arguments.plan_label is None else arguments.plan_label
    if places := plan_places(arguments):
        if (plan := choose_plan(find_plans(None, places), arguments.plan_label)) is None:
            raise InputError(f"{arguments.plan} holds no RTPLAN. Give the right file.")
        choice = plan.uid
    course = patient.course(arguments.fixed_series, choice)
    for note in course.notes:
        say(f"liereg: note: {note}")
    if not course.fractions:
        raise InputError("There is no CBCT to match to the planning CT. `liereg list` shows what the export holds.")
    wanted = []
    for name in arguments.moving_series or ():
        found = called(name, course.fractions, lambda each: series_names(each.cbct))
        if not found:
            raise InputError(f"The course has no CBCT called {name!r}. `liereg list` shows what the export holds.")
        wanted += found
    return replace(course, fractions=tuple(each for each in course.fractions if each in wanted)) if wanted else course
