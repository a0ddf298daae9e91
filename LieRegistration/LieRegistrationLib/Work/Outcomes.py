"""An alignment as it now lies in the scene, as the treatment layer's outcome: couch shift, notes and all."""

from typing import Any

import numpy as np
from slicer.i18n import tr as _

from liereg import InputError, Result
from liereg.io.scan import Series
from liereg.lie.matrices import apply, homogeneous, invert
from liereg.treatment.outcome import Outcome
from liereg.treatment.protocol import Protocol
from liereg.treatment.setup import ScanHeader

from ..Scene.Alignment import RECORD_ATTRIBUTE, Alignment, scanToWorld
from ..Scene.Dicom import Displaced
from ..Scene.Entries import enteredSetup, wasHardened
from ..Scene.Geometry import Node, acquisitionTransforms, indexToLocal, throughChain
from ..Scene.Record import Basis, Record
from .Lookup import Headers


def outcomeOf(alignment: Alignment, record: Record | None, couch: dict[str, Any], headers: Headers) -> Outcome:
    """`couch` has a Protocol's tolerances and axes. Refuses a pose that was not set for these scans or this target."""
    if not alignment.isAttached:
        raise InputError(_("Register first, or set the pose by hand."))
    isUnreadable = record is None and alignment.transform.GetAttribute(RECORD_ATTRIBUTE)
    if alignment.wasMadeForOthers or isUnreadable or (record and not record.sameImages):
        raise InputError(_("The output transform was not made for these two scans as they are now. Register again."))
    if record and not record.sameTarget and record.followsTarget:
        raise InputError(_("The pose follows a target that has changed since. Register again."))
    fixed, moving, dicom = alignment.fixed, alignment.moving, headers.dicom
    return Outcome(
        fixed=_scanHeader(fixed, dicom.fixed, headers.unusable.get("plan")),
        moving=_scanHeader(moving, dicom.moving, headers.unusable.get("cbct")),
        matrix=alignment.movingToFixed,
        result=_ownResult(alignment, record) if record else None,
        setup=headers.completed(enteredSetup(fixed, moving)),
        protocol=protocolOf(record.basis if record else Basis({}, {}), couch),
        remarks=headers.remarks,
        online_matrix=headers.online,
    )


def protocolOf(basis: Basis, couch: dict[str, Any]) -> Protocol:
    return Protocol(options={"align": basis.align}, target=None, settings=basis.settings, names=basis.names, **couch)


def _ownResult(alignment: Alignment, record: Record) -> Result | None:
    """In the scans' own coordinates. A verdict about another target is none, unless it withholds the couch shift."""
    if not (record.sameTarget or record.result.verdict == "failed"):
        return None
    frameToOwn = invert(scanToWorld(alignment.fixed)) @ alignment.frame
    movingSide = invert(frameToOwn @ alignment.matrix) @ alignment.movingToFixed
    return (record.judged or record.result).moved(frameToOwn, movingSide)


def _scanHeader(volume: Node, series: Series | None, problem: InputError | None) -> ScanHeader:
    size = volume.GetImageData().GetDimensions()
    spans = np.maximum(np.subtract(size, 1), 1)
    ends = throughChain(acquisitionTransforms(volume), apply(indexToLocal(volume), [(0, 0, 0), *np.diag(spans)]))
    notes: tuple[str, ...] = ()
    if isinstance(problem, Displaced) or wasHardened(volume):
        notes = (_("Its coordinates may no longer be those of its files, as after hardening. Check its isocentre."),)
    return ScanHeader(volume.GetName(), homogeneous((ends[1:] - ends[0]).T / spans, ends[0]), size, series, notes)
