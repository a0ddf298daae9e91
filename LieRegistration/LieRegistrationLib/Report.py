"""The HTML report of a pair as it now lies in the scene."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from liereg import Cancelled, InputError
from liereg.io.output import atomic_write
from liereg.io.scan import Scan
from liereg.lie.matrices import Array, apply, invert
from liereg.report import write_report

from .Couch import checkPose, couchShift, doubtsAbout
from .Dicom import Origin
from .Geometry import FLIP, Node, acquisitionTransforms
from .Pair import Pair, scanToWorld
from .Record import readRecord
from .Settings import Settings
from .Setup import PATIENT_POSITION, PLAN_ISOCENTRE, SCAN_ISOCENTRE, isocentre, readEntry
from .Volumes import Source


class Report:
    """Noted on the main thread, written on the worker. All of it is in the scans' own coordinates."""

    def __init__(self, pair: Pair, settings: Settings, identifiers: bool) -> None:
        checkPose(pair)
        self._scans = [_NotedScan(volume) for volume in (pair.fixed, pair.moving)]
        self._result = None
        self._details: dict[str, Any] = {
            "matrix": pair.movingToFixed,
            "identifiers": identifiers,
            "tolerance_mm": settings.limitMm,
            "tolerance_degrees": settings.limitDegrees,
        }
        record = readRecord(pair)
        if record and (found := pair.movingToFixed if record.applies else record.movingToFixed) is not None:
            self._result = replace(record.result, matrix=found)
            self._details |= {"settings": record.settings, "names": record.names}
        try:
            shift = couchShift(pair)
            self._details |= {"couch": shift, "couch_inputs": _couchInputs(pair), "notes": doubtsAbout(shift, pair)}
            self._details["through"] = isocentre(pair.fixed, PLAN_ISOCENTRE)
        except InputError as reason:
            self._details["no_couch_reason"] = str(reason)
        if settings.region == "clipbox" and settings.clipbox:
            self._details["through"] = _centreIn(pair.fixed, settings.clipbox)

    def write(self, path: str, cancel: threading.Event) -> None:
        fixed, moving = (scan.read(cancel) for scan in self._scans)
        with atomic_write(path) as draft:
            write_report(draft, fixed, moving, self._result, **self._details)
            if cancel.is_set():
                raise Cancelled


class _NotedScan:
    def __init__(self, volume: Node) -> None:
        self._name, self._origin = volume.GetName(), Origin(volume)
        self._source = Source.ofVolume(volume, acquisitionTransforms(volume))

    def read(self, cancel: threading.Event) -> Scan:
        image = self._source.image(cancel)
        try:
            return Scan(image, self._name, self._origin.series())
        except InputError:  # its text names the node, which may name the patient
            note = "Its DICOM files are missing or place it elsewhere, so these may not be DICOM's coordinates."
            return Scan(image, self._name, notes=(note,))


def _couchInputs(pair: Pair) -> dict[str, str]:
    entries = {
        "Plan isocentre (LPS mm)": readEntry(pair.fixed, PLAN_ISOCENTRE),
        "CBCT isocentre (LPS mm)": readEntry(pair.moving, SCAN_ISOCENTRE),
        "Patient position": readEntry(pair.moving, PATIENT_POSITION),
    }
    return {label: f"{entry.text}; {entry.source}" for label, entry in entries.items()}


def _centreIn(volume: Node, clipbox: Node) -> Array:
    world = np.zeros(3)
    clipbox.GetCenterWorld(world)
    return apply(invert(scanToWorld(volume)) @ FLIP, world)
