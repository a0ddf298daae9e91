"""A course against one planning CT: of volumes in the scene, or of the scans in Slicer's DICOM database."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _

from liereg import Cancelled, InputError
from liereg.io.export import CourseFiles, FractionFiles, index_export
from liereg.io.scan import Scan
from liereg.io.volumes import read_series
from liereg.treatment.course import Course
from liereg.treatment.export import read_fraction
from liereg.treatment.fraction import Matcher
from liereg.treatment.outcome import Outcome
from liereg.treatment.setup import Setup

from ..Scene.Alignment import Alignment
from ..Scene.Dicom import patientsFiles
from ..Scene.Entries import PLAN, PLAN_ISOCENTRE, enteredIsocentre, readEntry
from ..Scene.Geometry import Node, isInScene, scanTransforms, setParent
from ..Scene.Record import readRecord, writeRecord
from ..Scene.Settings import Settings
from ..Scene.Shapes import Shape
from ..Scene.Volumes import addVolume, checkVolume, identityOf
from ..Words import worded
from .Outcomes import outcomeOf, protocolOf
from .Registrar import Registrar, checkOwnFrame
from .Worker import Job

MODALITIES = ("CT", "RTPLAN", "RTSTRUCT", "REG")


class Fractions:
    """What both kinds of course share. Each row has a volume, or None until it is shown."""

    _patients: tuple[str, ...] = ()

    def __init__(self, settings: Settings, registrar: Registrar) -> None:
        self.fixed, self.course = settings.fixed, Course([])
        self.notes: Sequence[str] = ()  # what was left out, and why
        self._settings, self._registrar = settings, registrar
        self._volumes: list[Node] = []
        checkVolume(self.fixed)
        self._options = settings.registrationOptions()  # what is wrong with them would be wrong for every scan

    async def run(self, path: str, onScan: Callable[[Course], None]) -> None:
        names, dates = await self._list()
        self.course = course = Course(names, path, dates=dates, patients=self._patients * len(names), words=worded)
        while not course.is_done:
            onScan(course)
            try:
                course.add(await self._match(len(course.rows)))
            except Exception as error:
                course.add(error)
        course.save()

    async def show(self, row: int) -> None:
        self._settings.choose(Alignment(self.fixed, self._volumes[row]))

    async def _list(self) -> tuple[Sequence[str], Sequence[str]]:
        """The scans' names, and their dates if known."""
        raise NotImplementedError

    async def _match(self, row: int) -> Outcome:
        raise NotImplementedError


class LoadedFractions(Fractions):
    """Each ticked volume is chosen and registered in turn, and keeps its transform."""

    def __init__(self, settings: Settings, registrar: Registrar, register: Callable[[], Awaitable[object]]) -> None:
        scans = [scan for scan in settings.course if scan is not settings.fixed]
        if settings.fixed is None or not scans:
            raise InputError(_("Choose the planning CT as the fixed volume, and tick the scans to register."))
        super().__init__(settings, registrar)
        self._volumes, self._register = scans, register

    async def _list(self) -> tuple[Sequence[str], Sequence[str]]:
        return [volume.GetName() for volume in self._volumes], ()

    async def _match(self, row: int) -> Outcome:
        await self.show(row)
        headers = await self._registrar.lookup.read(self.fixed, self._volumes[row])
        await self._register()
        alignment = Alignment(self.fixed, self._volumes[row])
        return outcomeOf(alignment, readRecord(alignment), self._settings.couch, headers)


class DatabaseFractions(Fractions):
    """One scan at a time is read from its files. None enters the scene until its row is shown."""

    _patients = ("1",)  # as an export of one patient numbers them

    async def _list(self) -> tuple[Sequence[str], Sequence[str]]:
        fixed, options = self.fixed, self._options
        headers = await self._registrar.lookup.read(fixed, None)
        series, paths = headers.stated.fixed, patientsFiles(fixed, MODALITIES)
        if series is None or not paths:
            absent = _("Load the planning CT through the DICOM module, and choose it as the fixed volume.")
            raise headers.unusable.get("plan", InputError(absent))
        checkOwnFrame(fixed)
        plan = readEntry(fixed, PLAN).text or None
        self._files = files = await Job(partial(_index, [*series.paths, *paths], series.series_uid, plan))
        if not files.fractions:
            raise InputError(_("Slicer's DICOM database holds no cone-beam CT for this planning CT."))

        checkVolume(fixed)
        self._identity = identityOf(fixed)
        isTyped = readEntry(fixed, PLAN_ISOCENTRE).kind != "dicom"
        self._given = Setup(enteredIsocentre(fixed, PLAN_ISOCENTRE) if isTyped else None)
        request, source = self._registrar.request(fixed, headers, **options), self._registrar.fixedSource(fixed)
        protocol, self._basis = protocolOf(request.basis, self._settings.couch), request.basis

        def prepare(job: Job[None]) -> None:
            target: Any = "isocentre" if options["target"] == Shape("isocentre") else request.target(job.cancelled)
            region = request.region(job.cancelled)
            self._protocol = replace(protocol, options=request.options, region=region, target=target)
            self._matcher = Matcher(Scan(source.image(job.cancelled), series.label, series))

        await Job(prepare)
        self._volumes, self.notes = [None] * len(files.fractions), files.notes
        return [each.cbct.label for each in files.fractions], [each.cbct.date for each in files.fractions]

    async def _match(self, row: int) -> Outcome:
        return await Job(partial(self._matchFiles, self._files.fractions[row]))

    def _matchFiles(self, files: FractionFiles, job: Job[Outcome]) -> Outcome:
        fraction = read_fraction(self._files, files)
        setup = fraction.stated.completed(self._given)
        return self._matcher.match(
            fraction.scan, setup, self._protocol, registrations=fraction.registrations, cancel=job.cancelled
        )

    async def show(self, row: int) -> None:
        if not isInScene(self._volumes[row]):
            series, outcome = self._files.fractions[row].cbct, self.course.rows[row]
            scan = await Job(lambda job: read_series(series), check=lambda: checkVolume(self.fixed))
            checkOwnFrame(self.fixed)
            volume = self._volumes[row] = addVolume(scan.image, series.label)
            volume.SetAttribute("DICOM.instanceUIDs", " ".join(uid for _kind, uid in series.instances))
            setParent(volume, next(iter(scanTransforms(self.fixed)), None))  # its own coordinates lie on the CT's
            if isinstance(outcome, Outcome) and outcome.result and identityOf(self.fixed) == self._identity:
                alignment = Alignment(self.fixed, volume)
                alignment.attach()
                writeRecord(alignment, outcome.result, self._basis)
        await super().show(row)


def _index(paths: list[Path], ct: str, plan: str | None, job: Job[CourseFiles]) -> CourseFiles:
    def checkpoint(done: int, total: int) -> None:
        if job.cancelled.is_set():
            raise Cancelled

    patients = index_export(list(dict.fromkeys(paths)), checkpoint).patients
    return next(each for each in patients if any(series.series_uid == ct for series in each.series)).course(ct, plan)
