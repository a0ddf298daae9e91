"""What DICOM says about the two chosen volumes. It is read in the background, and fills in the set-up."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from slicer.i18n import tr as _

from liereg import InputError
from liereg.io.export import index_export
from liereg.io.scan import Series
from liereg.io.structures import StructureSet, find_structure_sets
from liereg.lie.matrices import Array
from liereg.treatment.notes import Note
from liereg.treatment.setup import Role, Setup
from liereg.treatment.stated import Stated, online_match, read_setup

from ..Scene.Dicom import Origin, patientsFiles
from ..Scene.Entries import (
    PATIENT_POSITION,
    PLAN,
    PLAN_ISOCENTRE,
    SCAN_ISOCENTRE,
    Entry,
    pointText,
    readEntry,
    writeEntry,
)
from ..Scene.Geometry import Node
from ..Scene.Volumes import checkVolume, identityOf
from ..Words import translated
from .Worker import Job, Latest, Worker, nothing


@dataclass(frozen=True, eq=False)
class Headers:
    stated: Stated = field(default_factory=lambda: Stated(None, None))
    plan: str | None = None  # the UID of the one that is chosen
    unusable: dict[Role, InputError] = field(default_factory=dict)  # why a volume's DICOM files are of no use
    structureSets: Sequence[StructureSet] = ()
    online: Array | None = None  # the clinic's match
    remarks: tuple[Note, ...] = ()
    isRead: bool = True

    def completed(self, given: Setup) -> Setup:
        """With DICOM's doubts about what is given, and its reasons for what is not. It adds no value unseen."""
        found = self.stated.completed(given, self.plan)
        return replace(given, notes=found.notes, problems=found.problems)


class Lookup:
    def __init__(self, worker: Worker) -> None:
        self._latest: Latest[Headers] = Latest(worker)
        self._origin = functools.lru_cache(2)(lambda volume, *state: Origin(volume))

    def of(self, fixed: Node, moving: Node, *, mayStart: bool = True) -> Headers:
        """Empty until they have been read. `moving` may be None."""
        key = identityOf(fixed), moving and identityOf(moving)
        if not (mayStart or self._latest.has(key)):
            return Headers(isRead=False)
        return self._latest.want(key, lambda: self._read(fixed, moving)) or Headers(isRead=False)

    async def read(self, fixed: Node, moving: Node) -> Headers:
        self.of(fixed, moving)
        while self._latest.isPending:
            await Job(nothing)
        if self._latest.error:
            raise self._latest.error
        return self._latest.value or Headers()

    def forget(self) -> None:
        """The database may have changed."""
        self._latest.drop()
        self._origin.cache_clear()

    async def _read(self, fixed: Node, moving: Node) -> Headers:
        volumes: dict[Role, Node] = {"plan": fixed, "cbct": moving} if moving else {"plan": fixed}
        origins = {role: self._origin(*identityOf(volume)) for role, volume in volumes.items()}
        if not any(origin.mayBeDicom for origin in origins.values()):
            return Headers()
        related, registrations = (
            sorted({path for volume in volumes.values() for path in patientsFiles(volume, modalities)})
            for modalities in (("RTPLAN", "RTSTRUCT"), ("REG",))
        )
        headers = await Job(lambda job: _readHeaders(origins, related, registrations))
        for volume in volumes.values():
            checkVolume(volume)
        chosen = readEntry(fixed, PLAN).text
        headers = replace(headers, plan=next((plan.uid for plan in headers.stated.plans if plan.uid == chosen), None))
        fillIn(fixed, moving, headers, overwrite=False)
        return headers


def _readHeaders(origins: dict[Role, Origin], related: list[Path], registrations: list[Path]) -> Headers:
    unusable: dict[Role, InputError] = {}

    def series(role: Role) -> Series | None:
        try:
            return origins[role].series if role in origins else None
        except InputError as error:
            unusable[role] = error
            return None

    fixed, moving = series("plan"), series("cbct")
    try:
        sets = find_structure_sets(fixed, related) if fixed else []
    except InputError:
        sets = []
    patients = index_export(registrations).patients if registrations and fixed and moving else ()
    online, remarks = online_match([each.path for patient in patients for each in patient.registrations], fixed, moving)
    stated = read_setup(fixed, moving, related=related)
    return Headers(stated, None, unusable, sets, online, remarks if online is not None else ())


def fillIn(fixed: Node, moving: Node, headers: Headers, *, overwrite: bool) -> None:
    """Put DICOM's set-up on the volumes. What the user gave stays, unless it is to be overwritten."""
    setup = headers.stated.completed(None, headers.plan)
    found = {name: (pointText(at.point), at.source) for name in ("plan", "cbct") if (at := getattr(setup, name))}
    found |= {"position": (setup.position, setup.position_source)} if setup.position else {}
    places = {"plan": (fixed, PLAN_ISOCENTRE), "cbct": (moving, SCAN_ISOCENTRE), "position": (moving, PATIENT_POSITION)}
    for name, (volume, attribute) in list(places.items())[: 3 if moving else 1]:
        entry = readEntry(volume, attribute)
        if name in found and (overwrite or entry.kind == "dicom" or not entry.text):
            text, source = found[name]
            writeEntry(volume, attribute, Entry(text, _("from {source}").format(source=translated(source)), "dicom"))
        elif name in setup.problems and entry.kind == "dicom":
            writeEntry(volume, attribute, Entry())
    if len(headers.stated.plans) == 1:  # so that a plan which arrives later does not take its place unasked
        writeEntry(fixed, PLAN, Entry(headers.stated.plans[0].uid))
