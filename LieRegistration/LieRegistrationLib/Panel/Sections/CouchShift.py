"""The six values of the couch shift. They follow the pose, and the pose follows what is typed into them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import qt
from slicer.i18n import tr as _

from liereg.treatment.couch import ROTATIONS, TRANSLATIONS, couch_pose
from liereg.treatment.outcome import Outcome

from ...Scene.Entries import PLAN_ISOCENTRE, readEntry
from ...Words import worded
from ..Controls import ALARM, Widget, put, say, setLines
from ..Section import Section
from ..State import State

NOTE_LINES = 2
LOCKED = {"4DOF": ("pitch", "roll"), "translation": ROTATIONS}


class WheelGuard(qt.QObject):
    """Scrolling the panel must not move the patient, so a value takes the wheel only once it has been clicked."""

    def eventFilter(self, box: Widget, event: Any) -> bool:
        if event.type() != qt.QEvent.Wheel or box.focus:
            return False
        event.ignore()
        return True


class CouchShiftSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        self._boxes = {name: getattr(ui, f"{name}Value") for name in (*TRANSLATIONS, *ROTATIONS)}
        self._guard = WheelGuard()
        for name, box in self._boxes.items():
            box.installEventFilter(self._guard)
            controls.on(box, "valueChanged(double)", partial(self._onTyped, name), ui.statusLabel)

    def refresh(self, state: State) -> None:
        ui, settings = self.ui, self.settings
        outcome = state.outcome if state.canAct else None
        if outcome and not state.headers.isRead and readEntry(settings.fixed, PLAN_ISOCENTRE).kind == "dicom":
            outcome = None  # this scan may name another plan than the last one did
        couch, over = (outcome.couch, outcome.over_tolerance) if outcome else (None, ())
        locked = LOCKED.get(settings.group, ())
        for name, box in self._boxes.items():
            unit, step = (_("mm"), settings.nudgeMm) if name in TRANSLATIONS else (_("deg"), settings.nudgeDegrees)
            put(box, value=round(getattr(couch, name), 1) + 0.0 if couch else box.minimum, enabled=couch is not None)
            put(box, suffix=f" {unit}{' !' * (name in over)}", styleSheet=ALARM if name in over else "")
            put(box, singleStep=step, readOnly=name in locked)
        axes = _("{title} (room axes)") if settings.axes == "room" else _("{title} (table-top axes)")
        ui.shiftTitle.text = axes.format(title=_title(outcome)) if outcome and couch else _("Couch shift")
        notes = _notes(state, outcome, locked) if outcome else [state.problem] if state.canAct else []
        say(ui.shiftNote, " ".join(notes))
        setLines(ui.shiftNoteArea, NOTE_LINES)

    def _onTyped(self, name: str) -> None:
        outcome, box, alignment = self.state.outcome, self._boxes[name], self.settings.alignment()
        if outcome and outcome.couch and outcome.setup.plan and outcome.setup.cbct and box.value > box.minimum:
            shift, setup = replace(outcome.couch, **{name: box.value}), outcome.setup
            isocentres = outcome.setup.plan.point, outcome.setup.cbct.point
            matrix = couch_pose(shift, *isocentres, setup.position, axes=self.settings.axes)
            self.history.move(alignment, alignment.poseFor(matrix))


def _title(outcome: Outcome) -> str:
    if outcome.by_hand:
        isClinics = outcome.online_matrix is not None and np.allclose(outcome.matrix, outcome.online_matrix, atol=1e-4)
        return _("Couch shift of the clinic's match") if isClinics else _("Couch shift, set by hand")
    if outcome.align == "compromise":  # the report's words would push the axes out of sight
        return _("Couch shift, as a compromise")
    return worded(outcome.couch_title)


def _notes(state: State, outcome: Outcome, locked: tuple[str, ...]) -> list[str]:
    """The gravest first: only two lines are in sight."""
    notes, couch = [*map(worded, outcome.no_couch)], outcome.couch
    if couch and any(round(getattr(couch, name), 1) for name in locked):
        notes.append(_("This pose has a turn that the chosen group lacks. Register again."))
    if outcome.no_couch and outcome.no_couch[0].code == "no_setup" and outcome.setup.gaps:
        notes.insert(1, _("Give what is missing under Set-up."))
    notes += [worded(note) for note in outcome.notes if note.code != "different_patients"]  # that stands above
    if couch and state.judged is None:
        notes.append(_("These values follow a pose that has no verdict."))
    if outcome.over_tolerance:
        notes.append(_("Values marked ! are over the tolerance."))
    if difference := outcome.online_difference:
        text = _("The clinic's match (REG) differs by {mm:.1f} mm at the scan's centre, and by {degrees:.1f} degrees.")
        if difference.at_isocentre:
            text = _("The clinic's match (REG) differs by {mm:.1f} mm at the isocentre, and by {degrees:.1f} degrees.")
        notes.append(text.format(mm=difference.distance_mm, degrees=difference.degrees))
    return notes
