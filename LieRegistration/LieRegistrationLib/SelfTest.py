"""Clicks through the tutorial in the real panel, and checks what it shows against the phantom. It needs no network."""

import importlib
import platform
import tempfile
import time
from dataclasses import astuple
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pydicom
import slicer
from numpy.testing import assert_allclose

import liereg
from liereg.phantom import write_course
from liereg.treatment.couch import ROTATIONS, TRANSLATIONS

from .Panel import Dialogs
from .Scene.Settings import VIEW_MODES

ON_BONES, ON_TARGET = (11, 12, 7, 2, 1.5, 3), (9, 18, 4, 2, 1.5, 3)  # the demo's true couch shifts
TARGET_OFFSET_MM = 7.0
WITHIN = 0.7  # mm and degrees
GIVE_UP_SECONDS = 300
LIBRARIES = ("numpy", "scipy", "SimpleITK", "vtk", "pydicom", "PIL")


class Tutorial:
    """Each step goes on from the one before, and returns a reason if it is skipped."""

    def __init__(self, widget: Any) -> None:
        self._widget, self._ui = widget, widget.ui
        self._lines: list[str] = []

    def run(self) -> None:
        steps = self.register, self.nudge, self.align, self.overlays, self.report, self.savedScene, self.dicom
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            self._folder = Path(folder)
            for step in steps:
                began = time.monotonic()
                try:
                    ended = step() or "passed"
                except Exception as error:
                    self._lines.append(f"{step.__name__}: FAILED, {error!r}")
                    raise
                self._lines.append(f"{step.__name__}: {ended} ({time.monotonic() - began:.1f} s)")

    def summary(self) -> str:
        versions = ", ".join(f"{name} {importlib.import_module(name).__version__}" for name in LIBRARIES)
        system = f"Slicer {slicer.app.applicationVersion}, Python {platform.python_version()}, {platform.platform()}"
        return "\n".join([f"LieRegistration {liereg.__version__} self-test", *self._lines, system, versions])

    def register(self) -> None:
        self._click("demoButton", "registerButton")
        assert self._ui.verdictLabel.text, "There is no verdict."
        self._expect(ON_BONES, target=TARGET_OFFSET_MM, bones=0)

    def nudge(self) -> None:
        for _step in range(4):
            self._ui.verticalValue.stepUp()
        self._expect(np.add(ON_BONES, (0, 0, 4, 0, 0, 0)), bones=4)
        self._click("dragButton", "dragButton", *["undoButton"] * 4)
        self._expect(ON_BONES, bones=0)

    def align(self) -> None:
        self._click("toCompromiseButton")
        shift = self._shift()
        assert self._ui.toCompromiseButton.checked and ON_BONES[1] + 1 < shift[1] < ON_TARGET[1] + WITHIN, shift
        self._click("toAnatomyButton")
        self._expect(ON_BONES)
        self._click("toTargetButton")
        self._expect(ON_TARGET, target=0, bones=TARGET_OFFSET_MM)

    def overlays(self) -> None:
        for mode in reversed(VIEW_MODES):
            self._click(f"{mode}Button", "softWindowButton")
            for view in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode"):
                isMoving = view.GetForegroundVolumeID() == self._ui.movingSelector.currentNode().GetID()
                assert isMoving == (mode in ("blend", "colours", "flicker")), mode
                assert mode == "off" or view.GetForegroundVolumeID(), mode

    def report(self) -> None:
        self._click("saveReportButton", path="report.html")
        assert "aligned to the target" in (self._folder / "report.html").read_text("utf-8").lower()

    def savedScene(self) -> None:
        path, scene = (self._folder / "scene.mrb").as_posix(), slicer.mrmlScene
        assert scene.WriteToMRB(path) and scene.ReadFromMRB(path, True)
        self._click()
        self._expect(ON_TARGET, target=0)
        self._click("toAnatomyButton")
        self._expect(ON_BONES, target=TARGET_OFFSET_MM)

    def dicom(self) -> str:
        if not ((database := slicer.app.dicomDatabase()) and database.isOpen):
            return "skipped, as no DICOM database is open"
        utilities = importlib.import_module("DICOMLib").DICOMUtils
        slicer.mrmlScene.Clear()
        (fraction,) = write_course(self._folder / "export", fractions=1, spacing=3.0).fractions
        with utilities.TemporaryDICOMDatabase((self._folder / "database").as_posix()):
            self._widget.exit()  # as a user would, for the DICOM module
            utilities.importDicom((self._folder / "export").as_posix())
            headers = map(pydicom.dcmread, (self._folder / "export").rglob("*.dcm"))
            utilities.loadSeriesByUID(list({str(each.SeriesInstanceUID) for each in headers if each.Modality == "CT"}))
            self._widget.enter()  # the panel chooses the two scans, and finds the plan
            self._click("registerButton")
            self._expect(astuple(fraction.couch), target=0)
            self._click("saveRegButton", "resetButton", "loadPoseButton", path="match.dcm")
            self._expect(astuple(fraction.couch))
            slicer.mrmlScene.Clear()
        return ""

    def _click(self, *names: str, path: str = "") -> None:
        """And wait in Slicer's own event loop. `path` answers the file dialog."""
        self._wait()
        with mock.patch.object(Dialogs, "choosePath", return_value=str(self._folder / path)):
            for name in names:
                assert getattr(self._ui, name).enabled, f"{name} is disabled."
                getattr(self._ui, name).click()
                self._wait()

    def _wait(self) -> None:
        limit = time.monotonic() + GIVE_UP_SECONDS
        while not self._widget.logic.registrar.worker.isIdle:
            assert time.monotonic() < limit, "The work did not end."
            slicer.app.processEvents()
        for label in (self._ui.statusLabel, self._ui.viewMessage, self._ui.motionLabel, self._ui.exportMessage):
            assert not label.styleSheet, label.text  # only an error has a colour

    def _shift(self) -> list[float]:
        return [getattr(self._ui, f"{name}Value").value for name in (*TRANSLATIONS, *ROTATIONS)]

    def _expect(self, shift: Any, **offsetsMm: float) -> None:
        assert_allclose(self._shift(), shift, atol=WITHIN, err_msg=self._ui.shiftNote.text)
        for name, mm in offsetsMm.items():
            cell = self._ui.structuresTable.item(("target", "bones").index(name), 1).text()
            assert_allclose(float(cell.split()[1]), mm, atol=WITHIN, err_msg=name)
