"""The module logic's calls. Scripts give nodes, and give and get matrices in the scene's world."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import slicer
from slicer.i18n import tr as _

from liereg import InputError, Result, Step
from liereg.lie.matrices import apply, finite_array, invert
from liereg.treatment.couch import CouchShift

from ..Scene.Alignment import Alignment
from ..Scene.Geometry import Node, frameToWorld, isInScene
from ..Scene.Record import readRecord
from ..Scene.Shapes import NODE_KINDS, Shape
from ..Words import worded
from .Lookup import Headers
from .Outcomes import outcomeOf
from .Registrar import Registrar
from .Worker import nothing


async def registerInWorld(
    registrar: Registrar,
    alignment: Alignment,
    *,
    onStep: Callable[[Step], None] = nothing,
    region: Node = None,
    segmentID: str | None = None,
    target: Any = None,
    targetSegmentID: str | None = None,
    watch: Mapping[str, Any] | None = None,
    **options: Any,
) -> Result:
    frame = alignment.frame
    for name in ("start", "hint"):
        if (matrix := finite_array(options.get(name, ""), (4, 4))) is not None:
            options[name] = invert(frame) @ matrix @ frame
    if not isinstance(watch, Mapping | None):
        raise InputError(_("watch must give structures by name."))

    def watched(given: Any) -> Any:
        shape, segment = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
        return _targetShape(shape, segment, alignment.fixed)

    result = await registrar.register(
        alignment,
        lambda step: onStep(replace(step, matrix=alignment.poseOf(step.matrix))),
        region=_regionShape(region, segmentID),
        target=_targetShape(target, targetSegmentID, alignment.fixed),
        watch={name: watched(given) for name, given in (watch or {}).items()},
        **options,
    )
    return result.moved(frame, invert(frame))


def couchShift(alignment: Alignment, axes: str) -> CouchShift:
    outcome = outcomeOf(alignment, readRecord(alignment), {"axes": axes}, Headers())
    if outcome.couch is None:
        raise InputError(" ".join(map(worded, outcome.no_couch)))
    return outcome.couch


def _regionShape(node: Any, segmentID: str | None) -> Shape | None:
    shape = _nodeShape(node, segmentID)
    if node is not None and (shape is None or shape.kind == "point"):
        raise InputError(_("The region must be a clipbox (a Markups ROI) or a segmentation in the scene."))
    return shape


def _targetShape(target: Any, segmentID: str | None, fixed: Node) -> Shape | None:
    if target is None:
        return None
    if isinstance(target, str):
        return Shape("isocentre") if target == "isocentre" else Shape("structure", key=f" {target}")
    if shape := _nodeShape(target, segmentID):
        return shape
    point = finite_array(target, (3,))
    if point is None:
        raise InputError(_("The target must be a point, a structure's name, or a point list, ROI or segmentation."))
    return Shape("coordinates", key=" ".join(map(str, apply(invert(frameToWorld(fixed)), point))))


def _nodeShape(node: Any, segmentID: str | None) -> Shape | None:
    if not isinstance(node, slicer.vtkMRMLNode) or not isInScene(node):
        return None
    return next((Shape(kind, node, segmentID or "") for name, kind in NODE_KINDS.items() if node.IsA(name)), None)
