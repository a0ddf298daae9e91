"""The DICOM files behind a volume node."""

from pathlib import Path

import numpy as np
import slicer
from slicer.i18n import tr as _

from liereg import InputError
from liereg.io.dicom.datasets import DicomFile, is_dicom, read_dataset
from liereg.io.dicom.series import read_series_header
from liereg.io.dicom.slices import slices_of
from liereg.io.scan import Series
from liereg.lie.matrices import Array, apply

from .Geometry import Node, acquisitionTransforms, indexToLocal, throughChain

SAME_PLACE_MM = 0.1
MODALITY_TAG = "0008,0060"


def sourceFiles(volume: Node) -> list[Path]:
    """The files that the volume was loaded from, as far as they are still there."""
    uids = (volume.GetAttribute("DICOM.instanceUIDs") or "").split()
    database, storage = slicer.app.dicomDatabase(), volume.GetStorageNode()
    if uids and database and database.isOpen:
        names = [database.fileForInstance(uid) for uid in uids]
    elif storage:
        names = [storage.GetFileName(), *map(storage.GetNthFileName, range(storage.GetNumberOfFileNames()))]
    else:
        names = []
    return [Path(name) for name in dict.fromkeys(names) if name]


def radiotherapyFiles(volume: Node) -> list[Path]:
    """The plans and structure sets that Slicer's DICOM database holds for this volume's patient."""
    database, files = slicer.app.dicomDatabase(), sourceFiles(volume)
    series = database.seriesForFile(files[0].as_posix()) if files and database and database.isOpen else ""
    if not series:
        return []
    found: list[Path] = []
    for study in database.studiesForPatient(database.patientForStudy(database.studyForSeries(series))):
        for other in database.seriesForStudy(study):
            names = database.filesForSeries(other)
            if names and database.fileValue(names[0], MODALITY_TAG) in ("RTPLAN", "RTSTRUCT"):
                found += map(Path, names)
    return found


def patientID(volume: Node) -> str:
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    item = hierarchy.GetItemByDataNode(volume)
    return hierarchy.GetAttributeFromItemAncestor(item, "DICOM.PatientID", "Patient") if item else ""


class Origin:
    """Noted on the main thread; `series` then reads the headers on the worker."""

    def __init__(self, volume: Node) -> None:
        self.files = sourceFiles(volume)
        self._isFromDatabase = bool(volume.GetAttribute("DICOM.instanceUIDs"))
        columns, rows, slices = volume.GetImageData().GetDimensions()
        indices = [[(0, 0, k), (columns - 1, 0, k), (0, rows - 1, k)] for k in range(slices)]
        self._sliceCorners = throughChain(acquisitionTransforms(volume), apply(indexToLocal(volume), indices))
        self._missing = _("The DICOM files of {name} are not in Slicer's DICOM database. Import them again.")
        self._displaced = _(
            "{name} does not lie where its DICOM files put it: it was cropped or resampled, a transform was hardened "
            "on it, or its slices are tilted or uneven. Load it again through the DICOM module."
        )
        self._name = volume.GetName()

    def series(self) -> Series | None:
        """None for a scan that never was DICOM. Refused if DICOM coordinates would no longer mean this volume's."""
        if not (self.files and self.files[0].is_file() and is_dicom(self.files[0])):
            if self._isFromDatabase:
                raise InputError(self._missing.format(name=self._name))
            return None
        series = read_series_header(self.files)
        stated = self._statedCorners()
        distances = np.linalg.norm(self._sliceCorners[:, None] - stated, axis=-1).max(axis=-1)
        if len(stated) != len(self._sliceCorners) or distances.min(axis=1).max() > SAME_PLACE_MM:
            raise InputError(self._displaced.format(name=self._name))
        return series

    def _statedCorners(self) -> Array:
        pieces = [piece for path in self.files for piece in slices_of(DicomFile(path, read_dataset(path)))]
        spans = [(piece.steps * (np.array(piece.shape[::-1]) - 1)).T for piece in pieces]
        corners = [piece.position + np.vstack([np.zeros(3), span]) for piece, span in zip(pieces, spans, strict=True)]
        return np.reshape(corners, (-1, 3, 3))
