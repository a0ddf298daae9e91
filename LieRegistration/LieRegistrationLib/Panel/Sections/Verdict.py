"""The verdict and the target's offset, shown only for as long as they are about what the views show."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from slicer.i18n import tr as _

from liereg import Result
from liereg.io.scan import of_different_patients
from liereg.treatment.notes import Note

from ...Scene.Dicom import patientID
from ...Scene.History import History
from ...Scene.Record import Record, readRecord
from ...Scene.Settings import Settings
from ...Words import offsetWords, reasons, worded
from ..Controls import Controls, say
from ..State import State

STYLE = "color: {}; background-color: {}; font-weight: bold; padding: 5px"
STYLES = {
    "good": STYLE.format("white", "#1e7b34"),
    "check": STYLE.format("black", "#ffc933"),
    "failed": STYLE.format("white", "#b3261e"),
    None: STYLE.format("white", "#5f6368"),
}


class VerdictSection:
    def __init__(
        self, ui: Any, controls: Controls, settings: Settings, history: History, register: Callable[[bool], object]
    ) -> None:
        self._ui, self._settings, self._history = ui, settings, history
        controls.onClick(ui.rivalButton, self._toggleRival)
        controls.onClick(ui.adoptButton, partial(register, True))

    def refresh(self, state: State) -> None:
        ui, alignment, record = self._ui, state.alignment, state.record
        isAtRival = bool(alignment and record and record.sameImages and _isRival(alignment.matrix, record.result))
        verdict, headline, lines = _describe(state, isAtRival) if state.canAct else (None, "", [])
        if _areOfDifferentPatients(state):
            lines.insert(0, worded(Note("different_patients")))
        say(ui.verdictLabel, headline)
        ui.verdictLabel.styleSheet = STYLES[verdict]
        say(ui.offsetLabel, _offset(state, state.current) if state.current else "")
        say(ui.reasonsLabel, "\n".join(lines))
        hasRival = state.current is not None and state.current.result.rival_matrix is not None
        ui.rivalButton.visible = ui.rivalButton.enabled = hasRival or (isAtRival and state.canAct)
        ui.adoptButton.visible = ui.adoptButton.enabled = ui.rivalButton.checked = isAtRival and state.canAct

    def _toggleRival(self) -> None:
        alignment = self._settings.alignment()
        record = readRecord(alignment)
        if record and record.result.rival_matrix is not None:
            result = record.result
            matrix = result.matrix if _isRival(alignment.matrix, result) else record.result.rival_matrix
            self._history.move(alignment, alignment.poseOf(matrix), keepVerdict=True)


def _isRival(matrix: Any, result: Result) -> bool:
    return result.rival_matrix is not None and np.allclose(matrix, result.rival_matrix, atol=1e-3)


def _areOfDifferentPatients(state: State) -> bool:
    alignment, stated = state.alignment, state.headers.stated
    if stated.fixed and stated.moving:
        return of_different_patients(stated.fixed, stated.moving)
    return alignment is not None and len({patientID(alignment.fixed), patientID(alignment.moving)} - {""}) == 2


def _describe(state: State, isAtRival: bool) -> tuple[str | None, str, list[str]]:
    record = state.record
    if record is None:
        isAttached = state.alignment and state.alignment.isAttached
        return None, _("No verdict: this pose was not found by a registration.") if isAttached else "", []
    if not record.sameImages:
        return None, _("The verdict no longer applies: it was for other images."), []
    if isAtRival:
        advice = _("Compare it with the first. Adopt refines it, and gives it a verdict of its own.")
        return None, _("This is the other position. It has no verdict."), [advice]
    if not record.unmoved:
        advice = _("Click Refine, under Adjust by hand, for a new verdict.")
        return None, _("The verdict no longer applies: the pose has changed."), [advice]
    result = record.result
    if state.current is None and result.verdict != "failed":
        return None, _("The verdict no longer applies: the target has changed."), [_("Register again.")]
    lines = reasons(result)
    if result.region_shift_mm is not None:
        region = _("In the region, this match is {distance:.1f} mm from the match of the whole image.")
        lines.append(region.format(distance=result.region_shift_mm))
    if result.verdict == "good" and state.isOtherTarget and record.basis.align:
        return None, _("Good match of the anatomy, but the target has not been measured."), lines
    headlines = {
        "good": _("Good match"),
        "check": _("Check this match before you use it"),
        "failed": _("Failed: do not use this match"),
    }
    return result.verdict, headlines[result.verdict], lines


def _offset(state: State, record: Record) -> str:
    target, shape = record.result.target, record.basis.target
    if record.result.verdict == "failed":
        return ""
    if target is None or shape is None:
        return _("Register again to measure the target.") if state.target else _("No target was measured.")
    name = _("Target at the isocentre") if shape.kind == "isocentre" else shape.name or _("Target")
    if target.offset is None:
        return _("{name}: not found").format(name=name)
    figures = {"name": name, "offset": offsetWords(target.offset), "mm": max(target.uncertainty_mm or 0, 0.1)}
    if record.result.align == "target":
        return _("{name}: aligned. With the anatomy it lay {offset} (\u00b1{mm:.1f} mm)").format(**figures)
    return _("{name}: {offset} (\u00b1{mm:.1f} mm)").format(**figures)
