"""Isocentres and the patient position. Each is kept on its own volume, so that it can never serve another scan."""

import json
import math
from dataclasses import asdict, dataclass

import numpy as np
from slicer.i18n import tr as _

from liereg import InputError
from liereg.io.isocentres import Isocentre
from liereg.lie.matrices import Array
from liereg.treatment.setup import Setup

from .Geometry import Node, indexToLocal
from .Volumes import checksum

FORMAT_VERSION = 1
PLAN_ISOCENTRE = "LieRegistration.PlanIsocentre"  # on the fixed volume
SCAN_ISOCENTRE = "LieRegistration.ScanIsocentre"  # on the moving volume
PATIENT_POSITION = "LieRegistration.PatientPosition"  # on the moving volume
PLAN = "LieRegistration.Plan"  # on the fixed volume: the UID of its RTPLAN
WATCHED = "LieRegistration.Watched"  # on the fixed volume: its ticked structures
RESAMPLED = "LieRegistration.Resampled"  # on our copy of a moving volume, which has a pose built in
FIRST_GRID = "LieRegistration.FirstGrid"  # on either: an empty entry from when it was first aligned


@dataclass(frozen=True)
class Entry:
    text: str = ""  # empty if unknown
    source: str = ""
    kind: str = ""  # "dicom" if it was filled in for the user; "seen" if it is a point's place in the views


def readEntry(volume: Node, attribute: str) -> Entry:
    """Empty again once the volume holds another scan, or has other coordinates because a transform was hardened."""
    entry, isSameGrid = _stored(volume, attribute)
    return entry if entry and isSameGrid else Entry()


def wasHardened(volume: Node) -> bool:
    """Whether the scan has other coordinates than it had when we first met it."""
    stored = [_stored(volume, attribute) for attribute in (FIRST_GRID, PLAN_ISOCENTRE, SCAN_ISOCENTRE)]
    return bool(volume.GetAttribute(RESAMPLED)) or any(entry and not isSameGrid for entry, isSameGrid in stored)


def noteFirstGrid(volume: Node) -> None:
    if _stored(volume, FIRST_GRID)[0] is None:
        writeEntry(volume, FIRST_GRID, Entry())


def _stored(volume: Node, attribute: str) -> tuple[Entry | None, bool]:
    """The entry if it is for these voxels, and whether it is for this grid."""
    try:
        stored = json.loads(volume.GetAttribute(attribute) or "")
        if stored["version"] <= FORMAT_VERSION and stored["checksum"] == checksum(volume):
            entry = Entry(stored["text"], stored["source"], stored.get("kind", ""))
            return entry, np.allclose(stored["grid"], indexToLocal(volume))
    except (KeyError, TypeError, ValueError):
        pass
    return None, False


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


def enteredIsocentre(volume: Node, attribute: str) -> Isocentre | None:
    point = isocentre(volume, attribute)
    return None if point is None else Isocentre(point, _source(readEntry(volume, attribute)))


def enteredSetup(fixed: Node, moving: Node) -> Setup:
    plan, cbct = enteredIsocentre(fixed, PLAN_ISOCENTRE), enteredIsocentre(moving, SCAN_ISOCENTRE)
    position = readEntry(moving, PATIENT_POSITION)
    return Setup(plan, cbct, position.text, _source(position))


def _source(entry: Entry) -> str:
    """A phrase that can follow "from"."""
    return entry.source.removeprefix("from ") if entry.source.startswith("from ") else f"the panel ({entry.source})"
