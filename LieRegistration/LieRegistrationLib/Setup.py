"""Isocentres and the patient position. Each is kept on its own volume, so that it can never serve another scan."""

import json
import math
from dataclasses import asdict, dataclass

import numpy as np
from slicer.i18n import tr as _

from liereg import InputError
from liereg.lie.matrices import Array, apply, invert

from .Geometry import FLIP, Node, indexToLocal
from .Pair import scanToWorld
from .Volumes import checksum

FORMAT_VERSION = 1
PLAN_ISOCENTRE = "LieRegistration.PlanIsocentre"  # on the fixed volume
SCAN_ISOCENTRE = "LieRegistration.ScanIsocentre"  # on the moving volume
PATIENT_POSITION = "LieRegistration.PatientPosition"  # on the moving volume


@dataclass(frozen=True)
class Entry:
    text: str = ""  # empty if unknown
    source: str = ""


def readEntry(volume: Node, attribute: str) -> Entry:
    """Empty again once the volume holds another scan, or has other coordinates because a transform was hardened."""
    try:
        stored = json.loads(volume.GetAttribute(attribute) or "")
        isSameScan = stored["checksum"] == checksum(volume)
        if stored["version"] <= FORMAT_VERSION and isSameScan and np.allclose(stored["grid"], indexToLocal(volume)):
            return Entry(stored["text"], stored["source"])
    except (KeyError, TypeError, ValueError):
        pass
    return Entry()


def writeEntry(volume: Node, attribute: str, entry: Entry) -> None:
    scan = {"checksum": checksum(volume), "grid": indexToLocal(volume).tolist()}
    volume.SetAttribute(attribute, json.dumps({"version": FORMAT_VERSION, **asdict(entry), **scan}))


def pointText(point: Array) -> str:
    return ", ".join(f"{value:z.2f}" for value in point)


def isocentre(volume: Node, attribute: str) -> Array | None:
    """In the scan's own LPS coordinates; None if unknown."""
    text = readEntry(volume, attribute).text.strip()
    if not text:
        return None
    try:  # one kind of separator only, so that a decimal comma is never taken for one
        point = [float(part) for part in (text.split(",") if "," in text else text.split())]
    except ValueError:
        point = []
    if len(point) != 3 or not all(map(math.isfinite, point)):
        message = _('"{text}" is not an isocentre. Type three numbers with decimal points, such as 1.5, -20, 300.')
        raise InputError(message.format(text=text))
    return np.array(point)


def entryFromPoint(volume: Node, points: Node) -> Entry:
    """The place in this scan at which the list's one selected point is now seen."""
    count = points.GetNumberOfControlPoints() if points else 0
    placed = [
        index for index in range(count) if points.GetNthControlPointPositionStatus(index) == points.PositionDefined
    ]
    chosen = [index for index in placed if points.GetNthControlPointSelected(index)]
    if len(chosen) != 1:
        raise InputError(_("Choose a point list that has exactly one point, or exactly one selected point."))
    world = [0.0, 0.0, 0.0]
    points.GetNthControlPointPositionWorld(chosen[0], world)
    return Entry(pointText(apply(invert(scanToWorld(volume)) @ FLIP, world)), _("from a markups point"))
