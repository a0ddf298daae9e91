"""Saving the pose and the report."""

from collections.abc import Sequence
from typing import Any

from slicer.i18n import tr as _

from liereg import InputError
from liereg.io.transforms import write_transform
from liereg.treatment.fraction import check_reg, write_reg
from liereg.treatment.outcome import Outcome

from ...Scene.Record import readRecord
from ...Scene.Settings import Settings
from ...Words import worded
from ...Work.Lookup import Headers
from ...Work.Outcomes import outcomeOf
from ...Work.Registrar import Registrar
from ...Work.Report import writeReport
from ..Controls import Controls, say
from ..Files import askForOutput
from ..State import State


class ExportSection:
    def __init__(self, ui: Any, controls: Controls, settings: Settings, registrar: Registrar) -> None:
        self._ui, self._settings, self._registrar = ui, settings, registrar
        controls.onClick(ui.saveTransformButton, self._saveTransform, ui.exportMessage)
        controls.onClick(ui.saveRegButton, self._saveReg, ui.exportMessage)
        controls.onClick(ui.saveReportButton, self._saveReport, ui.exportMessage)

    def refresh(self, state: State) -> None:
        self._ui.exportSection.enabled, self._shown = state.canAct, state

    def _saveTransform(self) -> None:
        outcome = self._outcome(Headers())
        if path := self._ask(_("ITK transform"), (".tfm", ".h5")):
            write_transform(path, outcome.matrix)
            self._saySaved(path, outcome)

    async def _saveReg(self) -> None:
        check_reg(self._outcome(Headers()))
        if path := self._ask(_("DICOM Spatial Registration"), (".dcm",)):
            self._registrar.lookup.forget()  # the files must still be there
            headers = await self._registrar.lookup.read(self._settings.fixed, self._settings.moving)
            if headers.unusable:
                raise InputError("\n".join(map(str, headers.unusable.values())))
            outcome = self._outcome(headers)
            self._saySaved(path, outcome, *map(worded, write_reg(path, outcome)))

    async def _saveReport(self) -> None:
        self._outcome(Headers())
        if self._shown.isOtherTarget and self._shown.record and self._shown.record.basis.align:
            raise InputError(
                _("The chosen target has not been measured. Register again, or choose None as the target.")
            )
        if path := self._ask(_("Report"), (".html", ".htm")):
            alignment = self._settings.alignment()
            headers = await self._registrar.lookup.read(alignment.fixed, alignment.moving)
            outcome, record = self._outcome(headers), readRecord(alignment)
            basis = record.basis if record and record.sameTarget else None
            target = self._registrar.note(basis.target if basis else None, alignment.fixed, headers)
            await writeReport(path, alignment, outcome, basis, target, self._ui.identifiersCheck.checked)
            self._saySaved(path, outcome)

    def _outcome(self, headers: Headers) -> Outcome:
        if self._shown.problem:
            raise InputError(self._shown.problem)
        alignment = self._settings.alignment()
        return outcomeOf(alignment, readRecord(alignment), self._settings.couch, headers)

    def _ask(self, kind: str, suffixes: Sequence[str]) -> str | None:
        return askForOutput(self._ui.exportSection, kind, suffixes, (self._settings.fixed, self._settings.moving))

    def _saySaved(self, path: str, outcome: Outcome, *warnings: str) -> None:
        follows = {"anatomy": _("It is aligned to the anatomy."), "target": _("It is aligned to the target.")}
        sentences = _("Saved {path}.").format(path=path), follows.get(outcome.align or ""), *warnings
        say(self._ui.exportMessage, " ".join(filter(None, sentences)))
