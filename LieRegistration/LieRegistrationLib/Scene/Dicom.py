"""The DICOM files behind a volume node."""

import functools
import re
from collections.abc import Container
from pathlib import Path

import numpy as np
import slicer
from slicer.i18n import tr as _

from liereg import InputError
from liereg.io.dicom.headers import is_dicom, try_header
from liereg.io.dicom.series import read_series_header, slice_corners
from liereg.io.scan import Series
from liereg.lie.matrices import apply

from .Geometry import Node, acquisitionTransforms, indexToLocal, throughChain

SAME_PLACE_MM = 0.1
MODALITY_TAG, PATIENT_ID_TAG = "0008,0060", "0010,0020"


def instanceUIDs(volume: Node) -> list[str]:
    return (volume.GetAttribute("DICOM.instanceUIDs") or "").split()


def sourceFiles(volume: Node) -> list[Path]:
    """The files that the volume was loaded from, as far as they are still there."""
    uids, database, storage = instanceUIDs(volume), slicer.app.dicomDatabase(), volume.GetStorageNode()
    if uids and database and database.isOpen:
        names = [database.fileForInstance(uid) for uid in uids]
    elif storage:
        names = [storage.GetFileName(), *map(storage.GetNthFileName, range(storage.GetNumberOfFileNames()))]
    else:
        names = []
    return [Path(name) for name in dict.fromkeys(names) if name]


def patientsFiles(volume: Node, modalities: Container[str]) -> list[Path]:
    """What Slicer's DICOM database holds of these modalities for this volume's patient."""
    database, files = slicer.app.dicomDatabase(), sourceFiles(volume)
    series = database.seriesForFile(files[0].as_posix()) if files and database and database.isOpen else ""
    if not series:
        return []
    # The database splits a patient whose name is spelled in two ways, and makes up an ID for each study without one.
    field = "PatientID" if database.fileValue(files[0].as_posix(), PATIENT_ID_TAG) else "PatientsName"
    wanted = database.fieldForPatient(field, database.patientForStudy(database.studyForSeries(series)))
    patients = [patient for patient in database.patients() if database.fieldForPatient(field, patient) == wanted]
    found: list[Path] = []
    for study in (study for patient in patients for study in database.studiesForPatient(patient)):
        for other in database.seriesForStudy(study):
            first = database.filesForSeries(other, 1)
            if first and database.fileValue(first[0], MODALITY_TAG) in modalities:
                found += map(Path, database.filesForSeries(other))
    return found


def seriesFiles(uid: str) -> list[Path]:
    database = slicer.app.dicomDatabase()
    return [Path(name) for name in database.filesForSeries(uid)] if database and database.isOpen else []


def statedModality(volume: Node) -> str | None:
    """Only the DICOM module notes it in the scene. A scan from Add Data, or from a course, has it in its files."""
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    item = hierarchy.GetItemByDataNode(volume)
    if stated := item and hierarchy.GetItemAttribute(item, "DICOM.Modality"):
        return stated
    files = sourceFiles(volume)
    header = try_header(files[0]) if files and files[0].is_file() else None
    return (header and header.text("Modality")) or None


def patientID(volume: Node) -> str:
    """Empty also where Slicer has made one up from the study's UID."""
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    item = hierarchy.GetItemByDataNode(volume)
    identity = hierarchy.GetAttributeFromItemAncestor(item, "DICOM.PatientID", "Patient") if item else ""
    return "" if re.fullmatch(r"Patient-\d+(\.\d+)+", identity) else identity


class Displaced(InputError):
    """A volume's coordinates are no longer those of its DICOM files."""


class Origin:
    """Noted on the main thread; `series` then reads the headers on the worker."""

    def __init__(self, volume: Node) -> None:
        self.files = sourceFiles(volume)
        self._isFromDatabase = bool(instanceUIDs(volume))
        columns, rows, slices = volume.GetImageData().GetDimensions()
        indices = [[(0, 0, k), (columns - 1, 0, k), (0, rows - 1, k)] for k in range(slices)]
        self._sliceCorners = throughChain(acquisitionTransforms(volume), apply(indexToLocal(volume), indices))
        self._missing = _("The DICOM files of {name} are not in Slicer's DICOM database. Import them again.")
        self._displaced = _(
            "{name} does not lie where its DICOM files put it: it was cropped or resampled, a transform was hardened "
            "on it, or its slices are tilted or uneven. Load it again through the DICOM module."
        )
        self._name = volume.GetName()

    @property
    def mayBeDicom(self) -> bool:
        return self._isFromDatabase or bool(self.files)

    @functools.cached_property
    def series(self) -> Series | None:
        """None for a scan that never was DICOM. Refused if DICOM coordinates would no longer mean this volume's."""
        if not (self.files and self.files[0].is_file() and is_dicom(self.files[0])):
            if self._isFromDatabase:
                raise InputError(self._missing.format(name=self._name))
            return None
        series = read_series_header(self.files)
        stated = slice_corners(self.files)
        distances = np.linalg.norm(self._sliceCorners[:, None] - stated, axis=-1).max(axis=-1)
        if len(stated) != len(self._sliceCorners) or distances.min(axis=1).max() > SAME_PLACE_MM:
            raise Displaced(self._displaced.format(name=self._name))
        return series
