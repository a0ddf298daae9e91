"""Rows of a course, made from known answers without any image."""

import numpy as np

from liereg import Result, Target
from liereg.io.isocentres import Isocentre
from liereg.io.scan import Series
from liereg.lie.matrices import translation
from liereg.messages import Note
from liereg.treatment.outcome import Outcome, Skipped
from liereg.treatment.protocol import Protocol
from liereg.treatment.setup import ScanHeader, Setup

PLAN, CBCT = np.array([10.0, -20, 30]), np.array([1.0, 2, 3])
UNREADABLE = Skipped("private-folder", Note("unusable", {"text": "private-file.dcm is cut short."}), "20200309")


def header(name):
    patient = {"PatientName": "Phantom^private", "PatientID": "private-ID"}
    series = Series(series_uid="1.2", study_uid="1.3", frame_of_reference_uid="1.4", date="20200304", patient=patient)
    return ScanHeader(name, translation(CBCT - 100), (201, 201, 201), series)


def row(error=(0, 0, 0), offset=None, *, verdict="good", align="anatomy", position="HFS", online=None, **protocol):
    """The patient lies `error` from the plan. `offset` is the target's, or "lost"; `online` the clinic's slip."""
    anatomy = translation(PLAN - CBCT - error)
    matrix, measured = anatomy, {}
    if offset is not None:
        found = dict.fromkeys(("offset", "uncertainty_mm", "matrix"))
        if not isinstance(offset, str):
            offset = np.array(offset, float)
            found = {"offset": offset, "uncertainty_mm": 0.4, "matrix": translation(-offset) @ anatomy}
            matrix = found["matrix"] if align == "target" else anatomy
        measured = {"target": Target(centre=PLAN, tolerance_mm=3.0, **found), "anatomy_matrix": anatomy}
        measured["align"] = "anatomy" if matrix is anatomy else "target"
    how = {"steps": (), "group": "SE", "method": "qmc", "metric": "local", "levels": (4.0,), "seconds": 0.5}
    setup = Setup(Isocentre(PLAN, "the plan"), Isocentre(CBCT, "the scan"), position, "its header")
    return Outcome(
        fixed=header("private-CT"),
        moving=header("private-CBCT"),
        matrix=matrix,
        result=Result(matrix=matrix, verdict=verdict, reasons=(f"Why it is {verdict}.",), **how, **measured),
        setup=setup if position else Setup(),
        protocol=Protocol(names={"Target": "private-PTV"}, options={"align": align}, **protocol),
        online_matrix=None if online is None else translation(online) @ matrix,
    )
