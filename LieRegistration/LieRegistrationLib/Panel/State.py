"""What the sections show. It is read from the scene once for each refresh."""

import contextlib
from dataclasses import dataclass, field, replace

from slicer.i18n import tr as _

from liereg import InputError
from liereg.treatment.outcome import Outcome

from ..Scene.Alignment import Alignment
from ..Scene.Entries import PLAN_ISOCENTRE, readEntry
from ..Scene.Record import Record, readRecord
from ..Scene.Settings import Settings
from ..Scene.Shapes import Shape
from ..Scene.Volumes import checkVolume
from ..Words import errorText
from ..Work.Lookup import Headers
from ..Work.Outcomes import outcomeOf
from ..Work.Registrar import Registrar


@dataclass(frozen=True)
class State:
    isEntered: bool
    isBusy: bool
    targetMm: float
    alignment: Alignment | None = None  # None unless the chosen nodes can be registered
    headers: Headers = field(default_factory=Headers)
    target: Shape | None = None  # the one that Register would measure
    record: Record | None = None
    outcome: Outcome | None = None
    problem: str = ""  # why there is no alignment, or else no outcome

    @property
    def canAct(self) -> bool:
        return self.alignment is not None and not self.isBusy

    @property
    def isOtherTarget(self) -> bool:
        """Whether the chosen target is not the one that was measured, or now has a tighter tolerance."""
        if not (self.record and self.target):
            return False
        measured = self.record.result.target
        return not (
            measured and self.target.isSame(self.record.basis.target) and self.targetMm >= measured.tolerance_mm
        )

    @property
    def current(self) -> Record | None:
        """The record, if it is about what the panel and the views show, and nothing is on its way."""
        if self.isBusy or not (self.record and self.record.applies):
            return None
        return None if self.isOtherTarget and self.record.basis.target else self.record


def readState(settings: Settings, registrar: Registrar, isEntered: bool) -> State:
    state = State(isEntered, registrar.worker.isBusy, settings.targetMm)
    try:
        alignment = settings.alignment()
    except InputError as error:
        with contextlib.suppress(InputError):  # a course from DICOM needs only the fixed scan's plans and structures
            checkVolume(settings.fixed)
            state = replace(state, headers=registrar.lookup.of(settings.fixed, None, mayStart=not state.isBusy))
        return replace(state, problem=errorText(error))
    try:
        headers = registrar.lookup.of(alignment.fixed, alignment.moving, mayStart=not state.isBusy)
        target = settings.targetShape
        if target == Shape("isocentre") and not (alignment.is3D and readEntry(alignment.fixed, PLAN_ISOCENTRE).text):
            target = None
        state = replace(state, alignment=alignment, headers=headers, target=target, record=readRecord(alignment))
        if state.isOtherTarget and state.record and state.record.result.align == "target":
            raise InputError(_("The pose follows another target, or tolerance, than is now chosen. Register again."))
        return replace(state, outcome=outcomeOf(alignment, state.record, settings.couch, headers))
    except InputError as error:
        return replace(state, problem=errorText(error))
