"""Isocentres, patient position and the couch shift."""

from functools import partial

from slicer.i18n import tr as _

from liereg import InputError
from liereg.treatment.couch import CONVENTION, ROTATIONS, TRANSLATIONS

from ..Couch import couchShift, doubtsAbout
from ..DicomSetup import DicomSetup
from ..Geometry import Node
from ..Pair import Pair
from ..Record import readRecord
from ..Setup import (
    PATIENT_POSITION,
    PLAN_ISOCENTRE,
    SCAN_ISOCENTRE,
    Entry,
    entryFromPoint,
    readEntry,
    writeEntry,
)
from .Controls import ALARM, Widget, addChoices, choose, chosen, say
from .Section import Section


class CouchShiftSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        for edit, button, attribute in (
            (ui.planIsocentreEdit, ui.planFromPointButton, PLAN_ISOCENTRE),
            (ui.scanIsocentreEdit, ui.scanFromPointButton, SCAN_ISOCENTRE),
        ):
            controls.on(edit, "textChanged(QString)", partial(self._onTyped, edit, attribute), ui.couchMessage)
            controls.onClick(button, partial(self._takePoint, attribute), ui.couchMessage)
        addChoices(
            ui.positionBox,
            (
                ("", _("Not known"), _("No couch shift is given without it.")),
                ("HFS", "HFS", _("Head first, supine")),
                ("HFP", "HFP", _("Head first, prone")),
                ("FFS", "FFS", _("Feet first, supine")),
                ("FFP", "FFP", _("Feet first, prone")),
            ),
        )
        controls.on(ui.positionBox, "currentIndexChanged(int)", self._onPosition, ui.couchMessage)
        controls.onClick(ui.readDicomButton, self._readDicom, ui.couchMessage)
        controls.bindNode(ui.pointsSelector, "isocentrePoints")
        controls.bindNumber(ui.limitMmBox, "limitMm")
        controls.bindNumber(ui.limitDegreesBox, "limitDegrees")
        say(ui.conventionLabel, CONVENTION)

    def refresh(self, pair: Pair | None) -> None:
        ui, isBusy = self.ui, self.panel.registrar.isBusy
        ui.couchSection.enabled = pair is not None and not isBusy
        plan, scan, position = (
            readEntry(self._volumeFor(attribute), attribute) if pair else Entry()
            for attribute in (PLAN_ISOCENTRE, SCAN_ISOCENTRE, PATIENT_POSITION)
        )
        for edit, entry in ((ui.planIsocentreEdit, plan), (ui.scanIsocentreEdit, scan)):
            if edit.text != entry.text:  # setting it would move the cursor
                edit.text = entry.text
        choose(ui.positionBox, position.text)
        named = (_("Plan isocentre"), plan), (_("CBCT isocentre"), scan), (_("Patient position"), position)
        say(ui.sourcesLabel, "\n".join(f"{name}: {entry.source}" for name, entry in named if entry.text))

        for name in (*TRANSLATIONS, *ROTATIONS):
            self._showValue(name, "-")
        say(ui.shiftNote, "")
        if pair and not isBusy:
            try:
                self._showShift(pair)
            except InputError as reason:
                say(ui.shiftNote, str(reason))

    def _showShift(self, pair: Pair) -> None:
        shift = couchShift(pair)
        over = shift.exceeding(self.settings.limitMm, self.settings.limitDegrees)
        for name in (*TRANSLATIONS, *ROTATIONS):
            unit = _("mm") if name in TRANSLATIONS else _("deg")
            self._showValue(name, f"{getattr(shift, name):+z.1f} {unit}", name in over)
        notes = [_("Values marked ! are over the tolerance.")] if over else []
        notes += doubtsAbout(shift, pair)
        record = readRecord(pair)
        if record is None or not record.applies:
            notes.append(_("These values follow a pose that has no verdict."))
        elif record.result.verdict == "check":
            notes.append(_("The verdict is Check: read its reasons before you use these values."))
        say(self.ui.shiftNote, "\n".join(notes))

    def _showValue(self, name: str, text: str, isOver: bool = False) -> None:
        label = getattr(self.ui, f"{name}Value")
        label.text, label.styleSheet = (f"{text} !", ALARM) if isOver else (text, "padding: 3px")

    def _volumeFor(self, attribute: str) -> Node:
        return self.settings.fixed if attribute == PLAN_ISOCENTRE else self.settings.moving

    def _onTyped(self, edit: Widget, attribute: str) -> None:
        writeEntry(self._volumeFor(attribute), attribute, Entry(edit.text, _("typed")))

    def _onPosition(self) -> None:
        writeEntry(self.settings.moving, PATIENT_POSITION, Entry(chosen(self.ui.positionBox), _("chosen by hand")))

    def _takePoint(self, attribute: str) -> None:
        volume = self._volumeFor(attribute)
        writeEntry(volume, attribute, entryFromPoint(volume, self.settings.isocentrePoints))

    def _readDicom(self) -> None:
        setup = DicomSetup(self.settings.pair())

        def use(found: None) -> None:
            problems = setup.store(overwrite=True)
            say(self.ui.couchMessage, "\n".join(problems), isError=True)

        self.panel.runTask(lambda job: setup.read(), use, self.ui.couchMessage)
