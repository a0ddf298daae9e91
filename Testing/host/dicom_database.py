"""`slicer.dicomDatabase`: an index of DICOM files, with the look-ups that the extension makes."""

from pathlib import Path

import pydicom
from PyQt5 import QtCore

_INDEXED = ("SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID", "PatientID", "PatientName")


class ctkDICOMDatabase(QtCore.QObject):
    """A patient is an ID together with a name. A blank ID becomes the study's UID, and a blank name the ID."""

    CALLABLE = (
        "patients",
        "fieldForPatient",
        "fileForInstance",
        "seriesForFile",
        "studyForSeries",
        "patientForStudy",
        "studiesForPatient",
        "seriesForStudy",
        "filesForSeries",
        "fileValue",
    )
    isOpen = QtCore.pyqtProperty(bool, lambda self: self.is_open)

    def __init__(self, is_open):
        super().__init__()
        self.is_open, self.headers = is_open, {}

    def import_folder(self, folder):
        for path in sorted(path for path in Path(folder).rglob("*") if path.is_file()):
            header = self.headers[str(path)] = pydicom.dcmread(path, stop_before_pixels=True)
            header.filed = {keyword: str(header.get(keyword) or "") for keyword in _INDEXED}  # far quicker to search

    def _patients(self):
        """The studies of each (ID, name)."""
        patients = {}
        for row in (header.filed for header in self.headers.values()):
            identity = row["PatientID"] or row["StudyInstanceUID"]
            patients.setdefault((identity, row["PatientName"] or identity), {})[row["StudyInstanceUID"]] = None
        return patients

    def patients(self):
        return [str(row) for row in range(len(self._patients()))]

    def fieldForPatient(self, field, patient):
        return list(self._patients())[int(patient)][("PatientID", "PatientsName").index(field)]

    def _look_up(self, wanted, known, value):
        """The distinct values of `wanted` (a keyword, or None for the path) where `known` has this value."""
        rows = [(path, header.filed) for path, header in self.headers.items() if header.filed[known] == value]
        return list(dict.fromkeys(row[wanted] if wanted else path for path, row in rows))

    def fileForInstance(self, uid):
        return next(iter(self._look_up(None, "SOPInstanceUID", uid)), "")

    def seriesForFile(self, path):
        return str(self.headers[path].SeriesInstanceUID) if path in self.headers else ""

    def studyForSeries(self, uid):
        return next(iter(self._look_up("StudyInstanceUID", "SeriesInstanceUID", uid)), "")

    def patientForStudy(self, uid):
        return next((patient for patient in self.patients() if uid in self.studiesForPatient(patient)), "")

    def studiesForPatient(self, patient):
        return list(list(self._patients().values())[int(patient)])

    def seriesForStudy(self, uid):
        return self._look_up("SeriesInstanceUID", "StudyInstanceUID", uid)

    def filesForSeries(self, uid, hits=-1):
        return self._look_up(None, "SeriesInstanceUID", uid)[: hits if hits > 0 else None]

    def fileValue(self, path, tag):
        element = self.headers[path].get(tuple(int(half, 16) for half in tag.split(",")))
        return "" if element is None else str(element.value)
