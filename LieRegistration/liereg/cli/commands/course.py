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
from ...messages import Note, Refused, with_remedy
from ...treatment.course_table import CourseTable
from ...treatment.dicom_setup import DicomSetup, with_named
from ...treatment.outcome import Outcome, Skipped
from ...treatment.records import as_json, plain, series_json
from ...treatment.statistics import course_statistics, population_statistics
from ..console import BAD_INPUT, say
from ..course_folder import CourseFolder, ScanTask
from ..destinations import check_destinations, plan_destinations
from ..export_options import courses_of, patients_of, plan_places
from ..match_options import check_combination
from ..printout import as_table, trend_table
from ..runner import Runner, run_course


def run(arguments: Namespace) -> int:
    check_combination(arguments)
    folder = CourseFolder(arguments)
    patients = patients_of(arguments, *plan_places(arguments))
    courses = courses_of(patients, arguments)
    asked = arguments.moving_series or ()
    wanted = {id(series) for files in courses.values() for name in asked for series in named_scans(files.patient, name)}
    tasks = _tasks(arguments, courses, folder, len(patients) > 1)
    tasks = [task for task in tasks if not asked or id(task.scan.series) in wanted or folder.has_matched(task)]
    check_destinations(
        arguments, [replace(task.destinations, report=arguments.report and task.destinations.report) for task in tasks]
    )
    runners: dict[int, Runner] = {}

    def prepared(task: ScanTask) -> tuple[Runner, DicomSetup]:
        dicom, ct = DicomSetup.in_course(courses[task.number], task.scan), task.scan.ct
        if ct and id(ct) not in runners:
            runners.clear()  # one planning CT at a time
            runners[id(ct)] = Runner(arguments, read_series(ct), dicom)
        return runners[id(ct)], dicom

    def match(index: int) -> Outcome:
        task = tasks[index]
        is_bystander = bool(asked) and id(task.scan.series) not in wanted  # it stays from an earlier run
        if is_bystander or (arguments.resume and not asked):
            if kept := folder.kept(task, set() if is_bystander else folder.mends):
                return kept
            if is_bystander and folder.mends:
                raise Refused(Note("changed_since_matched"))
        runner, dicom = prepared(task)
        if arguments.cbct_rtstruct is not None:
            dicom = with_named(dicom, task.patient, {"cbct": arguments.cbct_rtstruct})
        count = f" ({index + 1} of {len(tasks)})"
        outcome = runner.match(read_series(task.scan.series), dicom, task.destinations, task.scan, count)
        folder.keep(task, outcome)
        return outcome

    if len({id(task.scan.ct) for task in tasks}) == 1:
        prepared(tasks[0])  # what is wrong here would be wrong for every scan
    labels = [f"{task.number} ({task.patient.id})" if arguments.identifiers else str(task.number) for task in tasks]
    course = CourseTable([task.scan for task in tasks], folder.table, patients=labels, words=with_remedy)
    courses = {number: _only(files, {id(task.scan) for task in tasks}) for number, files in courses.items()}
    notes = _notes(patients, courses)
    for note in notes:
        say(f"liereg: note: {note}")
    folder.make(tasks, has_reports=arguments.report is None)
    series = [courses[number].series for number in dict.fromkeys(task.number for task in tasks)]
    try:
        status = run_course(course, match, lambda: _printed(course, courses, notes, arguments.json))
    finally:
        try:
            if folder.table is not None and course.is_worth_saving:
                folder.finish(tasks, _by_patient(course), series, notes)
                say(f"Wrote {f'{folder.table} and ' * (course.rows_saved == len(tasks))}{folder.page}")
        except InputError as error:  # it must not hide the table's, which says what was kept
            say(f"liereg: {error}")
            status = BAD_INPUT
    return status if len(courses) == len(patients) else BAD_INPUT


def _tasks(
    arguments: Namespace, courses: dict[int, CourseFiles], folder: CourseFolder, numbered: bool
) -> list[ScanTask]:
    """All scans get their paths, so that each has the same whichever are matched."""
    scans = [(number, scan) for number, files in courses.items() for scan in files.scans]
    planned = plan_destinations(arguments, _names([scan for _, scan in scans]))
    tasks = []
    for (number, scan), paths in zip(scans, planned, strict=True):
        report = paths.report or folder.report(scan, number if numbered else None)
        tasks += [ScanTask(number, courses[number].patient, scan, replace(paths, report=report))]
    return tasks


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


def _by_patient(course: CourseTable) -> list[list[Outcome | Skipped]]:
    return [list(rows) for _, rows in itertools.groupby(course.rows, lambda row: row.patient)]


def _printed(course: CourseTable, courses: dict[int, CourseFiles], notes: list[str], is_json: bool) -> str:
    statistics = {rows[0].patient: course_statistics(rows) for rows in _by_patient(course)}
    withheld = dict.fromkeys(with_remedy(note) for each in statistics.values() for note in each.notes)
    if not is_json:
        return "\n".join(filter(None, [as_table(course.rows), trend_table(statistics), *withheld]))
    figures = plain({"statistics": statistics, "population": population_statistics(list(statistics.values()))})
    series = {number: [series_json(each, with_remedy) for each in files.series] for number, files in courses.items()}
    scans = [as_json(row, with_remedy) for row in course.rows]
    return json.dumps({"scans": scans, "notes": [*notes, *withheld], **figures, "series": series})
