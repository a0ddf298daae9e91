"""The result of a registration, kept on its transform node so that it is saved with the scene."""

import contextlib
import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from liereg import Box, InputError, Result
from liereg.lie.matrices import Array, apply, homogeneous, invert
from liereg.treatment.storage import restored, stored_text

from .Alignment import RECORD_ATTRIBUTE, Alignment
from .Geometry import Node, isInScene, worldCorners
from .Shapes import Shape
from .Volumes import checksum

FORMAT_VERSION = 1
TARGET_ROLE = "LieRegistration.Target"
UNMOVED_MM = 0.002  # well under the smallest nudge, and over what saving a scene rounds away


@dataclass(frozen=True)
class Basis:
    """What a registration was asked, as far as its result does not say."""

    settings: dict[str, str]  # for the report
    names: dict[str, str]  # the same, but these may identify the patient
    align: str = ""  # empty in records from before there were targets
    target: Shape | None = None
    landmarks: list[list[float]] = field(default_factory=list)  # of the target
    clipbox: Box | None = None
    watched: dict[str, str] = field(default_factory=dict)  # the fingerprint of each structure, by its name

    def hasSameTarget(self, fixed: Node) -> bool:
        try:
            return not self.target or np.allclose(self.target.landmarks(fixed).tolist(), self.landmarks, 0, UNMOVED_MM)
        except InputError:
            return False

    def store(self, holder: Node) -> dict[str, Any]:
        """For JSON. The holder refers to the target's node."""
        target, box = self.target, self.clipbox
        holder.SetNodeReferenceID(TARGET_ROLE, target.node.GetID() if target and isInScene(target.node) else None)
        shapes = {"target": target and [target.kind, target.key], "clipbox": box and [box.low, box.high, box.frame]}
        return vars(self) | shapes

    @classmethod
    def read(cls, stored: dict[str, Any], holder: Node) -> "Basis":
        target, box = stored.get("target"), stored.get("clipbox")
        plain = {field.name: stored[field.name] for field in fields(cls) if field.name in stored}
        shape = target and Shape(target[0], holder.GetNodeReference(TARGET_ROLE), target[1])
        return replace(cls(**plain), target=shape, clipbox=box and Box(*box))


@dataclass(frozen=True)
class Record:
    result: Result  # as it was stored, in the engine's frame
    judged: Result | None  # for the pose on show; None if that is another, and the result is too old to judge it
    basis: Basis
    sameImages: bool  # the two nodes hold the scans that were registered, and the fixed one has kept its coordinates
    unmoved: bool  # the pose is the result's
    sameTarget: bool

    @property
    def applies(self) -> bool:
        return self.sameImages and self.sameTarget and self.judged is not None

    @property
    def followsTarget(self) -> bool:
        return (self.judged or self.result).align in ("target", "compromise") and self.basis.target is not None


def writeRecord(alignment: Alignment, result: Result, basis: Basis, *, setPose: bool = True) -> None:
    if setPose:
        alignment.pose = alignment.poseOf(result.matrix)
    stored = {"version": FORMAT_VERSION, "result": result, **basis.store(alignment.transform), **_scans(alignment)}
    alignment.transform.SetAttribute(RECORD_ATTRIBUTE, stored_text(stored))


def readRecord(alignment: Alignment, tolerances: Mapping[str, float] | None = None) -> Record | None:
    """None if the pose has no verdict, or one that this release cannot read. `tolerances` overrule the stored ones."""
    text = alignment.transform.GetAttribute(RECORD_ATTRIBUTE) if alignment.isAttached else None
    if not text:
        return None
    now, matrix = _scans(alignment), alignment.matrix
    try:
        stored, result = _parsed(text, tuple((tolerances or {}).items()))
        basis = Basis.read(stored, alignment.transform)
        # Earlier releases stored the corners where the views showed them.
        then = stored.get("places") or _places(np.array(stored["corners"]), alignment.frame, result.matrix)
        sameImages = stored["checksums"] == now["checksums"] and not alignment.wasMadeForOthers
    except (KeyError, TypeError, ValueError):
        return None
    fixed, moving = now["places"]
    back = np.eye(4)
    if not _agree(moving, then[1]):  # another transform has moved the scan, and what was measured in it goes along
        fit = np.linalg.lstsq(np.column_stack([moving, np.ones(len(moving))]), then[1])[0]
        back = homogeneous(fit[:3].T, fit[3])
        result = result.moved(np.eye(4), back)
    sameImages = sameImages and _agree(fixed, then[0]) and _agree(apply(back, moving), then[1])
    unmoved = _agree(apply(matrix, moving), apply(result.matrix, moving))
    judged = result if unmoved else None
    with contextlib.suppress(InputError):
        judged = judged or result.judged(matrix)
    return Record(result, judged, basis, sameImages, unmoved, basis.hasSameTarget(alignment.fixed))


@functools.lru_cache(2)  # a drag reads the same record at every step
def _parsed(text: str, tolerances: tuple[tuple[str, float], ...]) -> tuple[dict[str, Any], Result]:
    stored = json.loads(text)
    if stored["version"] > FORMAT_VERSION:
        raise ValueError
    result = restored(Result, stored["result"])
    rows = result.structures
    changed = {name: mm for name, mm in tolerances if name in rows and mm != rows[name].tolerance_mm}
    return stored, result.judged(result.matrix, changed) if changed else result


def _scans(alignment: Alignment) -> dict[str, Any]:
    volumes = alignment.fixed, alignment.moving
    places = _places(np.array([*map(worldCorners, volumes)]), alignment.frame, alignment.matrix)
    return {"checksums": [*map(checksum, volumes)], "places": places}


def _places(corners: Array, frame: Array, matrix: Array) -> list[Array]:
    """Both scans' corners in the engine's frame, before the pose."""
    return [apply(invert(frame), corners[0]), apply(invert(frame @ matrix), corners[1])]


def _agree(points: Array, others: Array) -> bool:
    return bool(np.abs(points - others).max() < UNMOVED_MM)
