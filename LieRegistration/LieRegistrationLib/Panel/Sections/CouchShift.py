"""The couch shift, and the switch between the anatomy and the target."""

from dataclasses import replace
from functools import partial
from typing import Any

from slicer.i18n import tr as _

from liereg.treatment.couch import ROTATIONS, TRANSLATIONS
from liereg.treatment.outcome import Outcome

from ...Scene.History import History, Moment
from ...Scene.Record import readRecord, writeRecord
from ...Scene.Settings import Settings
from ...Words import worded
from ..Controls import ALARM, Controls, say
from ..State import State


class CouchShiftSection:
    def __init__(self, ui: Any, controls: Controls, settings: Settings, history: History) -> None:
        self._ui, self._settings, self._history = ui, settings, history
        self._buttons = {"anatomy": ui.toAnatomyButton, "target": ui.toTargetButton}
        for choice, button in self._buttons.items():
            controls.onClick(button, partial(self._alignTo, choice))

    def refresh(self, state: State) -> None:
        ui, outcome = self._ui, state.outcome if state.canAct else None
        couch, over = (outcome.couch, outcome.over_tolerance) if outcome else (None, ())
        for name in (*TRANSLATIONS, *ROTATIONS):
            text = f"{getattr(couch, name):+z.1f} {_('mm') if name in TRANSLATIONS else _('deg')}" if couch else "-"
            label = getattr(ui, f"{name}Value")
            label.text, label.styleSheet = (f"{text} !", ALARM) if name in over else (text, "padding: 3px")
        ui.shiftFrame.visible = state.canAct and bool(state.alignment and state.alignment.isAttached)
        ui.valuesFrame.visible = couch is not None
        title = (
            _("{title} (IEC 61217 room axes)")
            if self._settings.axes == "room"
            else _("{title} (IEC 61217 table-top axes)")
        )
        say(ui.shiftTitle, title.format(title=worded(outcome.couch_title)) if outcome and couch else "")
        say(ui.shiftNote, "\n".join(_notes(state, outcome)) if outcome else state.problem if state.canAct else "")

        record = state.current
        target = record.result.target if record and record.result.verdict != "failed" else None
        ui.switchFrame.visible = ui.switchFrame.enabled = target is not None
        ui.toTargetButton.enabled = target is not None and target.offset is not None
        for choice, button in self._buttons.items():
            button.checked = record is not None and record.basis.align == choice

    def _alignTo(self, choice: str) -> None:
        alignment = self._settings.alignment()
        record = readRecord(alignment)
        if record and record.applies and choice != record.basis.align:
            result = record.result if choice == record.result.align else record.result.aligned_to(choice)
            self._history.add(alignment, Moment.of(alignment))
            writeRecord(alignment, result, replace(record.basis, align=choice))


def _notes(state: State, outcome: Outcome) -> list[str]:
    notes = [" ".join(map(worded, outcome.no_couch))] if outcome.no_couch else []
    if outcome.no_couch and outcome.no_couch[0].code == "no_setup" and outcome.setup.gaps:
        notes.append(_("Give what is missing under Set-up."))
    if outcome.over_tolerance:
        notes.append(_("Values marked ! are over the tolerance."))
    notes += [worded(note) for note in outcome.notes if note.code != "different_patients"]  # the verdict has that
    if outcome.couch and state.current is None:
        notes.append(_("These values follow a pose that has no verdict."))
    elif outcome.couch and outcome.verdict == "check":
        notes.append(_("The verdict is Check: read its reasons before you use these values."))
    if difference := outcome.online_difference:
        text = _("The clinic's match (REG) differs by {mm:.1f} mm at the scan's centre, and by {degrees:.1f} degrees.")
        if difference.at_isocentre:
            text = _("The clinic's match (REG) differs by {mm:.1f} mm at the isocentre, and by {degrees:.1f} degrees.")
        notes.append(text.format(mm=difference.distance_mm, degrees=difference.degrees))
    return notes
