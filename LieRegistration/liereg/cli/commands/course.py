"""`liereg course`: every CBCT of an export, as a table and as pages."""

import itertools
import json
import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ...io.export import CourseFiles
from ...io.volumes import read_series
from ...treatment.course import Course
from ...treatment.export import read_fraction
from ...treatment.outcome import Outcome, Refusal
from ...treatment.records import as_json, plain
from ...treatment.stated import read_setup
from ...treatment.statistics import course_statistics, population_statistics
from ..choices import check_combination, is_given
from ..console import BAD_INPUT, DONE, say
from ..destinations import check_output, make_folder, plan_destinations
from ..exports import course_of, patients_of, plan_places
from ..fractions import Fractions
from ..remedies import message, words
from ..rows import run_course
from ..start import start_file
from ..text import as_table

_OF_ONE_PATIENT = ("box", "mask", "target_point", "target_mask", "plan_isocentre")


def run(arguments: Namespace) -> int:
    check_combination(arguments)
    table = arguments.csv if arguments.csv is not None or arguments.json else _unused_table()
    if table is not None:
        check_output(table, (".csv",))
        check_output(_page_of(table), (".html",))
    courses, status = _courses(arguments)
    scans = [(patient, each) for patient, files in courses.items() for each in files.fractions]
    prepared: dict[str, Fractions] = {}

    def fractions_of(patient: str) -> Fractions:
        if patient not in prepared:
            prepared.clear()  # one planning CT at a time
            files = courses[patient]
            prepared[patient] = Fractions(arguments, read_series(files.ct), [s.path for s in files.structure_sets])
        return prepared[patient]

    def match(index: int) -> Outcome:
        patient, files = scans[index]
        fraction = read_fraction(courses[patient], files)
        if arguments.cbct_rtstruct is not None:
            named = read_setup(None, files.cbct, named={"cbct": arguments.cbct_rtstruct})
            fraction = replace(fraction, stated=replace(fraction.stated, cbct=named.cbct, unreadable={}))
        return fractions_of(patient).match(fraction, planned[index], f" ({index + 1} of {len(scans)})")

    if len(courses) == 1:
        fractions_of(scans[0][0])  # what is wrong here would be wrong for every scan
    reports = _report_paths(table, courses) if table is not None and arguments.report is None else None
    planned = plan_destinations(arguments, [f"{each.cbct.date}-{each.cbct.time[:6]}" for _, each in scans], reports)
    course = Course(
        [each.cbct.label for _, each in scans],
        table,
        dates=[each.cbct.date for _, each in scans],
        patients=[patient for patient, _ in scans],
        words=words,
    )
    try:
        return max(
            status, run_course(course, match, lambda: _json(course) if arguments.json else as_table(course.rows))
        )
    finally:
        if table is not None and course.is_worth_saving:
            _write_page(_page_of(table), course, [each.report for each in planned], arguments.identifiers)


def _courses(arguments: Namespace) -> tuple[dict[str, CourseFiles], int]:
    """By the patient's number or ID, and the exit status so far. One unclear patient does not stop the others."""
    patients = patients_of(arguments, *plan_places(arguments))
    if len(patients) > 1 and (is_given(arguments, *_OF_ONE_PATIENT) or start_file(arguments)):
        raise InputError("A point, box, mask or starting pose belongs to one patient. Choose one with --patient.")
    courses = {}
    for number, patient in patients.items():
        try:
            courses[f"{number} ({patient.id})" if arguments.identifiers else str(number)] = course_of(
                patient, arguments
            )
        except InputError as error:
            if len(patients) == 1:
                raise
            say(f"liereg: skipped patient {number} (--patient {patient.id}): {message(error)}")
    if not courses:
        raise InputError("No patient has a course to match. `liereg list` shows what the export holds.")
    return courses, DONE if len(courses) == len(patients) else BAD_INPUT


def _unused_table() -> str:
    """Another course may have been run in this folder."""
    stems = (f"liereg-course-{number}".removesuffix("-1") for number in itertools.count(1))
    return next(f"{stem}.csv" for stem in stems if not any(map(os.path.exists, (f"{stem}.csv", f"{stem}.html"))))


def _page_of(table: str) -> str:
    return str(Path(table).with_suffix(".html"))


def _report_paths(table: str, courses: dict[str, CourseFiles]) -> list[str]:
    """By number alone, since the page names them."""
    folder = make_folder(f"{Path(table).with_suffix('')}-reports")
    return [
        str(folder / f"{f'patient-{patient}-' if len(courses) > 1 else ''}fraction-{number:02}.html")
        for patient, files in enumerate(courses.values(), 1)
        for number in range(1, len(files.fractions) + 1)
    ]


def _by_patient(course: Course) -> list[list[Outcome | Refusal]]:
    return [list(rows) for _, rows in itertools.groupby(course.rows, lambda row: row.patient)]


def _json(course: Course) -> str:
    statistics = {rows[0].patient: course_statistics(rows) for rows in _by_patient(course)}
    figures = plain({"statistics": statistics, "population": population_statistics(list(statistics.values()))})
    return json.dumps({"scans": [as_json(row, words) for row in course.rows], **figures})


def _write_page(page: str, course: Course, reports: list[str | None], identifiers: bool) -> None:
    from ...report import write_course_page  # it loads Pillow

    links = iter(
        Path(os.path.relpath(path, Path(page).parent)).as_posix()
        if path in getattr(row, "written", ()) and path
        else None
        for row, path in zip(course.rows, reports, strict=True)
    )
    courses = _by_patient(course)
    write_course_page(
        page, courses, [[next(links) for _ in rows] for rows in courses], identifiers=identifiers, words=words
    )
    say(f"Wrote {course.table} and {page}")
