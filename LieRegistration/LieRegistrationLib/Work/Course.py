"""Runs a course: of volumes in the scene, or of the scans in Slicer's DICOM database, each under its own plan."""

from collections.abc import Awaitable, Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _

from liereg import InputError
from liereg.inputs import as_checkpoint
from liereg.io.choices import Ambiguous
from liereg.io.export import CourseFiles, CourseScan, index_export
from liereg.io.scan import Scan
from liereg.io.volumes import read_series
from liereg.treatment.course_table import CourseTable
from liereg.treatment.dicom_setup import DicomSetup
from liereg.treatment.fraction import Matcher
from liereg.treatment.outcome import Outcome
from liereg.treatment.protocol import Protocol
from liereg.treatment.setup import Setup

from ..Scene.Alignment import Alignment
from ..Scene.Dicom import patientsFiles
from ..Scene.Entries import PLAN_ISOCENTRE, enteredIsocentre, pointText, readEntry
from ..Scene.Geometry import isInScene
from ..Scene.Record import readRecord
from ..Scene.Settings import Settings
from ..Scene.Shapes import Shape
from ..Scene.Volumes import checkVolume, identityOf
from .Fractions import COURSE, Fractions, loaded
from .Lookup import RELATED, Headers
from .Outcomes import outcomeOf, protocolOf
from .Registrar import Registrar, checkOwnFrame
from .Worker import Job


@dataclass(frozen=True)
class Review:
    """A course that is ready to be run."""

    fractions: Fractions
    scans: Sequence[str | CourseScan]
    match: Callable[[int], Awaitable[Outcome]]

    async def run(self, course: CourseTable, onScan: Callable[[], None]) -> None:
        fractions, home = self.fractions, self.fractions.home
        fractions.rows, identity = course.rows, identityOf(home)
        home.SetNodeReferenceID(COURSE, None)  # it may have been part of another volume's course
        for row in range(len(self.scans)):
            fractions.setVolumes(row, None, None)
        while not course.is_done:
            onScan()
            try:
                course.add(await self.match(len(course.rows)))
            except Exception as error:
                course.add(error)
        if isInScene(home) and home.GetImageData() and identityOf(home) == identity:
            fractions.store()
        course.save()


def ticked(settings: Settings, registrar: Registrar, register: Callable[[], Awaitable[object]]) -> Review:
    """Each ticked volume is chosen and registered in turn, and keeps its transform."""
    fixed, scans = settings.fixed, [scan for scan in settings.course if scan is not settings.fixed]
    if fixed is None or not scans:
        raise InputError(_("Choose the planning CT as the fixed volume, and tick the scans to register."))
    checkVolume(fixed)
    settings.registrationOptions()  # what is wrong with them would be wrong for every scan
    fractions = Fractions(fixed)

    async def match(row: int) -> Outcome:
        fractions.setVolumes(row, fixed, scans[row])
        settings.choose(Alignment(fixed, scans[row]))
        headers = await registrar.lookup.read(fixed, scans[row])
        await register()
        alignment = Alignment(fixed, scans[row])
        return outcomeOf(alignment, readRecord(alignment), settings.couch, headers)

    return Review(fractions, [scan.GetName() for scan in scans], match)


