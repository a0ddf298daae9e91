"""`liereg course`: every CBCT of an export, as a table and as pages."""

import itertools
import json
import os
from argparse import Namespace
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from ...io.export import CourseFiles
from ...io.volumes import read_series
from ...messages import with_remedy
from ...treatment.course import Course
from ...treatment.export import read_fraction
from ...treatment.outcome import Outcome, Skipped
from ...treatment.records import as_json, plain
from ...treatment.stated import read_setup
from ...treatment.statistics import course_statistics, population_statistics
from ..choices import check_combination
from ..console import BAD_INPUT, say
from ..destinations import check_output, make_folder, plan_destinations
from ..exports import courses_of, patients_of, plan_places
from ..fractions import Fractions
from ..rows import run_course
from ..text import as_table


def run(arguments: Namespace) -> int:
    check_combination(arguments)
    table = arguments.csv if arguments.csv is not None or arguments.json else _unused_table()
    if table is not None:
        check_output(table, (".csv",))
        check_output(_page_of(table), (".html",))
    patients = patients_of(arguments, *plan_places(arguments))
    courses = courses_of(patients, arguments)
    scans = [(patient, each) for patient, files in courses.items() for each in files.fractions]
    prepared: dict[int, Fractions] = {}

    def fractions_of(patient: int) -> Fractions:
        if patient not in prepared:
            prepared.clear()  # one planning CT at a time
            files = courses[patient]
            prepared[patient] = Fractions(arguments, read_series(files.ct), [s.path for s in files.structure_sets])
        return prepared[patient]

    def match(index: int) -> Outcome:
        patient, files = scans[index]
        fractions, fraction = fractions_of(patient), read_fraction(courses[patient], files)
        if arguments.cbct_rtstruct is not None:
            named = read_setup(None, files.cbct, named={"cbct": arguments.cbct_rtstruct})
            fraction = replace(fraction, stated=replace(fraction.stated, cbct=named.cbct, unreadable={}))
        return fractions.match(fraction, planned[index], f" ({index + 1} of {len(scans)})")

    if len(courses) == 1:
        fractions_of(scans[0][0])  # what is wrong here would be wrong for every scan
    planned = plan_destinations(arguments, [f"{each.cbct.date}-{each.cbct.time[:6]}" for _, each in scans])
    if table is not None and arguments.report is None:
        planned = [
            replace(each, report=path) for each, path in zip(planned, _report_paths(table, courses), strict=True)
        ]
    course = Course(
        [each.cbct.label for _, each in scans],
        table,
        dates=[each.cbct.date for _, each in scans],
        patients=[f"{n} ({patients[n].id})" if arguments.identifiers else str(n) for n, _ in scans],
        words=with_remedy,
    )
    notes = _left_out(patients, courses)
    for note in notes:
        say(f"liereg: note: {note}")
    try:
        status = run_course(course, match, lambda: _json(course, notes) if arguments.json else as_table(course.rows))
    finally:
        if table is not None and course.is_worth_saving:
            _write_page(_page_of(table), course, [each.report for each in planned], notes, arguments.identifiers)
    return status if len(courses) == len(patients) else BAD_INPUT


def _left_out(patients: Collection[int], courses: dict[int, CourseFiles]) -> list[str]:
    """Without identifiers, for the page."""
    notes = []
    for number in patients:
        own = courses[number].notes if number in courses else ["The course is unclear, and was left out."]
        notes += [f"Patient {number}: {note}" if len(patients) > 1 else note for note in own]
    return notes


def _unused_table() -> str:
    """Another course may have been run in this folder."""
    stems = (f"liereg-course-{number}".removesuffix("-1") for number in itertools.count(1))
    return next(f"{stem}.csv" for stem in stems if not any(map(os.path.exists, (f"{stem}.csv", f"{stem}.html"))))


def _page_of(table: str) -> str:
    return str(Path(table).with_suffix(".html"))


def _report_paths(table: str, courses: dict[int, CourseFiles]) -> list[str]:
    """By number alone, since the page names them."""
    folder = make_folder(f"{Path(table).with_suffix('')}-reports")
    paths = [
        str(folder / f"{f'patient-{patient}-' if len(courses) > 1 else ''}fraction-{number:02}.html")
        for patient, files in courses.items()
        for number in range(1, len(files.fractions) + 1)
    ]
    for path in paths:
        check_output(path, (".html",))
    return paths


def _by_patient(course: Course) -> list[list[Outcome | Skipped]]:
    return [list(rows) for _, rows in itertools.groupby(course.rows, lambda row: row.patient)]


def _json(course: Course, notes: list[str]) -> str:
    statistics = {rows[0].patient: course_statistics(rows) for rows in _by_patient(course)}
    figures = plain({"statistics": statistics, "population": population_statistics(list(statistics.values()))})
    return json.dumps({"scans": [as_json(row, with_remedy) for row in course.rows], "notes": notes, **figures})


def _write_page(page: str, course: Course, reports: list[str | None], notes: list[str], identifiers: bool) -> None:
    from ...report import write_course_page  # it loads Pillow

    def link(row: Outcome | Skipped) -> str | None:
        written = set(reports).intersection(row.written) if isinstance(row, Outcome) else ()
        return next((Path(os.path.relpath(str(path), Path(page).parent)).as_posix() for path in written), None)

    courses = _by_patient(course)
    links = [list(map(link, rows)) for rows in courses]
    write_course_page(page, courses, links, notes=notes, identifiers=identifiers, words=with_remedy)
    say(f"Wrote {course.table} and {page}")
