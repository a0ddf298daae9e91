"""`liereg register`: one moving scan, or several."""

import json
import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ...io.choices import Ambiguous
from ...io.dicom.index import is_collection
from ...io.files import suffix_of
from ...io.scan import Scan
from ...io.volumes import read_scan
from ...treatment.course import Course
from ...treatment.export import Fraction
from ...treatment.outcome import Outcome
from ...treatment.records import as_json, csv_text
from ...treatment.stated import read_setup
from ..choices import check_combination, named_places
from ..console import show
from ..destinations import plan_destinations
from ..fractions import Fractions
from ..remedies import words
from ..rows import run_course, say_problems, status_of_row
from ..text import as_text
from ..typed import warn_of_repeat


def run(arguments: Namespace) -> int:
    planned = plan_destinations(
        arguments, list(map(_stem, arguments.moving)), scans=[arguments.fixed, *arguments.moving]
    )
    check_combination(arguments)
    series = _series_of_each(arguments.moving, arguments.moving_series)
    course = Course(arguments.moving, arguments.csv, words=words)
    fixed = _read(arguments.fixed, arguments.fixed_series, "--fixed-series")
    # A structure or an isocentre may lie in a sibling folder under any place that was named.
    roots = [
        *_roots(arguments.fixed, fixed),
        *(path for path in (arguments.plan, arguments.rtstruct) if path and is_collection(Path(path))),
    ]
    fractions = Fractions(arguments, fixed, [*roots, *fixed.series.folders] if roots and fixed.series else ())

    def match(index: int) -> Outcome:
        path = arguments.moving[index]
        moving = _read(path, series[index], "--moving-series")
        if _is_same(fixed, moving):
            raise InputError(f"{path} is the fixed scan itself. Give two different scans.")
        related = [*roots, *_roots(path, moving)]
        stated = read_setup(fixed.series, moving.series, related=related, named=named_places(arguments))
        return fractions.match(Fraction(moving, stated), planned[index])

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
        return json.dumps({"scans": [as_json(row, words) for row in course.rows]})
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


def _roots(path: str, scan: Scan) -> list[str]:
    """The export in which a scan was found further down."""
    is_deeper = scan.series and os.path.realpath(path) not in map(os.path.realpath, scan.series.folders)
    return [path] if is_deeper and is_collection(Path(path)) else []
