"""A course's rows, as its scans are matched. One bad scan does not stop it, and no finished row is lost."""

import contextlib
import os
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import Cancelled, InputError
from ..io.export import CourseScan
from ..io.output import atomic_write, check_writable
from ..io.scan import PathLike
from ..messages import Note, Refused, Words, note_of
from .outcome import Outcome, Skipped
from .records import csv_cells, csv_text


class CourseTable:
    """`run` does it all. A caller with an event loop instead gives `add` what came of each scan until `is_done`."""

    def __init__(
        self,
        scans: Sequence[str | CourseScan],
        table: PathLike | None = None,
        *,
        patients: Sequence[str] = (),
        words: Words = str,
    ) -> None:
        """`scans` are names, or those of an export.

        `table` is the CSV file. It is refused now if it cannot be written, and rewritten after each scan.
        """
        if table is not None:
            check_writable(table)
        self.table, self._words = table, words
        self.names = [each if isinstance(each, str) else each.series.label for each in scans]
        self._places = [None if isinstance(each, str) else each for each in scans]
        self._patients = patients or [""] * len(scans)
        self._cells: list[dict[str, str | float]] = []  # of each row, made once
        self.rows_saved = 0  # in the table
        self.rows: list[Outcome | Skipped] = []
        self.was_cancelled = False

    @property
    def is_done(self) -> bool:
        return len(self.rows) == len(self.names)

    @property
    def outcomes(self) -> list[Outcome]:
        return [row for row in self.rows if isinstance(row, Outcome)]

    @property
    def is_worth_saving(self) -> bool:
        """A course that was cancelled before its first pose leaves its files as they were."""
        return bool(self.outcomes) or not self.was_cancelled

    def run(
        self, match: Callable[[int], Outcome], on_row: Callable[[Outcome | Skipped], None] = lambda row: None
    ) -> None:
        """`match` takes a scan's index. `Cancelled` and Ctrl-C end the course, and are raised once it is saved."""
        try:
            while not self.is_done:
                try:
                    outcome = match(len(self.rows))
                except Cancelled:
                    raise
                except Exception as error:
                    self.add(error)
                else:
                    self.add(outcome)
                on_row(self.rows[-1])
        except BaseException:
            self.cancel()
            raise
        finally:
            self.save()

    def add(self, ended: Outcome | Exception) -> None:
        """What came of the next scan. `Cancelled` ends the course."""
        if isinstance(ended, Cancelled):
            self.cancel()
        elif isinstance(ended, Exception):  # it is not kept: its traceback holds the scan
            self.rows.append(self._skipped(note_of(ended)))
        else:
            index = len(self.rows)
            self.rows.append(replace(ended, patient=self._patients[index], place=self._places[index]))
        if self.table is not None and self.outcomes:
            with contextlib.suppress(InputError):  # it may be open for a moment; `save` has the last word
                self._write(self.table)

    def cancel(self) -> None:
        while not self.is_done:
            self.was_cancelled = True
            self.rows.append(self._skipped(Note("cancelled")))

    def save(self) -> None:
        """If the table can no longer be written, the rows go to another file, and the refusal names it."""
        if self.table is None or not self.is_worth_saving:
            return
        try:
            self._write(self.table)
        except InputError as problem:
            table = Path(self.table)
            for folder in (table.parent, tempfile.gettempdir()):
                spare = Path(folder, f"{table.stem}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.csv")
                with contextlib.suppress(InputError):
                    self._write(spare)
                    note = Note("rows_saved_elsewhere", {"problem": str(problem), "path": str(spare)})
                    break
            else:
                note = Note("rows_lost", {"problem": str(problem), "kept": self.rows_saved, "count": len(self.rows)})
            raise Refused(note) from problem

    def _skipped(self, note: Note) -> Skipped:
        index = len(self.rows)
        place = self._places[index]
        return Skipped(self.names[index], note, place.series.date if place else "", self._patients[index], place)

    def csv_text(self) -> str:
        self._cells += [csv_cells(row, self._words) for row in self.rows[len(self._cells) :]]
        return csv_text(self._cells)

    def _write(self, path: PathLike) -> None:
        with atomic_write(path) as draft:  # without the byte-order mark, Excel misreads names that are not ASCII
            draft.write_text(self.csv_text(), encoding="utf-8-sig", errors="replace")
        self.rows_saved = len(self.rows) if path == self.table else self.rows_saved
