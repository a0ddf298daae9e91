"""The plan, both isocentres and the patient position, each with its source."""

import math
from functools import partial

from slicer.i18n import tr as _

from liereg import InputError
from liereg.lie.matrices import Array, apply, invert
from liereg.treatment.couch import CONVENTIONS

from ...Scene.Alignment import scanToWorld
from ...Scene.Entries import (
    PATIENT_POSITION,
    PLAN,
    PLAN_ISOCENTRE,
    SCAN_ISOCENTRE,
    Entry,
    isocentre,
    pointText,
    readEntry,
    writeEntry,
)
from ...Scene.Geometry import Node, throughChain, transformsAbove
from ...Scene.Shapes import onePoint
from ...Words import translated, worded
from ...Work.Lookup import fillIn
from ..Controls import Widget, choose, chosen, put, say, setChoices
from ..Dialogs import ask
from ..Section import Section
from ..State import State

SAME_PLACE_MM = 0.02  # a little more than an entry's rounding


class SetupSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        self._volumeControls = [ui.readDicomButton, ui.positionBox]
        for edit, button, attribute in (
            (ui.planIsocentreEdit, ui.planFromPointButton, PLAN_ISOCENTRE),
            (ui.scanIsocentreEdit, ui.scanFromPointButton, SCAN_ISOCENTRE),
        ):
            self._volumeControls += [edit, button]
            controls.on(edit, "textChanged(QString)", partial(self._onTyped, edit, attribute), ui.couchMessage)
            controls.onClick(button, partial(self._fromPoint, attribute), ui.couchMessage)
        setChoices(
            ui.positionBox,
            (
                ("", _("Not known"), _("No couch shift is given without it.")),
                ("HFS", "HFS", _("Head first, supine")),
                ("HFP", "HFP", _("Head first, prone")),
                ("FFS", "FFS", _("Feet first, supine")),
                ("FFP", "FFP", _("Feet first, prone")),
                ("HFDL", "HFDL", _("Head first, lying on the left side")),
                ("HFDR", "HFDR", _("Head first, lying on the right side")),
                ("FFDL", "FFDL", _("Feet first, lying on the left side")),
                ("FFDR", "FFDR", _("Feet first, lying on the right side")),
            ),
        )
        controls.on(ui.positionBox, "currentIndexChanged(int)", self._onPosition, ui.couchMessage)
        controls.on(ui.planBox, "currentIndexChanged(int)", self._onPlan, ui.couchMessage)
        controls.onClick(ui.readDicomButton, self._readDicom, ui.couchMessage)
        controls.bindNode(ui.pointsSelector, "isocentrePoints")
        controls.bindNumber(ui.limitMmBox, "limitMm")
        controls.bindNumber(ui.limitDegreesBox, "limitDegrees")
        controls.bindChoice(
            ui.axesBox,
            "axes",
            (
                ("room", _("Room"), _("The shifts are along the room's axes.")),
                ("table-top", _("Table top"), _("The shifts are along the table top, once it has turned by the yaw.")),
            ),
        )

    def refresh(self, state: State) -> None:
        ui = self.ui
        ui.couchSection.enabled = not state.isBusy  # a course needs the tolerances and the axes, and no moving volume
        for control in self._volumeControls:
            control.enabled = state.alignment is not None
        plan, scan, position = (
            readEntry(self._volumeFor(attribute), attribute) if state.alignment else Entry()
            for attribute in (PLAN_ISOCENTRE, SCAN_ISOCENTRE, PATIENT_POSITION)
        )
        for edit, entry in ((ui.planIsocentreEdit, plan), (ui.scanIsocentreEdit, scan)):
            put(edit, text=entry.text)
        choose(ui.positionBox, position.text)
        named = (_("Plan isocentre"), plan), (_("CBCT isocentre"), scan), (_("Patient position"), position)
        say(ui.sourcesLabel, "\n".join(f"{name}: {entry.source}" for name, entry in named if entry.text))
        say(ui.conventionLabel, translated(CONVENTIONS[self.settings.axes]))

        plans = [(each.uid, each.description, each.name or each.label) for each in state.headers.dicom.plans]
        setChoices(ui.planBox, [("", _("Choose the plan"), _("DICOM has several for the fixed scan.")), *plans])
        choose(ui.planBox, state.headers.plan or "")
        ui.planBox.visible = ui.planCaption.visible = len(plans) > 1

    def _volumeFor(self, attribute: str) -> Node:
        return self.settings.fixed if attribute == PLAN_ISOCENTRE else self.settings.moving

    def _onTyped(self, edit: Widget, attribute: str) -> None:
        writeEntry(self._volumeFor(attribute), attribute, Entry(edit.text, _("typed")))

    def _onPosition(self) -> None:
        writeEntry(self.settings.moving, PATIENT_POSITION, Entry(chosen(self.ui.positionBox), _("chosen by hand")))

    def _onPlan(self) -> None:
        writeEntry(self.settings.fixed, PLAN, Entry(chosen(self.ui.planBox)))
        writeEntry(self.settings.fixed, PLAN_ISOCENTRE, Entry())
        self.registrar.lookup.forget()

    async def _readDicom(self) -> None:
        alignment = self.settings.alignment()
        self.registrar.lookup.forget()
        headers = await self.registrar.lookup.read(alignment.fixed, alignment.moving)
        fillIn(alignment.fixed, alignment.moving, headers, overwrite=True)
        absent = {
            "plan": _("DICOM has no RTPLAN with an isocentre for the fixed scan."),
            "cbct": _("DICOM has no AcqIsocenter structure or Isocenter Position for the moving scan."),
            "position": _("DICOM gives no patient position."),
        }
        setup = headers.dicom.completed(None, headers.plan)
        absent |= {name: f"{worded(note)} {note.detail}".strip() for name, note in setup.problems.items()}
        absent |= {str(role): str(problem) for role, problem in headers.unusable.items()}
        say(self.ui.couchMessage, "\n".join(absent[name] for name in setup.gaps), isError=True)

    def _fromPoint(self, attribute: str) -> None:
        points, volume = self.settings.isocentrePoints, self._volumeFor(attribute)
        own = onePoint(points)
        seen = apply(invert(scanToWorld(volume)), throughChain(transformsAbove(points), own[None])[0])
        question = _(
            "The point and {scan} have moved against each other, so it can mean two places. Is it at {own} in the "
            "scan's own coordinates, as when it was loaded with the scan or placed before Register? Or at {seen}, "
            "where the views now show it?"
        ).format(scan=volume.GetName(), own=pointText(own), seen=pointText(seen))
        answers = _("The scan's own"), _("Where it is seen")
        answer = 0 if math.dist(own, seen) < SAME_PLACE_MM else ask(self.ui.couchSection, question, answers)
        if answer is not None:
            self._take(attribute, (own, seen)[answer], isSeen=bool(answer))

    def _take(self, attribute: str, point: Array, isSeen: bool) -> None:
        other = SCAN_ISOCENTRE if attribute == PLAN_ISOCENTRE else PLAN_ISOCENTRE
        volume, otherVolume = self._volumeFor(attribute), self._volumeFor(other)
        if self.settings.alignment().isAttached and (isSeen or readEntry(otherVolume, other).kind == "seen"):
            otherPoint, seen = isocentre(otherVolume, other), apply(scanToWorld(volume), point)
            if otherPoint is not None and math.dist(apply(scanToWorld(otherVolume), otherPoint), seen) < SAME_PLACE_MM:
                problem = _(
                    "That puts both isocentres on one spot of the matched scans, so the couch shift would be zero "
                    "whatever the match. The CBCT's isocentre is where the machine's was, in that scan."
                )
                raise InputError(problem)
        source = _("from where a markups point was seen") if isSeen else _("from a markups point")
        writeEntry(volume, attribute, Entry(pointText(point), source, "seen" if isSeen else ""))
