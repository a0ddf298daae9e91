"""`liereg register`: one moving scan, or several."""

import json
import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ...io.choices import Ambiguous
from ...io.dicom.folders import is_collection
from ...io.files import suffix_of
from ...io.scan import Scan
from ...io.volumes import read_scan
from ...messages import with_remedy
from ...parallel import together
from ...treatment.course_table import CourseTable
from ...treatment.dicom_setup import DicomSetup, read_setup
from ...treatment.outcome import Outcome
from ...treatment.records import as_json
from ..console import show
from ..destinations import check_destinations, plan_destinations
from ..match_options import check_combination, is_given, named_places
from ..printout import as_text
from ..runner import Runner, run_course, say_problems, status_of_row
from ..typed import warn_of_repeat


def run(arguments: Namespace) -> int:
    paths = arguments.moving
    planned = plan_destinations(arguments, list(map(_stem, paths)))
    check_destinations(arguments, planned, [arguments.fixed, *paths])
    check_combination(arguments)
    series = _series_of_each(paths, arguments.moving_series)
    course = CourseTable(paths, arguments.csv, words=with_remedy)

    def read_moving(index: int) -> Scan:
        return _read(paths[index], series[index], "--moving-series")

    def match(index: int, moving: Scan) -> Outcome:
        if _is_same(runner.fixed, moving):
            raise InputError(f"{moving.name} is the fixed scan itself. Give two different scans.")
        related = _roots(arguments, runner.fixed, moving)
        dicom = read_setup(runner.fixed.series, moving.series, related=related, named=named_places(arguments))
        return runner.match(moving, dicom, planned[index])

    if len(paths) > 1:
        runner = _prepared(arguments)
        return run_course(course, lambda index: match(index, read_moving(index)), lambda: _printed(course, arguments))
    runner, moving = together(lambda: _prepared(arguments), lambda: read_moving(0))
    outcome = match(0, moving)
    course.add(outcome)
    say_problems(outcome)
    try:
        show(json.dumps(as_json(outcome, with_remedy)) if arguments.json else as_text(outcome))
    finally:
        course.save()
    return status_of_row(outcome)


def _prepared(arguments: Namespace) -> Runner:
    fixed = _read(arguments.fixed, arguments.fixed_series, "--fixed-series")
    needs_sets = is_given(arguments, "structure", "target", "watch") and arguments.rtstruct is None
    dicom = read_setup(fixed.series, None, related=_roots(arguments, fixed)) if needs_sets else DicomSetup(None, None)
    return Runner(arguments, fixed, dicom)


def _printed(course: CourseTable, arguments: Namespace) -> str:
    if arguments.json:
        return json.dumps({"scans": [as_json(row, with_remedy) for row in course.rows]})
    if arguments.csv is None:
        return course.csv_text().removesuffix("\n")
    return "\n\n".join(f"{outcome.name}\n{as_text(outcome)}" for outcome in course.outcomes)


def _series_of_each(scans: list[str], series: list[str]) -> list[str] | list[None]:
    if not series:
        return [None] * len(scans)
    if len(series) == len(scans):
        return series
    if len(scans) == 1:
        warn_of_repeat("--moving-series")
    elif len(series) > 1:
        raise InputError(
            f"--moving-series is given {len(series)} times for {len(scans)} scans. Give it once, or once for each."
        )
    return series[-1:] * len(scans)


def _read(path: str, series: str | None, option: str) -> Scan:
    try:
        return replace(read_scan(path, series), name=path)
    except Ambiguous as error:
        raise error.naming(option) from error


def _stem(path: str) -> str:
    name = os.path.basename(os.path.abspath(path))
    return name if os.path.isdir(path) else name[: len(name) - len(suffix_of(name))]


def _is_same(fixed: Scan, moving: Scan) -> bool:
    first, second = (scan.series.paths[0] if scan.series else scan.name for scan in (fixed, moving))
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)  # within a zip


def _roots(arguments: Namespace, *scans: Scan) -> list[str]:
    """The exports that were named, in which a plan or a structure may lie in a sibling folder."""
    deeper = [
        scan.name
        for scan in scans
        if scan.series and os.path.realpath(scan.name) not in map(os.path.realpath, scan.series.folders)
    ]
    return [path for path in (arguments.plan, arguments.rtstruct, *deeper) if path and is_collection(Path(path))]
