"""The scans of a course of treatment, registered in turn: a table to step through, a plot, a CSV file and a page."""

from collections import Counter
from functools import partial

import numpy as np
import qt
import slicer
from slicer.i18n import tr as _

from liereg import InputError
from liereg.report import write_course_page
from liereg.treatment.couch import TRANSLATIONS
from liereg.treatment.course_table import CourseTable
from liereg.treatment.outcome import Outcome, Skipped

from ...Views.Plots import plotCourse
from ...Words import reasons, worded
from ...Work.Course import inDatabase, ticked
from ...Work.Fractions import Fractions, homeOf
from ..Controls import say, setCells
from ..Dialogs import askForOutput
from ..Section import Section
from ..State import State


class CourseSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        self._fractions = Fractions(None)
        self._tabled: list[Outcome | Skipped] = []
        self._isLoading = False
        message = ui.courseMessage
        ui.courseSelector.setMRMLScene(slicer.mrmlScene)
        controls.on(ui.courseSelector, "checkedNodesChanged()", self._onTicked)
        controls.onClick(ui.courseButton, partial(self._run, isTicked=True), message)
        controls.onClick(ui.databaseButton, partial(self._run, isTicked=False), message)
        controls.onClick(ui.courseCancelButton, self.registrar.worker.cancel)
        controls.on(ui.courseTable, "currentCellChanged(int,int,int,int)", self._onRow, message)
        controls.onClick(ui.coursePlotButton, self._togglePlot)
        controls.onClick(ui.coursePageButton, self._savePage, message)

    def refresh(self, state: State) -> None:
        ui, settings, course = self.ui, self.settings, self.settings.course
        for volume in {*course} ^ {*ui.courseSelector.checkedNodes()}:
            ui.courseSelector.setCheckState(volume, qt.Qt.Checked if volume in course else qt.Qt.Unchecked)
        for name in ("courseSelector", "courseButton", "databaseButton", "coursePlotButton", "coursePageButton"):
            getattr(ui, name).enabled = not state.isBusy
        ui.courseCancelButton.enabled = state.isBusy
        ui.courseTable.enabled = self._isLoading or not state.isBusy  # or it would lose the keys
        if self._fractions.home is not homeOf(settings.fixed) and not state.isBusy:
            self._fractions = Fractions.of(settings.fixed)
            say(ui.courseMessage, "")
        rows = list(self._fractions.rows)
        if rows != self._tabled or not state.isEntered:
            self.layout.hideChart("course")
        if rows != self._tabled:
            self._tabled = rows
            setCells(ui.courseTable, list(map(_cells, rows)))
            ui.courseTable.resizeColumnsToContents()
        if rows and settings.moving and not state.isBusy:  # the highlight is on the scan that the views show
            pair = [settings.fixed, settings.moving]
            shown = next((row for row in range(len(rows)) if self._fractions.volumesOf(row) == pair), -1)
            if shown != ui.courseTable.currentRow():
                ui.courseTable.setCurrentCell(shown, 0)
        ui.courseTable.visible = ui.coursePlotButton.visible = ui.coursePageButton.visible = bool(rows)
        ui.coursePlotButton.checked = self.layout.subject == "course"

    def _onTicked(self) -> None:
        self.settings.course = self.ui.courseSelector.checkedNodes()

    async def _run(self, isTicked: bool) -> None:
        settings, registrar, message = self.settings, self.registrar, self.ui.courseMessage
        review = ticked(settings, registrar, self.register) if isTicked else await inDatabase(settings, registrar)
        path = askForOutput(self.ui.courseSection, _("Spreadsheet"), (".csv",), [settings.fixed, *settings.course])
        if not path:
            return
        # An export of one patient numbers them 1.
        count, progress = len(review.scans), _("Scan {number} of {count}...")
        course = CourseTable(review.scans, path, patients=[] if isTicked else ["1"] * count, words=worded)
        self._fractions = fractions = review.fractions
        await review.run(course, lambda: say(message, progress.format(number=len(course.rows) + 1, count=count)))
        if course.was_cancelled and not course.outcomes:
            say(message, _("Cancelled."))
            return
        counts = Counter(row.verdict for row in course.rows)
        summary = _("{good} good, {check} to check, {failed} failed, {error} not registered. Saved {path}.")
        figures = {name: counts[name] for name in ("good", "check", "failed", "error")}
        lines = [summary.format(path=path, **figures), *map(worded, fractions.notes)]
        say(message, "\n".join(lines), isError=bool(counts["failed"] or counts["error"]))

    def _onRow(self) -> object:
        if self._isLoading:  # the user has stepped on
            self.registrar.worker.cancel()
        row = self.ui.courseTable.currentRow()
        return self._show(row) if row >= 0 else None

    async def _show(self, row: int) -> None:
        self._isLoading = True
        try:
            await self._fractions.show(row, self.settings, self.history)
        except InputError:
            self.settings.moving = self.settings.transform = None  # or another row's values would stay
            raise
        finally:
            self._isLoading = False

    def _savePage(self) -> None:
        ui, fractions = self.ui, self._fractions
        if path := askForOutput(ui.courseSection, _("Course page"), (".html", ".htm"), [fractions.home]):
            notes, identifiers = [note.sentence() for note in fractions.notes], ui.identifiersCheck.checked
            write_course_page(path, [fractions.rows], notes=notes, identifiers=identifiers, series=[fractions.series])
            say(ui.courseMessage, _("Saved {path}.").format(path=path))

    def _togglePlot(self) -> None:
        if self.layout.subject == "course":
            self.layout.hideChart("course")
        else:
            self.settings.courseChart = plotCourse(self._tabled, self.settings.courseChart)
            self.layout.showChart("course", self.settings.courseChart)


def _cells(row: Outcome | Skipped) -> list[str]:
    """Distances are in mm."""
    verdicts = {"good": _("good"), "check": _("check"), "failed": _("failed"), "error": _("error")}
    date = row.date and f"{row.date[:4]}-{row.date[4:6]}-{row.date[6:]}" if row.date.isdigit() else row.date
    first = [date or row.name, verdicts[row.verdict or "error"]]
    if isinstance(row, Skipped):
        return [*first, *[""] * 5, worded(row.note)]
    couch, over, online = row.couch, row.over_tolerance, row.online_difference
    shifts = [f"{getattr(couch, axis):+z.1f}{' !' * (axis in over)}" if couch else "" for axis in TRANSLATIONS]
    target = _("not found") if row.target_offset is None else f"{np.linalg.norm(row.target_offset):.1f}"
    notes = [f"{row.place.title}."] if row.place else []
    notes += [worded(row.couch_title) + "."] if couch and row.align not in (None, "anatomy") else []
    notes += reasons(row.judged)[:1] if row.judged and row.verdict != "good" else []
    notes += map(worded, row.notes + row.no_couch)
    distances = target if row.target else "", f"{online.distance_mm:.1f}" if online else ""
    return [*first, *shifts, *distances, " ".join(notes)]
