"""Several scans of a course of treatment, registered in turn to one planning CT: a table, a plot and a CSV file."""

from collections import Counter
from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np
import qt
import slicer
from slicer.i18n import tr as _

from liereg.treatment.couch import TRANSLATIONS
from liereg.treatment.course import Course
from liereg.treatment.outcome import Outcome, Refusal

from ...Scene.Settings import Settings
from ...Views.Plots import PlotView, plotCourse
from ...Words import worded
from ...Work.Course import DatabaseFractions, Fractions, LoadedFractions
from ...Work.Registrar import Registrar
from ..Controls import Controls, say
from ..Files import askForOutput
from ..State import State


class CourseSection:
    def __init__(
        self,
        ui: Any,
        controls: Controls,
        settings: Settings,
        registrar: Registrar,
        plots: PlotView,
        register: Callable[[], Awaitable[None]],
    ) -> None:
        self._ui, self._settings, self._plots = ui, settings, plots
        self._fractions: Fractions | None = None
        self._tabled: list[Outcome | Refusal] = []
        message = ui.courseMessage
        ui.courseSelector.setMRMLScene(slicer.mrmlScene)
        controls.on(ui.courseSelector, "checkedNodesChanged()", self._onTicked)
        controls.onClick(ui.courseButton, lambda: self._run(LoadedFractions(settings, registrar, register)), message)
        controls.onClick(ui.databaseButton, lambda: self._run(DatabaseFractions(settings, registrar)), message)
        controls.on(ui.courseTable, "cellClicked(int,int)", self._showRow, message)
        controls.onClick(ui.coursePlotButton, self._togglePlot)
        heads = _("Scan"), _("Verdict"), _("Lat"), _("Long"), _("Vert"), _("Target"), _("REG"), _("Notes")
        ui.courseTable.columnCount = len(heads)
        ui.courseTable.setHorizontalHeaderLabels(heads)

    def refresh(self, state: State) -> None:
        ui, course = self._ui, self._settings.course
        for volume in {*course} ^ {*ui.courseSelector.checkedNodes()}:
            ui.courseSelector.setCheckState(volume, qt.Qt.Checked if volume in course else qt.Qt.Unchecked)
        ui.courseSection.enabled = not state.isBusy
        if self._fractions and self._fractions.fixed is not self._settings.fixed and not state.isBusy:
            self._fractions = None  # the rows of another CT, perhaps another patient's
            say(ui.courseMessage, "")
        rows = list(self._fractions.course.rows) if self._fractions else []
        if rows != self._tabled or not state.isEntered:
            self._plots.hide("course")
        if rows != self._tabled:
            self._tabulate(rows)
        ui.courseTable.visible = ui.coursePlotButton.visible = ui.coursePlotButton.enabled = bool(rows)
        ui.coursePlotButton.checked = self._plots.subject == "course"

    def _onTicked(self) -> None:
        self._settings.course = self._ui.courseSelector.checkedNodes()

    async def _run(self, fractions: Fractions) -> None:
        message, inputs = self._ui.courseMessage, [fractions.fixed, *self._settings.course]
        path = askForOutput(self._ui.courseSection, _("Spreadsheet"), (".csv",), inputs)
        if not path:
            return

        def onScan(course: Course) -> None:
            self._fractions = fractions
            say(message, _("Scan {number} of {count}...").format(number=len(course.rows) + 1, count=len(course.names)))

        await fractions.run(path, onScan)
        course = fractions.course
        if course.was_cancelled and not course.outcomes:
            say(message, _("Cancelled."))
            return
        counts = Counter(row.verdict for row in course.rows)
        summary = _("{good} good, {check} to check, {failed} failed, {error} not registered. Saved {path}.")
        figures = {name: counts[name] for name in ("good", "check", "failed", "error")}
        lines = [summary.format(path=path, **figures), *fractions.notes]
        say(message, "\n".join(lines), isError=bool(counts["failed"] or counts["error"]))

    def _tabulate(self, rows: list[Outcome | Refusal]) -> None:
        table, self._tabled = self._ui.courseTable, rows
        table.rowCount = len(rows)
        for index, row in enumerate(rows):
            for column, text in enumerate(_cells(row)):
                table.setItem(index, column, qt.QTableWidgetItem(text))
        table.resizeColumnsToContents()

    async def _showRow(self) -> None:
        if self._fractions:
            await self._fractions.show(self._ui.courseTable.currentRow())

    def _togglePlot(self) -> None:
        if self._plots.subject == "course":
            self._plots.hide("course")
        else:
            self._settings.courseChart = plotCourse(self._tabled, self._settings.courseChart)
            self._plots.show("course", self._settings.courseChart)


def _cells(row: Outcome | Refusal) -> list[str]:
    """Distances are in mm."""
    verdicts = {"good": _("good"), "check": _("check"), "failed": _("failed"), "error": _("error")}
    date = row.date and f"{row.date[:4]}-{row.date[4:6]}-{row.date[6:]}" if row.date.isdigit() else row.date
    first = [date or row.name, verdicts[row.verdict or "error"]]
    if isinstance(row, Refusal):
        return [*first, *[""] * 5, worded(row.note)]
    couch, over, online = row.couch, row.over_tolerance, row.online_difference
    shifts = [f"{getattr(couch, axis):+z.1f}{' !' * (axis in over)}" if couch else "" for axis in TRANSLATIONS]
    target = _("not found") if row.target_offset is None else f"{np.linalg.norm(row.target_offset):.1f}"
    notes = [worded(row.couch_title) + "."] if row.align and couch else []
    notes += map(worded, row.notes + row.no_couch)
    return [
        *first,
        *shifts,
        target if row.target else "",
        f"{online.distance_mm:.1f}" if online else "",
        " ".join(notes),
    ]
