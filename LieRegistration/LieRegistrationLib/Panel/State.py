"""What the sections show. It is read from the scene once for each refresh."""

from dataclasses import dataclass, field, replace
from functools import partial

from slicer.i18n import tr as _

from liereg import InputError, Result
from liereg.treatment.outcome import Outcome

from ..Scene.Alignment import Alignment
from ..Scene.Entries import PLAN_ISOCENTRE, WATCHED, readEntry
from ..Scene.Record import Record, readRecord
from ..Scene.Settings import Settings
from ..Scene.Shapes import Shape
from ..Scene.Volumes import checkVolume
from ..Words import errorText
from ..Work.Lookup import Headers
from ..Work.Outcomes import outcomeOf
from ..Work.Registrar import Registrar, fingerprints


@dataclass(frozen=True)
class State:
    isEntered: bool
    isBusy: bool
    alignment: Alignment | None = None  # None unless the chosen nodes can be registered
    headers: Headers = field(default_factory=Headers)
    target: Shape | None = None  # the one that Register would measure
    watched: dict[str, Shape] = field(default_factory=dict)
    record: Record | None = None
    fingerprints: dict[str, str] | None = None  # of the watched; None until one is ticked, so that a script's stay
    outcome: Outcome | None = None
    problem: str = ""  # why there is no alignment, or else no outcome

    @property
    def canAct(self) -> bool:
        return self.alignment is not None and not self.isBusy

    @property
    def isOtherTarget(self) -> bool:
        """Whether the chosen target is not the one that was measured."""
        return bool(self.record and self.target and not self.target.isSame(self.record.basis.target))

    @property
    def isUnmeasured(self) -> bool:
        """Whether the record's structures are not those that are ticked, as they are now."""
        return bool(self.record and self.fingerprints not in (None, self.record.basis.watched))

    @property
    def judged(self) -> Result | None:
        """The verdict and table of the pose on show, if they are about the chosen target and nothing is on its way."""
        if self.isBusy or not (self.record and self.record.applies):
            return None
        return None if self.isOtherTarget and self.record.basis.target else self.record.judged


def readState(settings: Settings, registrar: Registrar, isEntered: bool) -> State:
    """As far as the first problem. A course from DICOM needs only what belongs to the fixed scan."""
    state, fixed = State(isEntered, registrar.worker.isBusy), settings.fixed
    lookUp = partial(registrar.lookup.of, fixed, mayStart=not state.isBusy)
    try:
        checkVolume(fixed)
        state = replace(state, target=settings.targetShape, watched=settings.watched)
        try:
            alignment = settings.alignment()
        except InputError as error:
            return replace(state, headers=lookUp(None), problem=errorText(error))
        headers = lookUp(alignment.moving)
        if state.target == Shape("isocentre") and not (alignment.is3D and readEntry(fixed, PLAN_ISOCENTRE).text):
            state = replace(state, target=None)
        record = readRecord(alignment, settings.tolerances)
        state = replace(state, alignment=alignment, headers=headers, record=record)
        if readEntry(fixed, WATCHED).text:
            state = replace(state, fingerprints=fingerprints(state.watched, fixed))
        if state.isOtherTarget and record and record.followsTarget:
            raise InputError(_("The pose follows another target than is now chosen. Register again."))
        return replace(state, outcome=outcomeOf(alignment, record, settings.couch, headers))
    except InputError as error:
        return replace(state, problem=errorText(error))
