"""`liereg course`: every CBCT of an export, as a table and as pages."""

import itertools
import json
from argparse import Namespace
from collections.abc import Collection
from dataclasses import replace

from ...errors import InputError
from ...io.export import CourseFiles, CourseScan
from ...io.export.planning import named_scans
from ...io.volumes import read_series
from ...messages import Note, with_remedy
from ...treatment.course import Course
from ...treatment.dicom_setup import DicomSetup, with_named
from ...treatment.outcome import Outcome, Skipped
from ...treatment.records import as_json, plain, series_json
from ...treatment.statistics import course_statistics, population_statistics
from ..choices import check_combination
from ..console import BAD_INPUT, say
from ..course_folder import CourseFolder, Job
from ..destinations import check_destinations, plan_destinations
from ..exports import courses_of, patients_of, plan_places
from ..rows import run_course
from ..runner import Runner
from ..text import as_table


def run(arguments: Namespace) -> int:
    check_combination(arguments)
    folder = CourseFolder(arguments)
    patients = patients_of(arguments, *plan_places(arguments))
    courses = courses_of(patients, arguments)
    asked = arguments.moving_series or ()
    wanted = {id(series) for files in courses.values() for name in asked for series in named_scans(files.patient, name)}
    jobs = _jobs(arguments, courses, folder, len(patients) > 1)
    jobs = [job for job in jobs if not asked or id(job.scan.series) in wanted or folder.has_matched(job)]
    check_destinations(
        arguments, [replace(job.destinations, report=arguments.report and job.destinations.report) for job in jobs]
    )
    runners: dict[int, Runner] = {}

    def prepared(job: Job) -> tuple[Runner, DicomSetup]:
        dicom, ct = DicomSetup.in_course(courses[job.number], job.scan), job.scan.ct
        if ct and id(ct) not in runners:
            runners.clear()  # one planning CT at a time
            runners[id(ct)] = Runner(arguments, read_series(ct), dicom)
        return runners[id(ct)], dicom

    def match(index: int) -> Outcome:
        job = jobs[index]
        may_keep = (asked or arguments.resume) and id(job.scan.series) not in wanted
        if may_keep and (kept := folder.kept(job)):
            return kept
        runner, dicom = prepared(job)
        if arguments.cbct_rtstruct is not None:
            dicom = with_named(dicom, job.patient, {"cbct": arguments.cbct_rtstruct})
        count = f" ({index + 1} of {len(jobs)})"
        outcome = runner.match(read_series(job.scan.series), dicom, job.destinations, job.scan, count)
        folder.keep(job, outcome)
        return outcome

    if len({id(job.scan.ct) for job in jobs}) == 1:
        prepared(jobs[0])  # what is wrong here would be wrong for every scan
    labels = [f"{job.number} ({job.patient.id})" if arguments.identifiers else str(job.number) for job in jobs]
    course = Course([job.scan for job in jobs], folder.table, patients=labels, words=with_remedy)
    courses = {number: _only(files, {id(job.scan) for job in jobs}) for number, files in courses.items()}
    notes = _notes(patients, courses)
    for note in notes:
        say(f"liereg: note: {note}")
    folder.make(jobs, has_reports=arguments.report is None)
    series = [courses[number].series for number in dict.fromkeys(job.number for job in jobs)]
    try:
        status = run_course(course, match, lambda: _json(course, courses, notes) if arguments.json else _text(course))
    finally:
        try:
            if folder.table is not None and course.is_worth_saving:
                folder.finish(jobs, _by_patient(course), series, notes)
                say(f"Wrote {f'{folder.table} and ' * (course.rows_saved == len(jobs))}{folder.page}")
        except InputError as error:  # it must not hide the table's, which says what was kept
            say(f"liereg: {error}")
            status = BAD_INPUT
    return status if len(courses) == len(patients) else BAD_INPUT


def _jobs(arguments: Namespace, courses: dict[int, CourseFiles], folder: CourseFolder, numbered: bool) -> list[Job]:
    """All scans get their paths, so that each has the same whichever are matched."""
    scans = [(number, scan) for number, files in courses.items() for scan in files.scans]
    planned = plan_destinations(arguments, _names([scan for _, scan in scans]))
    jobs = []
    for (number, scan), paths in zip(scans, planned, strict=True):
        report = paths.report or folder.report(scan, number if numbered else None)
        jobs += [Job(number, courses[number].patient, scan, replace(paths, report=report))]
    return jobs


def _names(scans: list[CourseScan]) -> list[str]:
    """For {name}: digits and hyphens alone, and no two alike."""
    names, counts = [], dict[str, int]()
    for scan in scans:
        name = f"{scan.series.date or 'undated'}-{scan.series.time[:6].partition('.')[0]}"
        counts[name] = counts.get(name, 0) + 1
        names += [f"{name}-{counts[name]}" if counts[name] > 1 else name]
    return names


def _only(files: CourseFiles, matched: set[int]) -> CourseFiles:
    series = (
        each.ignored(Note("not_chosen")) if each.ct and id(each) not in matched else each for each in files.series
    )
    return replace(files, series=tuple(series))


def _notes(patients: Collection[int], courses: dict[int, CourseFiles]) -> list[str]:
    """Without identifiers, for the page."""
    notes = []
    for number in patients:
        own = map(with_remedy, courses[number].notes if number in courses else [Note("course_unclear")])
        notes += [f"Patient {number}: {note}" if len(patients) > 1 else note for note in own]
    return notes


def _by_patient(course: Course) -> list[list[Outcome | Skipped]]:
    return [list(rows) for _, rows in itertools.groupby(course.rows, lambda row: row.patient)]


def _text(course: Course) -> str:
    withheld = (with_remedy(note) for rows in _by_patient(course) for note in course_statistics(rows).notes)
    return "\n".join([as_table(course.rows), *dict.fromkeys(withheld)])


def _json(course: Course, courses: dict[int, CourseFiles], notes: list[str]) -> str:
    statistics = {rows[0].patient: course_statistics(rows) for rows in _by_patient(course)}
    figures = plain({"statistics": statistics, "population": population_statistics(list(statistics.values()))})
    notes = [*notes, *dict.fromkeys(with_remedy(note) for each in statistics.values() for note in each.notes)]
    series = {number: [series_json(each, with_remedy) for each in files.series] for number, files in courses.items()}
    scans = [as_json(row, with_remedy) for row in course.rows]
    return json.dumps({"scans": scans, "notes": notes, **figures, "series": series})
