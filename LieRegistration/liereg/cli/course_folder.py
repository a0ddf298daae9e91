"""The files of `liereg course`: the table, the page, the reports, and what it takes to resume."""

import hashlib
import itertools
import json
import os
import re
from argparse import Namespace
from collections.abc import Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.export import CourseScan, Patient
from ..io.output import atomic_write
from ..messages import with_remedy
from ..treatment.outcome import Outcome, Skipped
from ..treatment.storage import restored, stored_text
from ..version import __version__
from .destinations import Destinations, check_output, input_files, make_folder

# The rows of one table may differ in these options: they choose scans, or mend the match of one.
_CHOOSING = ("exports", "patient", "moving_series", "role", "plan_of", "resume", "quiet", "json", "csv")
_MENDING = ("start", "nudge", "turn", "position", "cbct_isocentre", "cbct_rtstruct")
_OUR_FILES = re.compile(r"(patient-\d+-)?(fraction|unnumbered-scan)-[-\dscan]+\.html|[0-9a-f]{16}\.json")


@dataclass(frozen=True, eq=False)
class ScanTask:
    """One scan to match."""

    number: int  # its patient's
    patient: Patient
    scan: CourseScan
    destinations: Destinations

    @property
    def basis(self) -> str:
        """It changes with all that the export says of the scan."""
        scan, patient = self.scan, self.patient
        sets = [each for series in (scan.series, scan.ct) if series for each in patient.structure_sets_of(series)]
        objects: list[Any] = [*scan.plans, *sets, *(each for each, _ in patient.registrations_of(scan.series))]
        images = [sorted(series.instance_uids) for series in (scan.series, scan.ct) if series]
        uids = [each.uid for each in objects]
        return _digest(uids, images, scan.title, scan.role, scan.plan_number, self.destinations)


class CourseFolder:
    """With --json and no --csv there is no table, and nothing is written."""

    def __init__(self, arguments: Namespace) -> None:
        self.table = arguments.csv if arguments.csv is not None or arguments.json else _default_table(arguments.resume)
        if self.table is None and arguments.resume:
            raise InputError("--resume goes on with a table. Name it with --csv.")
        self._stem, self._identifiers = os.path.splitext(self.table or "")[0], arguments.identifiers
        self.page = f"{self._stem}.html"
        if self.table is not None:
            check_output(self.table, (".csv",))
            check_output(self.page, (".html",))
        options = {name: value for name, value in vars(arguments).items() if name not in _CHOOSING + _MENDING}
        files = [os.path.getmtime(path) for path in input_files(arguments) if path != arguments.start]
        self._options = __version__, sorted(options.items()), files
        self.mends = {f"{name} {value}" for name in _MENDING if (value := getattr(arguments, name)) is not None}

    def report(self, scan: CourseScan, patient: int | None) -> str | None:
        """By numbers alone, which name nobody."""
        name = f"fraction-{scan.fraction:02}" if scan.fraction else "unnumbered"
        name += f"-scan-{scan.ordinal}" if scan.ordinal else ""
        name = f"patient-{patient}-{name}" if patient else name
        return self.table and str(Path(f"{self._stem}-reports", f"{name}.html"))

    def make(self, tasks: Sequence[ScanTask], has_reports: bool) -> None:
        if self.table is not None:
            make_folder(f"{self._stem}-resume")
        if self.table is not None and has_reports:
            make_folder(f"{self._stem}-reports")
            for task in tasks:
                check_output(str(task.destinations.report), (".html",))

    def has_matched(self, task: ScanTask) -> bool:
        """In an earlier run, with the same options."""
        return self.table is not None and self._stored(task).exists()

    def keep(self, task: ScanTask, outcome: Outcome) -> None:
        if self.table is not None and not outcome.unwritten:
            bare = replace(outcome, protocol=replace(outcome.protocol, region=None, target=None, watch={}))
            stored = {"basis": task.basis, "mends": sorted(self.mends), "outcome": bare}
            with suppress(InputError), atomic_write(self._stored(task)) as draft:  # it would just be matched again
                draft.write_text(stored_text(stored, without=("series", "place")), encoding="utf-8")

    def kept(self, task: ScanTask, mends: Set[str]) -> Outcome | None:
        """None if it was matched without these `mends`, the export has changed since, or one of its files is gone."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(self._stored(task).read_text(encoding="utf-8"))
            outcome: Outcome = restored(Outcome, stored["outcome"])
            is_current = stored["basis"] == task.basis and mends <= set(stored["mends"])
            if is_current and all(map(os.path.exists, outcome.written)):
                fixed = replace(outcome.fixed, series=task.scan.ct)
                return replace(outcome, fixed=fixed, moving=replace(outcome.moving, series=task.scan.series))
        return None

    def finish(
        self,
        tasks: Sequence[ScanTask],
        courses: Sequence[Sequence[Outcome | Skipped]],
        series: Sequence[Sequence[CourseScan]],
        notes: Sequence[str],
    ) -> None:
        """Write the page, and remove what an earlier run left that is not on it."""
        from ..report import write_course_page  # it loads Pillow

        page, reports = Path(self.page), {task.destinations.report for task in tasks}

        def link(row: Outcome | Skipped) -> str | None:
            written = reports.intersection(row.written) if isinstance(row, Outcome) else ()
            return next((Path(os.path.relpath(str(path), page.parent)).as_posix() for path in written), None)

        links = [list(map(link, rows)) for rows in courses]
        write_course_page(
            page, courses, links, series=series, notes=notes, identifiers=self._identifiers, words=with_remedy
        )
        current = [Path(each).name for rows in links for each in rows if each]
        current += [self._stored(task).name for task in tasks]
        for path in itertools.chain(*(Path(f"{self._stem}-{kind}").glob("*") for kind in ("reports", "resume"))):
            if _OUR_FILES.fullmatch(path.name) and path.name not in current:
                with suppress(OSError):
                    path.unlink()

    def _stored(self, task: ScanTask) -> Path:
        name = _digest(task.patient.id, task.scan.series.series_uid, self._options)
        return Path(f"{self._stem}-resume", f"{name}.json")


def _digest(*values: object) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:16]


def _default_table(resume: bool) -> str:
    """Another course may have been run in this folder. It is the last one that is resumed."""
    stems = (f"liereg-course-{number}".removesuffix("-1") for number in itertools.count(1))
    used = list(itertools.takewhile(lambda stem: any(os.path.exists(stem + end) for end in (".csv", ".html")), stems))
    return (used[-1] if resume and used else f"liereg-course-{len(used) + 1}".removesuffix("-1")) + ".csv"
