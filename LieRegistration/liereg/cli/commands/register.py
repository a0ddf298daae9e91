"""`liereg register`: one moving scan, or several."""

import json
import os
from argparse import Namespace

from ...errors import InputError
from ...io.dicom.series import SeriesChoice
from ...io.scan import Scan
from ...io.volumes import read_scan
from ...treatment.course import Course
from ...treatment.outcome import Outcome
from ...treatment.records import as_json, csv_text
from ..choices import check_combination
from ..console import show
from ..destinations import plan_destinations
from ..fractions import Fractions
from ..rows import json_text, run_course, say_problems, status_of_row
from ..text import as_text, words
from ..typed import warn_of_repeat


def run(arguments: Namespace) -> int:
    planned = plan_destinations(arguments)
    check_combination(arguments)
    series = _series_of_each(arguments.moving, arguments.moving_series)
    course = Course(arguments.moving, arguments.csv, words=words)
    fixed = _read(arguments.fixed, arguments.fixed_series, "--fixed-series")
    fractions = Fractions(arguments, fixed)

    def match(index: int) -> Outcome:
        path = arguments.moving[index]
        moving = _read(path, series[index], "--moving-series")
        files = (fixed.series.paths[0], moving.series.paths[0]) if fixed.series and moving.series else None
        if os.path.samefile(*(files or (arguments.fixed, path))):
            raise InputError(f"{path} is the fixed scan itself. Give two different scans.")
        return fractions.match(path, moving, planned[index])

    if len(arguments.moving) > 1:
        return run_course(course, match, lambda: _printed(course, arguments))
    outcome = match(0)
    course.add(outcome)
    say_problems(outcome)
    try:
        show(json.dumps(as_json(outcome, words)) if arguments.json else as_text(outcome))
    finally:
        course.save()
    return status_of_row(outcome)


def _printed(course: Course, arguments: Namespace) -> str:
    if arguments.json:
        return json_text(course)
    if arguments.csv is None:
        return csv_text(course.rows, words).removesuffix("\n")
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
        return read_scan(path, series)
    except SeriesChoice as error:
        raise InputError(f"{error}\nChoose with {option}.") from error
