"""`DICOMLib.DICOMUtils`, as far as the self-test needs it."""

import contextlib
import os

import slicer

from . import loading
from .pythonqt import unwrap


@contextlib.contextmanager
def TemporaryDICOMDatabase(directory):
    database = unwrap(slicer.app).database
    os.makedirs(directory, exist_ok=True)
    own, database.headers = database.headers, {}
    try:
        yield slicer.app.dicomDatabase()
    finally:
        database.headers = own


def importDicom(dicomDataDir, dicomDatabase=None):
    if not isinstance(dicomDataDir, str):
        raise ValueError("The folder must be a string.")
    unwrap(slicer.app).database.import_folder(dicomDataDir)
    return True


def loadSeriesByUID(seriesUIDs):
    if not isinstance(seriesUIDs, list):
        raise ValueError("SeriesUIDs must contain a list")
    return [loading.load_series(slicer.app.dicomDatabase().filesForSeries(uid), uid).GetID() for uid in seriesUIDs]
