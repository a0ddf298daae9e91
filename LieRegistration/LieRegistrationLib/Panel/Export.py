"""Saving the pose and the report."""

from collections.abc import Sequence

from slicer.i18n import tr as _

from liereg import InputError
from liereg.io.dicom.reg_writer import checked_pair
from liereg.io.scan import Series
from liereg.io.transforms import write_transform

from ..Couch import checkPose
from ..Dicom import Origin
from ..Pair import Pair
from ..Record import readRecord
from ..Report import Report
from .Controls import say
from .Files import askForOutput
from .Section import Section


class ExportSection(Section):
    def setup(self) -> None:
        ui = self.ui
        self.controls.onClick(ui.saveTransformButton, self._saveTransform, ui.exportMessage)
        self.controls.onClick(ui.saveRegButton, self._saveReg, ui.exportMessage)
        self.controls.onClick(ui.saveReportButton, self._saveReport, ui.exportMessage)

    def refresh(self, pair: Pair | None) -> None:
        self.ui.exportSection.enabled = pair is not None and not self.panel.registrar.isBusy

    def _saveTransform(self) -> None:
        pair = self.settings.pair()
        checkPose(pair)
        movingToFixed = pair.movingToFixed
        if path := self._ask(pair, _("ITK transform"), (".tfm", ".h5")):
            write_transform(path, movingToFixed)
            self._saySaved(path)

    def _saveReg(self) -> None:
        pair = self.settings.pair()
        checkPose(pair)
        record = readRecord(pair)
        if record and record.result.verdict == "failed":  # a planning system would import it without the verdict
            raise InputError(_("No DICOM REG is written for a failed registration."))
        movingToFixed, origins = pair.movingToFixed, (Origin(pair.fixed), Origin(pair.moving))
        path = self._ask(pair, _("DICOM Spatial Registration"), (".dcm",))
        if not path:
            return

        def write(both: tuple[Series, Series]) -> None:
            write_transform(path, movingToFixed, fixed=both[0], moving=both[1], by_hand=not (record and record.applies))
            isOneFrame = both[0].frame_of_reference_uid == both[1].frame_of_reference_uid
            warning = _("Both scans have one frame of reference: systems that go by frames alone will not apply it.")
            self._saySaved(path, warning if isOneFrame else "")

        self.panel.runTask(
            lambda job: checked_pair(*(origin.series() for origin in origins)), write, self.ui.exportMessage
        )

    def _saveReport(self) -> None:
        pair = self.settings.pair()
        report = Report(pair, self.settings, self.ui.identifiersCheck.checked)
        if path := self._ask(pair, _("Report"), (".html", ".htm")):
            self.panel.runTask(
                lambda job: report.write(path, job.cancelled), lambda done: self._saySaved(path), self.ui.exportMessage
            )

    def _ask(self, pair: Pair, kind: str, suffixes: Sequence[str]) -> str | None:
        return askForOutput(self.ui.exportSection, kind, suffixes, (pair.fixed, pair.moving))

    def _saySaved(self, path: str, warning: str = "") -> None:
        saved = _("Saved {path}.").format(path=path)
        say(self.ui.exportMessage, f"{saved} {warning}".strip())
