"""`liereg register`: one moving scan, or several."""

import json
import os
from argparse import Namespace

from ..errors import InputError
from ..io.dicom.series import SeriesChoice
from ..io.scan import Scan
from ..io.volumes import read_scan
from ..treatment.course import Course
from ..treatment.outcome import Outcome, Refusal
from ..treatment.records import as_json, csv_text
from .choices import check_combination
from .destinations import plan_destinations
from .fractions import Fractions
from .progress import say
from .status import status_of
from .text import as_text, words


def run_register(arguments: Namespace) -> int:
    planned = plan_destinations(arguments)
    check_combination(arguments)
    course = Course(arguments.moving, arguments.csv, words=words)
    fixed = _read(arguments.fixed, arguments.fixed_series, "--fixed-series")
    fractions = Fractions(arguments, fixed)

    def match(index: int) -> Outcome:
        path = arguments.moving[index]
        moving = _read(path, arguments.moving_series, "--moving-series")
        files = (fixed.series.paths[0], moving.series.paths[0]) if fixed.series and moving.series else None
        if os.path.samefile(*(files or (arguments.fixed, path))):
            raise InputError(f"{path} is the fixed scan itself. Give two different scans.")
        return fractions.match(path, moving, planned[index])

    is_course = len(arguments.moving) > 1
    if is_course:
        course.run(match, _say_if_skipped)
    else:
        course.add(match(0))
        course.save()
    if arguments.json:
        records = [as_json(row, words) for row in course.rows]
        print(json.dumps({"scans": records} if is_course else records[0]))
    elif is_course and arguments.csv is None:
        print(csv_text(course.rows, words), end="")
    else:
        for outcome in course.outcomes:
            print(f"{outcome.name}\n{as_text(outcome)}\n" if is_course else as_text(outcome))
    return max(status_of(row.verdict) for row in course.rows)


def _say_if_skipped(row: Outcome | Refusal) -> None:
    if isinstance(row, Refusal):
        say(f"liereg: skipped {row.name}: {words(row.note)}")


def _read(path: str, series: str | None, option: str) -> Scan:
    try:
        return read_scan(path, series)
    except SeriesChoice as error:
        raise InputError(f"{error}\nChoose with {option}.") from error