async def inDatabase(settings: Settings, registrar: Registrar) -> Review:
    """One scan at a time is read from its files. Only a replan's CT enters the scene before a row is shown."""
    home, options, couch = settings.fixed, settings.registrationOptions(), settings.couch
    checkVolume(home)
    headers = await registrar.lookup.read(home, None)
    series, paths = headers.dicom.fixed, patientsFiles(home, ("CT", *RELATED))
    if series is None or not paths:
        absent = _("Load the planning CT through the DICOM module, and choose it as the fixed volume.")
        raise headers.unusable.get("plan", InputError(absent))
    files = await Job(partial(_index, [*series.paths, *paths], series.series_uid, headers.plan))
    if not files.scans:
        raise InputError(_("Slicer's DICOM database holds no cone-beam CT for this planning CT."))
    checkVolume(home)
    typed = Setup(None if readEntry(home, PLAN_ISOCENTRE).kind == "dicom" else enteredIsocentre(home, PLAN_ISOCENTRE))
    fractions = Fractions(home, [], files.series, files.notes)
    prepared: dict[Hashable, tuple[Matcher, Protocol]] = {}

    async def match(row: int) -> Outcome:
        scan, dicom = files.scans[row], DicomSetup.in_course(files, files.scans[row])
        isHome = scan.ct is None or scan.ct.series_uid == series.series_uid
        fixed, setup = home if isHome else await loaded(scan.ct), dicom.completed(typed if isHome else None)
        checkVolume(fixed)
        checkOwnFrame(fixed)
        fractions.setVolumes(row, fixed, None)
        own = partial(_underPlan, scan=scan, dicom=dicom, setup=setup, isHome=isHome)
        region, target = own(options.get("region")), own(options["target"])
        watch = {name: own(shape) for name, shape in options["watch"].items()}
        shapes = {"region": region, "target": target, "watch": watch}
        request = registrar.request(fixed, Headers(dicom), **options | shapes)
        source, isIsocentre = registrar.fixedSource(fixed), options["target"] == Shape("isocentre")

        def work(job: Job[Outcome]) -> Outcome:
            cancel, key = job.cancelled, (fixed, target, *watch.values())
            if key not in prepared:
                prepared.clear()  # a course seldom returns to an earlier plan
                masks = request.shapes(cancel) | ({"target": "isocentre"} if isIsocentre else {})
                protocol = replace(protocolOf(request.basis, couch), options=request.options, **masks)
                prepared[key] = Matcher(Scan(source.image(cancel), (scan.ct or series).label, scan.ct)), protocol
            (matcher, protocol), moving = prepared[key], replace(read_series(scan.series), name=scan.series.label)
            return matcher.match(moving, setup, protocol, registrations=dicom.registrations, cancel=cancel)

        outcome = await Job(work)
        basis = replace(request.basis, settings=dict(outcome.protocol.settings))
        fractions.bases[row] = replace(basis, target=options["target"]) if target and isIsocentre else basis
        return outcome

    return Review(fractions, files.scans, match)


def _underPlan(shape: Shape | None, *, scan: CourseScan, dicom: DicomSetup, setup: Setup, isHome: bool) -> Any:
    """What the panel's choice means for this scan: its own plan's isocentre, or that plan's structure of the name."""
    if shape == Shape("isocentre"):
        return setup.plan and Shape("coordinates", key=pointText(setup.plan.point).replace(",", ""))
    if shape and shape.kind == "structure":
        sets = [each.uid for each in dicom.structure_sets if shape.name in each.names]
        only = sets if len(sets) == 1 else []
        wanted = scan.plan and scan.plan.structure_set_uid, shape.key.partition(" ")[0], *only
        return Shape("structure", key=f"{next((uid for uid in wanted if uid in sets), '')} {shape.name}")
    if shape and not isHome:
        raise InputError(_("{name} was drawn on another planning CT than this scan's.").format(name=shape.name))
    return shape


def _index(paths: list[Path], ct: str, plan: str | None, job: Job[CourseFiles]) -> CourseFiles:
    """The user's choice of CT and plan counts only where DICOM leaves them open."""
    checkpoint = as_checkpoint(job.cancelled)
    patients = index_export(list(dict.fromkeys(paths)), lambda done, total: checkpoint()).patients
    patient = next(each for each in patients if any(series.series_uid == ct for series in each.series))
    try:
        files = patient.course()
        if any(each.role == "planning" and each.series.series_uid == ct for each in files.series):
            return files
    except Ambiguous:
        pass
    return patient.course(ct, plan)
