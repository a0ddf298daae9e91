"""The verdict of the pose on show, with its first reason. Its place and size never change by themselves."""

from typing import Any

import numpy as np
from slicer.i18n import tr as _

from liereg import Result

from ...Scene.Record import readRecord
from ...Words import reasons
from ..Controls import put, say, setLines
from ..Section import Section
from ..State import State

FIRST_LINES, ALL_LINES = 3, 9
STYLE = "color: {}; background-color: {}; padding: 0 5px"
STYLES = {
    "good": STYLE.format("white", "#1e7b34"),
    "check": STYLE.format("black", "#ffc933"),
    "failed": STYLE.format("white", "#b3261e"),
    None: STYLE.format("white", "#5f6368"),
}


class VerdictSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        controls.onClick(ui.rivalButton, self._toggleRival, ui.statusLabel)
        controls.onClick(ui.moreButton, lambda: None)

    def refresh(self, state: State) -> None:
        ui, alignment, record = self.ui, state.alignment, state.record
        verdict, headline, lines = _describe(state) if state.canAct else (None, "", [])
        put(ui.verdictLabel, text=headline, toolTip=headline, styleSheet=STYLES[verdict])
        ui.verdictLabel.visible = not state.isBusy
        say(ui.reasonsLabel, "\n".join(lines if ui.moreButton.checked else lines[:1]))
        warnings = sum(finding.verdict != "good" for finding in state.judged.findings[1:]) if state.judged else 0
        ui.moreButton.text = _("{count} more !").format(count=warnings) if warnings else _("More")
        setLines(ui.reasonsArea, ALL_LINES if ui.moreButton.checked else FIRST_LINES)
        result = record.result if record and record.sameImages and state.canAct else None
        ui.rivalButton.visible = result is not None and result.rival_matrix is not None
        ui.rivalButton.checked = bool(alignment and result and _isRival(alignment.matrix, result))

    def _toggleRival(self) -> None:
        alignment = self.settings.alignment()
        record = readRecord(alignment)
        if record and record.result.rival_matrix is not None:
            result = record.result
            matrix = result.matrix if _isRival(alignment.matrix, result) else record.result.rival_matrix
            self.history.move(alignment, alignment.poseOf(matrix))


def _isRival(matrix: Any, result: Result) -> bool:
    return result.rival_matrix is not None and np.allclose(matrix, result.rival_matrix, atol=1e-3)


def _describe(state: State) -> tuple[str | None, str, list[str]]:
    record, again = state.record, [_("Register or Refine for a new one.")]
    if record is None:
        isAttached = state.alignment and state.alignment.isAttached
        return None, _("No verdict: nothing has been measured") if isAttached else _("Not registered yet"), []
    if not record.sameImages:
        return None, _("No verdict: it was for other images"), again
    if record.judged is None:
        return None, _("No verdict: the pose has changed"), again
    result = record.judged
    if state.judged is None and result.verdict != "failed":
        return None, _("No verdict: the target has changed"), again
    lines = reasons(result)
    if result.region_shift_mm is not None:
        region = _("In the region, this match is {distance:.1f} mm from the match of the whole image.")
        lines.append(region.format(distance=result.region_shift_mm))
    found = _("Registered in {seconds:.1f} s and {steps} steps. Measure: {metric}.")
    lines.append(found.format(seconds=result.seconds, steps=len(result.steps), metric=result.metric))
    if result.verdict == "failed":
        return "failed", _("Failed: do not use this match"), lines
    if result.verdict == "good" and state.isOtherTarget and record.basis.align:
        return None, _("No verdict: the target has not been measured"), again + lines
    if result.verdict == "good" and state.isUnmeasured:
        return None, _("No verdict: a structure has not been measured"), lines
    isGood = result.verdict == "good"
    if result.target or result.measurement is None:
        headline = _("Good match") if isGood else _("Check this match before you use it")
    elif list(result.structures) == ["bones"]:
        headline = _("Good: only the bones were judged") if isGood else _("Check: only the bones were judged")
    else:
        headline = _("Good, but no target was judged") if isGood else _("Check: no target was judged")
    return result.verdict, headline, lines
