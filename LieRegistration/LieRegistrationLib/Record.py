"""The result of a registration, kept on its transform node so that it is saved with the scene."""

import contextlib
import dataclasses
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from liereg import InputError, Result, Step
from liereg.assessment.findings import Finding
from liereg.lie.matrices import Array

from .Geometry import worldCorners
from .Pair import RECORD_ATTRIBUTE, Pair
from .Volumes import checksum

FORMAT_VERSION = 1
UNMOVED_MM = 0.002  # well under the smallest nudge, and over what saving a scene rounds away


@dataclass(frozen=True)
class Record:
    result: Result
    movingToFixed: Array | None  # between the scans' own coordinates, as found; None under a non-linear transform
    settings: dict[str, str]  # for the report
    names: dict[str, str]  # the same, but these may identify the patient
    sameImages: bool  # the two nodes hold the scans that were registered
    unmoved: bool  # both lie where the registration left them

    @property
    def applies(self) -> bool:
        return self.sameImages and self.unmoved


def writeRecord(pair: Pair, result: Result, settings: dict[str, str], names: dict[str, str]) -> None:
    stored = {"version": FORMAT_VERSION, "result": dataclasses.asdict(result), "settings": settings, "names": names}
    stored |= _scans(pair)
    with contextlib.suppress(InputError):
        stored["movingToFixed"] = pair.movingToFixed
    pair.transform.SetAttribute(RECORD_ATTRIBUTE, json.dumps(stored, default=lambda array: array.tolist()))


def readRecord(pair: Pair) -> Record | None:
    """None if the pose has no verdict, or one that this release cannot read."""
    text = pair.transform.GetAttribute(RECORD_ATTRIBUTE) if pair.isAttached else None
    if not text:
        return None
    now = _scans(pair)
    try:
        stored = json.loads(text)
        if stored["version"] > FORMAT_VERSION:
            return None
        steps = tuple(_build(Step, step) for step in stored["result"]["steps"])
        findings = tuple(Finding(**finding) for finding in stored["result"].get("findings", ()))
        return Record(
            _build(Result, stored["result"] | {"steps": steps, "findings": findings}),
            np.array(stored["movingToFixed"]) if "movingToFixed" in stored else None,
            stored["settings"],
            stored["names"],
            sameImages=stored["checksums"] == now["checksums"] and not pair.wasMadeForOthers,
            unmoved=bool(np.abs(now["corners"] - stored["corners"]).max() < UNMOVED_MM),
        )
    except (KeyError, TypeError, ValueError):
        return None


def _scans(pair: Pair) -> dict[str, Any]:
    volumes = pair.fixed, pair.moving
    return {"checksums": [*map(checksum, volumes)], "corners": np.array([*map(worldCorners, volumes)])}


def _build(kind: Any, stored: dict[str, Any]) -> Any:
    values = {field.name: stored[field.name] for field in dataclasses.fields(kind) if field.name in stored}
    for name, value in values.items():
        if isinstance(value, list):
            values[name] = np.array(value) if name.endswith("matrix") else tuple(value)
    return kind(**values)
