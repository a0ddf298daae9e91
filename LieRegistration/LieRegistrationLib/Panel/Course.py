"""Several scans of a course of treatment, registered in turn to one planning CT."""

from collections import Counter

import qt
import slicer
from slicer.i18n import tr as _

from liereg import Cancelled, InputError, Result
from liereg.cli.outcome import Outcome, Refusal, csv_text
from liereg.io.output import atomic_write
from liereg.io.scan import of_different_patients
from liereg.lie.matrices import apply, invert

from ..Couch import couchShift, doubtsAbout
from ..DicomSetup import DicomSetup
from ..Geometry import Node, worldCorners
from ..Pair import Pair, scanToWorld
from ..Volumes import checkVolume
from ..Worker import Job
from .Controls import say
from .Files import askForOutput
from .Section import Section


class CourseSection(Section):
    def setup(self) -> None:
        ui = self.ui
        ui.courseSelector.setMRMLScene(slicer.mrmlScene)
        self.controls.on(ui.courseSelector, "checkedNodesChanged()", self._onTicked, ui.courseMessage)
        self.controls.onClick(ui.courseButton, self._start, ui.courseMessage)

    def refresh(self, pair: Pair | None) -> None:
        selector, course = self.ui.courseSelector, self.settings.course
        ticked = selector.checkedNodes()
        for volume in {*course} ^ {*ticked}:
            selector.setCheckState(volume, qt.Qt.Checked if volume in course else qt.Qt.Unchecked)
        self.ui.courseSection.enabled = not self.panel.registrar.isBusy

    def _onTicked(self) -> None:
        self.settings.course = self.ui.courseSelector.checkedNodes()

    def _start(self) -> None:
        self._fixed = self.settings.fixed
        self._waiting = [(scan, scan.GetName()) for scan in self.settings.course if scan is not self._fixed]
        if self._fixed is None or not self._waiting:
            raise InputError(_("Choose the planning CT as the fixed volume, and tick the scans to register."))
        checkVolume(self._fixed)
        self.settings.registrationOptions()  # what is wrong with them would be wrong for every scan
        inputs = [self._fixed, *self.settings.course]
        if path := askForOutput(self.ui.courseSection, _("Spreadsheet"), (".csv",), inputs):
            self._path = path
            self._rows: list[Outcome | Refusal] = []
            self._next()

    def _next(self) -> None:
        if not self._waiting:
            self._finish()
            return
        scan, name = self._waiting.pop(0)
        progress = _("Scan {number} of {count}...")
        say(
            self.ui.courseMessage,
            progress.format(number=len(self._rows) + 1, count=len(self._rows) + 1 + len(self._waiting)),
        )
        try:
            setup = DicomSetup(Pair(self._fixed, scan))
            self._show(scan)
            job = Job(
                lambda job: setup.read(), lambda done: self._register(scan, name, setup), lambda e: self._skip(name, e)
            )
            self.panel.registrar.run(job)
        except InputError as error:
            self._skip(name, error)

    def _show(self, scan: Node) -> None:
        with slicer.util.NodeModify(self.settings.node):
            self.settings.fixed, self.settings.moving = self._fixed, scan
            self.settings.transform = Pair(self._fixed, scan).transform

    def _register(self, scan: Node, name: str, setup: DicomSetup) -> None:
        def addRow(ended: Result | Exception) -> None:
            try:
                if isinstance(ended, Exception):
                    raise ended
                self._rows.append(self._row(Pair(self._fixed, scan), name, ended, setup, notes))
            except Exception as error:
                self._skip(name, error)
            else:
                self.panel.attempt(self._next)

        try:
            notes = setup.store(overwrite=False)
            self._show(scan)
            self.panel.main.register(onEnd=addRow)
        except InputError as error:
            self._skip(name, error)
        self.panel.refresh()

    def _row(self, pair: Pair, name: str, result: Result, setup: DicomSetup, notes: list[str]) -> Outcome:
        if of_different_patients(setup.planned.series, setup.treated.series):
            notes = [_("The two scans have different patient IDs."), *notes]
        row = Outcome(
            moving=name,
            date=setup.treated.series.date if setup.treated.series else "",
            centre=apply(invert(scanToWorld(pair.moving)), worldCorners(pair.moving).mean(axis=0)),
            matrix=pair.movingToFixed,
            result=result,
            notes=notes,
        )
        try:
            row.couch = couchShift(pair)
            row.notes += doubtsAbout(row.couch, pair)
            row.over_tolerance = row.couch.exceeding(self.settings.limitMm, self.settings.limitDegrees)
        except InputError as reason:
            row.no_couch_reason = str(reason)
        return row

    def _skip(self, name: str, error: Exception) -> None:
        if isinstance(error, Cancelled):
            self._rows += [Refusal(left, _("Cancelled.")) for left in (name, *(left for scan, left in self._waiting))]
            self._waiting = []
            if not any(isinstance(row, Outcome) for row in self._rows):  # keep whatever the file held before
                self.panel.attempt(lambda: say(self.ui.courseMessage, _("Cancelled.")))
                return
        else:
            self._rows.append(Refusal(name, str(error) or repr(error)))
        self.panel.attempt(self._next)

    def _finish(self) -> None:
        def write() -> None:
            with atomic_write(self._path) as draft:  # without the byte-order mark, Excel misreads names
                draft.write_text(csv_text(self._rows), encoding="utf-8-sig", errors="replace")
            counts = Counter(row.as_row()["verdict"] for row in self._rows)
            summary = _("{good} good, {check} to check, {failed} failed, {error} not registered. Saved {path}.")
            figures = {name: counts[name] for name in ("good", "check", "failed", "error")}
            say(
                self.ui.courseMessage,
                summary.format(path=self._path, **figures),
                isError=counts["good"] < len(self._rows),
            )

        self.panel.attempt(write, self.ui.courseMessage)
