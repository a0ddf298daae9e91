"""Choosing the target, and its offset in the phases of a 4-D scan."""

import numpy as np
from slicer.i18n import tr as _

from liereg import InputError
from liereg.lie.matrices import Array

from ...Scene.Record import readRecord
from ...Scene.Shapes import NODE_KINDS, addBox
from ...Scene.Volumes import phasesOf
from ...Words import offsetWords
from ..Controls import Choice, choose, chosen, say, setChoices
from ..Section import Section
from ..State import State

STRUCTURE = "structure "


class TargetSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        self._subject: object = None  # what the phases' offsets are about
        controls.on(ui.targetBox, "currentIndexChanged(int)", self._onChosen)
        controls.bindSegment(ui.targetSegmentSelector, "targetSegmentation", "targetSegmentID")
        controls.bindNode(ui.targetBoxSelector, "targetBox")
        controls.bindNode(ui.targetPointSelector, "targetPoints")
        controls.on(ui.targetSegmentSelector, "currentSegmentChanged(QString)", self.outlines.visit)
        for selector in (ui.targetBoxSelector, ui.targetPointSelector):
            controls.on(selector, "currentNodeChanged(vtkMRMLNode*)", self.outlines.visit)
        controls.onClick(ui.newTargetBoxButton, self._addBox)
        controls.onClick(ui.phasesButton, self._measurePhases, ui.targetMessage)

    def refresh(self, state: State) -> None:
        ui, settings, alignment = self.ui, self.settings, state.alignment
        value = STRUCTURE + settings.targetStructure if settings.target == "structure" else settings.target
        setChoices(ui.targetBox, self._choices(state, value))
        choose(ui.targetBox, value)
        ui.targetFrame.visible = settings.target in NODE_KINDS.values()
        ui.targetSegmentSelector.visible = settings.target == "segment"
        ui.targetBoxSelector.visible = ui.newTargetBoxButton.visible = settings.target == "box"
        ui.targetPointSelector.visible = settings.target == "point"
        ui.newTargetBoxButton.enabled = alignment is not None
        ui.phasesButton.enabled = bool(alignment and state.target and len(phasesOf(alignment.moving)) > 1)
        if self._subject != (subject := _subjectOf(state)) and not state.isBusy:
            if self._subject is not None:
                say(ui.targetMessage, "")
            self._subject = subject

    def _choices(self, state: State, value: str) -> list[Choice]:
        sets = state.headers.dicom.structure_sets
        structures = [
            (
                f"{STRUCTURE}{each.uid} {name}",
                f"{name} ({each.description})" if len(sets) > 1 else name,
                _("A structure of {set}.").format(set=each.description),
            )
            for each in sets
            for name in each.names
        ]
        if value.startswith(STRUCTURE) and value not in [choice[0] for choice in structures]:
            name = value.split(" ", 2)[-1]
            name = _("{name} (not in DICOM)").format(name=name) if state.headers.isRead else name
            structures.append((value, name, _("The fixed scan has no such structure.")))
        return [
            ("isocentre", _("Plan isocentre"), _("The anatomy around the plan's isocentre, if that is known.")),
            *structures,
            ("segment", _("A segment..."), _("A segment that was drawn on the fixed volume.")),
            ("box", _("A box..."), _("What lies in a Markups ROI on the fixed volume.")),
            ("point", _("A point..."), _("The anatomy around a markups point on the fixed volume.")),
            ("none", _("None"), _("Only the bones are judged, and what is ticked.")),
        ]

    def _onChosen(self) -> None:
        self.settings.target, _space, self.settings.targetStructure = chosen(self.ui.targetBox).partition(" ")
        self.outlines.visit()

    def _addBox(self) -> None:
        alignment = self.settings.alignment()
        self.settings.targetBox = addBox(alignment.fixed, alignment.moving, _("Target box"), 0.2)
        self.outlines.visit()

    async def _measurePhases(self) -> None:
        message = self.ui.targetMessage
        await self.register()
        alignment = self.settings.alignment()
        record = readRecord(alignment)
        if record is None or record.result.anatomy_matrix is None or record.result.verdict == "failed":
            raise InputError(_("The phases are measured against the match of the one shown, which has failed."))
        phases, offsets = phasesOf(alignment.moving), {}
        for number, (name, phase) in enumerate(phases.items(), 1):
            say(message, _("Phase {number} of {count}...").format(number=number, count=len(phases)))
            offsets[name] = await self.registrar.inPhase(alignment, record, phase)
        self._subject = None
        say(message, "\n".join(_phaseLines(offsets)))


def _subjectOf(state: State) -> object:
    """Browsing through the phases does not change it."""
    record = state.record
    return state.alignment, state.target, record and (record.result.seconds, record.unmoved, record.sameTarget)


def _phaseLines(offsets: dict[str, Array | None]) -> list[str]:
    lines = [f"{name}: {_('not found') if offset is None else offsetWords(offset)}" for name, offset in offsets.items()]
    found = [offset for offset in offsets.values() if offset is not None]
    if not found:
        return lines
    mean = _("Mean of {found} of {count} phases: {offset}")
    return [*lines, mean.format(found=len(found), count=len(offsets), offset=offsetWords(np.mean(found, axis=0)))]
