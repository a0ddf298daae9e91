"""The result of a registration, kept on its transform node so that it is saved with the scene."""

import contextlib
import dataclasses
import json
import typing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from liereg import Box, InputError, Result
from liereg.lie.matrices import Array, apply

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

    def hasSameTarget(self, fixed: Node) -> bool:
        try:
            return not self.target or np.allclose(self.target.landmarks(fixed).tolist(), self.landmarks, 0, UNMOVED_MM)
        except InputError:
            return False


@dataclass(frozen=True)
class Record:
    result: Result  # in the engine's frame
    basis: Basis
    movingToFixed: Array | None  # between the scans' own coordinates, as found; None under a non-linear transform
    sameImages: bool  # the two nodes hold the scans that were registered
    unmoved: bool  # both lie where the registration left them
    sameTarget: bool

    @property
    def applies(self) -> bool:
        return self.sameImages and self.unmoved and self.sameTarget


def writeRecord(alignment: Alignment, result: Result, basis: Basis) -> None:
    """Also sets the pose."""
    alignment.pose = alignment.poseOf(result.matrix)
    target, box = basis.target, basis.clipbox
    stored = {"version": FORMAT_VERSION, "result": dataclasses.asdict(result), **vars(basis), **_scans(alignment)}
    stored |= {"target": target and [target.kind, target.key], "clipbox": box and [box.low, box.high, box.frame]}
    with contextlib.suppress(InputError):
        stored["movingToFixed"] = alignment.movingToFixed
    transform = alignment.transform
    transform.SetNodeReferenceID(TARGET_ROLE, target.node.GetID() if target and isInScene(target.node) else None)
    transform.SetAttribute(RECORD_ATTRIBUTE, json.dumps(stored, default=lambda array: array.tolist()))


def readRecord(alignment: Alignment) -> Record | None:
    """None if the pose has no verdict, or one that this release cannot read."""
    text = alignment.transform.GetAttribute(RECORD_ATTRIBUTE) if alignment.isAttached else None
    if not text:
        return None
    now = _scans(alignment)
    try:
        stored = json.loads(text)
        if stored["version"] > FORMAT_VERSION:
            return None
        target, box = stored.get("target"), stored.get("clipbox")
        basis = Basis(
            stored["settings"],
            stored["names"],
            stored.get("align", ""),
            target and Shape(target[0], alignment.transform.GetNodeReference(TARGET_ROLE), target[1]),
            stored.get("landmarks", []),
            box and Box(*box),
        )
        return Record(
            _build(Result, stored["result"]),
            basis,
            np.array(stored["movingToFixed"]) if "movingToFixed" in stored else None,
            sameImages=stored["checksums"] == now["checksums"] and not alignment.wasMadeForOthers,
            unmoved=bool(np.abs(now["corners"] - stored["corners"]).max() < UNMOVED_MM),
            sameTarget=basis.hasSameTarget(alignment.fixed),
        )
    except (KeyError, TypeError, ValueError):
        return None


def carried(result: Result, fixedSide: Array, movingSide: Array) -> Result:
    """The same result in other coordinates: each matrix M becomes fixedSide @ M @ movingSide."""

    def poses(value: Any) -> Any:
        named = {name: item for name, item in vars(value).items() if name.endswith("matrix") and item is not None}
        return replace(value, **{name: fixedSide @ matrix @ movingSide for name, matrix in named.items()})

    target, markers = result.target, result.markers
    if target:
        offset = None if target.offset is None else fixedSide[:3, :3] @ target.offset
        target = replace(poses(target), centre=apply(fixedSide, target.centre), offset=offset)
    if markers:
        markers = replace(markers, planned=apply(fixedSide, markers.planned))
    return replace(poses(result), steps=tuple(map(poses, result.steps)), target=target, markers=markers)


def _scans(alignment: Alignment) -> dict[str, Any]:
    volumes = alignment.fixed, alignment.moving
    return {"checksums": [*map(checksum, volumes)], "corners": np.array([*map(worldCorners, volumes)])}


def _build(kind: Any, stored: Any) -> Any:
    """From JSON back to the type that a dataclass declares. Fields of a later release are left out."""
    parts = typing.get_args(kind)
    if stored is None:
        return None
    if type(None) in parts:
        return _build(parts[0], stored)
    if dataclasses.is_dataclass(kind):
        fields = typing.get_type_hints(kind).items()
        return typing.cast(Any, kind)(**{name: _build(hint, stored[name]) for name, hint in fields if name in stored})
    if typing.get_origin(kind) is tuple:
        return tuple(_build(parts[0], item) for item in stored)
    return np.array(stored, float) if kind == Array else stored
