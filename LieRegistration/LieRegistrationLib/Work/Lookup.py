"""What DICOM says about the two chosen volumes. It is read in the background, and fills in the set-up."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from slicer.i18n import tr as _

from liereg import InputError
from liereg.io.export import patient_around
from liereg.io.scan import Series, of_different_patients
from liereg.lie.matrices import Array
from liereg.messages import Note
from liereg.treatment.dicom_setup import DicomSetup, online_match, read_setup
from liereg.treatment.setup import IsocentreKind, Setup

from ..Scene.Dicom import Origin, patientsFiles, statedModality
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
from ..Scene.Volumes import checkVolume, identityOf, modality
from ..Words import translated, worded
from .Worker import Job, Latest, Worker, nothing

RELATED = ("RTPLAN", "RTSTRUCT", "SEG", "REG")  # the modalities of the objects that refer to a scan


@dataclass(frozen=True, eq=False)
class Headers:
    dicom: DicomSetup = field(default_factory=lambda: DicomSetup(None, None))
    plan: str | None = None  # the UID of the one that is chosen
    unusable: dict[IsocentreKind, InputError] = field(default_factory=dict)  # why a volume's DICOM files are of no use
    online: Array | None = None  # the clinic's match
    remarks: tuple[Note, ...] = ()
    isRead: bool = True

    def completed(self, given: Setup) -> Setup:
        """With DICOM's doubts about what is given, and its reasons for what is not. It adds no value unseen."""
        found = self.dicom.completed(given, self.plan)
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
        return self._latest.want(key, lambda: self._read(fixed, moving)) or Headers(isRead=bool(self._latest.error))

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
        volumes: dict[IsocentreKind, Node] = {"plan": fixed, "cbct": moving} if moving else {"plan": fixed}
        origins = {role: self._origin(*identityOf(volume)) for role, volume in volumes.items()}
        if not any(origin.mayBeDicom for origin in origins.values()):
            return Headers()
        related = _related(volumes.values())
        headers = await Job(lambda job: _readHeaders(origins, related))
        for volume, code in zip(volumes.values(), ("fixed_scan", "moving_scan"), strict=False):
            checkVolume(volume)
            if modality(volume) != statedModality(volume):
                relabelled = Note(code, {"text": worded(Note("not_ct_numbers"))})
                headers = replace(headers, remarks=(*headers.remarks, relabelled))
        chosen = readEntry(fixed, PLAN).text
        headers = replace(headers, plan=next((plan.uid for plan in headers.dicom.plans if plan.uid == chosen), None))
        fillIn(fixed, moving, headers, overwrite=False)
        return headers


async def evidentPair(volumes: list[Node]) -> list[Node]:
    """The planning CT among these and its CBCT, as far as DICOM leaves no choice."""
    origins, related = list(map(Origin, volumes)), _related(volumes)

    def roles(job: Job[list[str]]) -> list[str]:
        series = [origin.series for origin in origins]
        found = {each.series.series_uid: each.role for each in patient_around(series, related).course().series}
        isOnePatient = all(series) and not any(of_different_patients(series[0], each) for each in series)
        return [found.get(each.series_uid, "") for each in series if each and isOnePatient]

    taken = await Job(roles)
    planning, treated = (
        [volume for volume, role in zip(volumes, taken, strict=False) if role in wanted]
        for wanted in (("planning",), ("setup", "residual", "unknown"))
    )
    return [planning[0], treated[0] if len(treated) == 1 else None] if len(planning) == 1 else []


def _related(volumes: Iterable[Node]) -> list[Path]:
    return sorted({path for volume in volumes for path in patientsFiles(volume, RELATED)})


def _readHeaders(origins: dict[IsocentreKind, Origin], related: list[Path]) -> Headers:
    unusable: dict[IsocentreKind, InputError] = {}

    def series(role: IsocentreKind) -> Series | None:
        try:
            return origins[role].series if role in origins else None
        except InputError as error:
            unusable[role] = error
            return None

    dicom = read_setup(series("plan"), series("cbct"), related=related)
    online, remarks = online_match(dicom.registrations, dicom.fixed, dicom.moving)
    return Headers(dicom, None, unusable, online, remarks if online is not None else ())


def fillIn(fixed: Node, moving: Node, headers: Headers, *, overwrite: bool) -> None:
    """Put DICOM's set-up on the volumes. What the user gave stays, unless it is to be overwritten."""
    setup = headers.dicom.completed(None, headers.plan)
    found = {name: (pointText(at.point), at.source) for name in ("plan", "cbct") if (at := getattr(setup, name))}
    found |= {"position": (setup.position, setup.position_source)} if setup.position else {}
    places = {"plan": (fixed, PLAN_ISOCENTRE)}
    places |= {"cbct": (moving, SCAN_ISOCENTRE), "position": (moving, PATIENT_POSITION)} if moving else {}
    for name, (volume, attribute) in places.items():
        entry = readEntry(volume, attribute)
        if name in found and (overwrite or entry.kind == "dicom" or not entry.text):
            text, source = found[name]
            writeEntry(volume, attribute, Entry(text, _("from {source}").format(source=translated(source)), "dicom"))
        elif name in setup.problems and entry.kind == "dicom":
            writeEntry(volume, attribute, Entry())
    if len(headers.dicom.plans) == 1 and not (headers.dicom.moving and headers.dicom.moving.plan_uids):
        # So that a plan which arrives later does not take its place unasked
        writeEntry(fixed, PLAN, Entry(headers.dicom.plans[0].uid))
