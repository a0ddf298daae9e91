"""Saving the pose, the report and a resampled volume, and taking a pose from elsewhere."""

from collections.abc import Sequence

from slicer.i18n import tr as _

from liereg import InputError
from liereg.images.image import moved
from liereg.images.resample import resample
from liereg.io.dicom.reg_writer import checked_pair
from liereg.io.transforms import is_itk_transform, read_pose, write_transform
from liereg.lie.matrices import checked_matrix
from liereg.treatment.fraction import check_reg, write_reg
from liereg.treatment.outcome import Outcome

from ...Scene.Dicom import Origin
from ...Scene.Entries import RESAMPLED
from ...Scene.Record import readRecord
from ...Scene.Volumes import addVolume
from ...Views.Windows import sensibleWindow
from ...Words import worded
from ...Work.Lookup import Headers
from ...Work.Outcomes import outcomeOf
from ...Work.Report import writeReport
from ...Work.Worker import Job
from .. import Dialogs
from ..Controls import Widget, say
from ..Section import Section
from ..State import State


class ExportSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        controls.onClick(ui.saveReportButton, self._saveReport, ui.statusLabel)
        controls.onClick(ui.saveTransformButton, self._saveTransform, ui.exportMessage)
        controls.onClick(ui.saveRegButton, self._saveReg, ui.exportMessage)
        controls.onClick(ui.resampleButton, self._resample, ui.exportMessage)
        controls.onClick(ui.loadPoseButton, self._loadPose, ui.exportMessage)
        controls.onClick(ui.onlineButton, self._showOnline, ui.exportMessage)

    def refresh(self, state: State) -> None:
        self.ui.exportSection.enabled = self.ui.saveReportButton.enabled = state.canAct
        self.ui.onlineButton.enabled = state.headers.online is not None

    def _saveTransform(self) -> None:
        outcome = self._outcome(Headers())
        if path := self._ask(_("ITK transform"), (".tfm", ".h5")):
            write_transform(path, outcome.matrix, by_hand=outcome.by_hand)
            isUnmarked = outcome.by_hand and path.lower().endswith(".h5")
            _saySaved(self.ui.exportMessage, path, outcome, _("Only a .tfm file can say so.") if isUnmarked else "")

    async def _saveReg(self) -> None:
        check_reg(self._outcome(Headers()))
        self.registrar.lookup.forget()  # the files must still be there
        headers = await self.registrar.lookup.read(self.settings.fixed, self.settings.moving)
        if headers.unusable:
            raise InputError("\n".join(map(str, headers.unusable.values())))
        checked_pair(headers.dicom.fixed, headers.dicom.moving)
        if path := self._ask(_("DICOM Spatial Registration"), (".dcm",)):
            outcome = self._outcome(headers)
            _saySaved(self.ui.exportMessage, path, outcome, *map(worded, write_reg(path, outcome)))

    async def _saveReport(self) -> None:
        state = self.state
        self._outcome(Headers())
        if state.isOtherTarget and state.record and state.record.basis.align:
            raise InputError(_("The chosen target has not been measured. Register again, or choose None as target."))
        if state.isUnmeasured:
            raise InputError(_("A ticked structure has not been measured yet. Wait a moment, or untick it."))
        if path := self._ask(_("Report"), (".html", ".htm")):
            alignment = self.settings.alignment()
            headers = await self.registrar.lookup.read(alignment.fixed, alignment.moving)
            outcome, identifiers = self._outcome(headers), self.ui.identifiersCheck.checked
            await writeReport(path, self.registrar, alignment, outcome, headers, state.watched, identifiers)
            _saySaved(self.ui.statusLabel, path, outcome)

    async def _resample(self) -> None:
        alignment, outcome = self.settings.alignment(), self.state.outcome
        (fixed, moving), matrix, frame = self.registrar.sourcesOf(alignment), alignment.matrix, alignment.frame
        name = _("{name} resampled, set by hand") if outcome and outcome.by_hand else _("{name} resampled")
        name, window = name.format(name=alignment.moving.GetName()), sensibleWindow(alignment.moving)
        image = await Job(lambda job: resample(moving.image(job.cancelled), fixed.image(job.cancelled), matrix))
        volume = addVolume(moved(image, frame), name, window=window)
        volume.SetAttribute(RESAMPLED, "1")
        say(self.ui.exportMessage, _("Added the volume {name}.").format(name=volume.GetName()))

    async def _loadPose(self) -> None:
        alignment, kind = self.settings.alignment(), _("Transform or DICOM REG")
        if not (path := Dialogs.choosePath(self.ui.exportSection, kind, "*.tfm *.txt *.h5 *.dcm", toRead=True)):
            return
        origins = [None if is_itk_transform(path) else Origin(volume) for volume in (alignment.fixed, alignment.moving)]
        series = await Job(lambda job: [origin.series if origin else None for origin in origins])
        matrix, notes = read_pose(path, *series)
        alignment.check()
        self.history.move(alignment, alignment.poseFor(checked_matrix(matrix, 3, path)), startAfresh=True)
        say(self.ui.exportMessage, " ".join([_("Loaded. Click Refine to go on from this pose."), *notes]))

    def _showOnline(self) -> None:
        alignment, online = self.settings.alignment(), self.state.headers.online
        if online is not None:
            self.history.move(alignment, alignment.poseFor(online), startAfresh=True)
            say(self.ui.exportMessage, _("This is the clinic's match. Undo goes back."))

    def _outcome(self, headers: Headers) -> Outcome:
        if self.state.problem:
            raise InputError(self.state.problem)
        alignment = self.settings.alignment()
        return outcomeOf(alignment, readRecord(alignment, self.settings.tolerances), self.settings.couch, headers)

    def _ask(self, kind: str, suffixes: Sequence[str]) -> str | None:
        return Dialogs.askForOutput(self.ui.exportSection, kind, suffixes, (self.settings.fixed, self.settings.moving))


def _saySaved(label: Widget, path: str, outcome: Outcome, *warnings: str) -> None:
    follows = {
        "anatomy": _("It is aligned to the anatomy."),
        "target": _("It is aligned to the target."),
        "compromise": _("It is the compromise."),
    }
    pose = _("It was set by hand.") if outcome.by_hand else follows.get(outcome.align or "")
    say(label, " ".join(filter(None, [_("Saved {path}.").format(path=path), pose, *warnings])))
