"""The rows of a course, kept in the scene, and the scans that they stand for."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from slicer.i18n import tr as _

from liereg import InputError
from liereg.io.dicom.series import read_series_header
from liereg.io.export import CourseScan
from liereg.io.scan import Series
from liereg.io.volumes import read_series
from liereg.lie.matrices import invert
from liereg.messages import Note
from liereg.treatment.outcome import Outcome, Skipped
from liereg.treatment.storage import restored, stored_text

from ..Scene.Alignment import Alignment, scansInScene
from ..Scene.Dicom import instanceUIDs, seriesFiles
from ..Scene.Entries import PLAN, Entry, readEntry, writeEntry
from ..Scene.Geometry import Node, isInScene, scanTransforms, setParent
from ..Scene.History import History, Moment
from ..Scene.Record import Basis, writeRecord
from ..Scene.Settings import Settings
from ..Scene.Volumes import addVolume, checkVolume
from .Registrar import checkOwnFrame
from .Worker import Job

COURSE = "LieRegistration.Course"  # an entry on the volume that was fixed; on a replan's CT, a reference to that one
UNSAVED = ("instances", "paths", "region", "watch")  # files are looked up again, and masks are too large


@dataclass(eq=False)
class Fractions:
    home: Node  # the volume that keeps them, and refers to each row's two volumes once they are in the scene
    rows: Sequence[Outcome | Skipped] = ()
    series: Sequence[CourseScan] = ()  # what each of the patient's was taken for
    notes: Sequence[Note] = ()
    bases: dict[int, Basis] = field(default_factory=dict)  # of the rows whose scans were not in the scene

    @classmethod
    def of(cls, fixed: Node) -> "Fractions":
        home = homeOf(fixed)
        try:
            stored = json.loads(readEntry(home, COURSE).text)
            rows = [restored(Outcome if "matrix" in row else Skipped, row) for row in stored["rows"]]
            series, notes = restored(Sequence[CourseScan], stored["series"]), restored(Sequence[Note], stored["notes"])
            bases = {int(row): Basis.read(basis, home) for row, basis in stored["bases"].items()}
            return cls(home, rows, series, notes, bases)
        except (AttributeError, KeyError, TypeError, ValueError):
            return cls(home)

    def store(self) -> None:
        rows = [
            replace(row, protocol=replace(row.protocol, target=None)) if isinstance(row, Outcome) else row
            for row in self.rows
        ]
        bases = {row: basis.store(self.home) for row, basis in self.bases.items()}
        stored = {"rows": rows, "series": self.series, "notes": self.notes, "bases": bases}
        writeEntry(self.home, COURSE, Entry(stored_text(stored, UNSAVED)))

    def volumesOf(self, row: int) -> list[Node]:
        return [self.home.GetNodeReference(f"{COURSE}.{role}{row}") for role in ("Fixed", "Moving")]

    def setVolumes(self, row: int, fixed: Node, moving: Node) -> None:
        for role, volume in (("Fixed", fixed), ("Moving", moving)):
            self.home.SetNodeReferenceID(f"{COURSE}.{role}{row}", volume.GetID() if isInScene(volume) else None)
        if isInScene(fixed):
            fixed.SetNodeReferenceID(COURSE, None if fixed is self.home else self.home.GetID())

    async def show(self, row: int, settings: Settings, history: History) -> None:
        """A scan gets the row's pose when it is first shown. After that it keeps what the user makes of it."""
        outcome, place, basis = self.rows[row], self.rows[row].place, self.bases.get(row)
        fixed, moving = self.volumesOf(row)
        if fixed is None or moving is None:
            fixed = fixed or await loaded(place.ct if place else None)
            moving = await loaded(place.series if place else None, fixed)
            self.setVolumes(row, fixed, moving)
            if basis and isinstance(outcome, Outcome) and outcome.result:
                alignment = Alignment(fixed, moving)
                alignment.attach()
                history.add(alignment, Moment.of(alignment))
                toOwn = invert(alignment.movingToFixed) @ alignment.matrix
                writeRecord(alignment, outcome.result.moved(np.eye(4), toOwn), basis)
        if place and place.plan:
            writeEntry(fixed, PLAN, Entry(place.plan.uid))
        if basis and basis.target and basis.target.kind == settings.target == "structure":
            settings.targetStructure = basis.target.key  # each plan has its own
        settings.choose(Alignment(fixed, moving))


def homeOf(fixed: Node) -> Node:
    return fixed and (fixed.GetNodeReference(COURSE) or fixed)


async def loaded(known: Series | None, fixed: Node = None) -> Node:
    """A series of the DICOM database as a volume, unless it is one already. Its coordinates lie on those of `fixed`."""
    if not (files := seriesFiles(known.series_uid) if known else []):
        raise InputError(_("This scan is no longer in the scene, or in Slicer's DICOM database."))
    series = await Job(lambda job: read_series_header(files))
    volume = next((each for each in scansInScene() if {*instanceUIDs(each)} == series.instance_uids), None)
    scan = None if volume else await Job(lambda job: read_series(series))
    if fixed:
        checkVolume(fixed)
        checkOwnFrame(fixed)
    if scan:
        volume = addVolume(scan.image, series.label)
        volume.SetAttribute("DICOM.instanceUIDs", " ".join(uid for _kind, uid in series.instances))
        setParent(volume, next(iter(scanTransforms(fixed)), None) if fixed else None)
    return volume
