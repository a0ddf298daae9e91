"""The patients and courses that the options choose from an export."""

import os
from argparse import Namespace

from ..errors import InputError
from ..io.export import CourseFiles, Patient, index_export, patient_around
from ..io.export.planning import named_scans
from ..io.plans import choose_plan
from .console import message, progress, say
from .match_options import is_given
from .shape_options import watched_file
from .start_options import start_file

_OF_ONE_CT = ("box", "mask", "target_point", "target_mask", "watch_point", "plan_isocentre")
_MOST_NOTES = 5


def patients_of(arguments: Namespace, *more_places: str) -> dict[int, Patient]:
    """By their number in the export, which stands for them wherever identifiers are left out."""
    with progress("Reading the headers", arguments.quiet) as advance:
        export = index_export(
            [*arguments.exports, *more_places],
            lambda done, total: advance(
                done / max(total, 1), f"{done if done == total else done - done % 1000} of {total} files"
            ),
        )
    for note in export.notes[:_MOST_NOTES]:
        say(f"liereg: note: {note}")
    if len(export.notes) > _MOST_NOTES:
        say(f"liereg: and {len(export.notes) - _MOST_NOTES} more notes on the export's files.")
    scanned = [patient for patient in export.patients if patient.series]
    chosen = scanned if scanned and arguments.patient is None else [export.patient(arguments.patient)]
    return {number: patient for number, patient in enumerate(scanned, 1) if patient in chosen}


def plan_places(arguments: Namespace) -> list[str]:
    """An export holds its plans already, so --plan may also be the label of one."""
    return [arguments.plan] if arguments.plan is not None and os.path.exists(arguments.plan) else []


def courses_of(patients: dict[int, Patient], arguments: Namespace) -> dict[int, CourseFiles]:
    """One unclear patient does not stop the others."""
    is_of_one_ct = is_given(arguments, *_OF_ONE_CT) or start_file(arguments) or any(map(watched_file, arguments.watch))
    if len(patients) > 1 and is_of_one_ct:
        raise InputError("A point, box, mask or starting pose belongs to one patient. Choose one with --patient.")
    if len(patients) > 1 and is_given(arguments, "role", "plan_of"):
        raise InputError("Series numbers repeat between patients. With --role or --plan-of, give --patient too.")
    courses = {}
    for number, patient in patients.items():
        try:
            courses[number] = _course_of(patient, arguments)
        except InputError as error:
            if len(patients) == 1:
                raise
            say(f"liereg: skipped patient {number} (--patient {patient.id}): {message(error)}")
    if not courses:
        raise InputError("No patient has a course to match. `liereg list` shows what the export holds.")
    if is_of_one_ct and len({id(scan.ct) for files in courses.values() for scan in files.scans}) > 1:
        raise InputError(
            "A point, box, mask or starting pose belongs to one planning CT. Choose it with --fixed-series."
        )
    return courses


def _course_of(patient: Patient, arguments: Namespace) -> CourseFiles:
    choice = arguments.plan if arguments.plan_label is None else arguments.plan_label
    if places := plan_places(arguments):
        if (plan := choose_plan(patient_around([], places).plans, arguments.plan_label)) is None:
            raise InputError(f"{arguments.plan} holds no RTPLAN. Give the right file.")
        choice = plan.uid
    roles, plans = dict(arguments.role), dict(arguments.plan_of)
    files = patient.course(arguments.fixed_series, choice, roles=roles, plans=plans)
    # A scan that is asked for is matched, whatever it was taken for.
    wanted = {id(series) for name in arguments.moving_series or () for series in named_scans(patient, name)}
    if extra := {
        each.series.series_uid: "unknown"
        for each in files.series
        if each.role == "ignored" and id(each.series) in wanted
    }:
        files = patient.course(arguments.fixed_series, choice, roles=extra | roles, plans=plans)
    if not any(id(scan.series) in wanted or not wanted for scan in files.scans):
        raise InputError(
            "There is no CBCT to match to the planning CT. `liereg list` says what each series is taken for."
        )
    return files
