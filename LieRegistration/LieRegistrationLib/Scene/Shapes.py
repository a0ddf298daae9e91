"""What can be a region or a target, in the engine's frame, whatever transforms it lies under."""

import json
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _

from liereg import Box, InputError
from liereg.lie.matrices import Array, apply, box_corners, invert

from .Entries import PLAN_ISOCENTRE, WATCHED, Entry, isocentre, readEntry, writeEntry
from .Geometry import (
    FLIP,
    Node,
    chainMatrix,
    frameToWorld,
    isInScene,
    scanTransforms,
    throughChain,
    transformsAbove,
    worldCorners,
)
from .Segments import landmarksOf, noteSegment, segmentOf
from .Volumes import Source

NODE_KINDS = {
    "vtkMRMLMarkupsROINode": "box",
    "vtkMRMLSegmentationNode": "segment",
    "vtkMRMLMarkupsFiducialNode": "point",
}

Noted = Callable[[threading.Event], Any]  # gives a point, a Box, a mask or None, on the worker


@dataclass(frozen=True)
class Shape:
    kind: str  # one of NODE_KINDS' values, "isocentre", "structure" or "coordinates"
    node: Node = None
    key: str = ""  # a segment's ID; a structure set's UID, a space and a name; or three numbers in the frame

    @property
    def name(self) -> str:
        """It may identify the patient."""
        if self.kind == "segment":
            return segmentOf(self.node, self.key).GetName()
        return self.node.GetName() if self.node else self.key.partition(" ")[2] if self.kind == "structure" else ""

    def isSame(self, other: "Shape | None") -> bool:
        """A script names a structure without its set."""
        return other == self or (self.kind == "structure" and other == Shape("structure", key=f" {self.name}"))

    def landmarks(self, fixed: Node) -> Array:
        """Points that change whenever the shape is moved or edited. Raises InputError if it is gone or incomplete."""
        if self.kind in NODE_KINDS.values() and not isInScene(self.node):
            raise InputError(_("Under Target, choose a segment, a box or a point, or another kind of target."))
        if self.kind == "structure":  # DICOM objects do not change
            return np.zeros((0, 3))
        if self.kind == "coordinates":
            return np.array([self.key.split()], float)
        if self.kind == "box":
            box = self.box(fixed)
            return apply(box.frame, box_corners(box.low, box.high))
        if self.kind == "isocentre":
            point = isocentre(fixed, PLAN_ISOCENTRE)
            if point is None:
                raise InputError(_("The plan's isocentre is unknown."))
            world = throughChain(scanTransforms(fixed), point[None])
        else:
            local = landmarksOf(self.node, self.key) if self.kind == "segment" else onePoint(self.node)[None]
            world = throughChain(transformsAbove(self.node), local)
        return apply(invert(frameToWorld(fixed)), world)

    def fingerprint(self, fixed: Node) -> str:
        """It changes with the shape, and not by saving the scene. Empty if the shape is incomplete."""
        try:
            return f"{self.kind} {self.key} {(self.landmarks(fixed).round(2) + 0.0).tolist()}"
        except InputError:
            return ""

    def box(self, fixed: Node) -> Box:
        localToWorld = chainMatrix(transformsAbove(self.node))
        half = np.array(self.node.GetSize()) / 2
        if localToWorld is None:
            problem = _("{name} lies under a non-linear transform. Take it out from there.")
        elif not (half > 0).all():
            problem = _("{name} is empty. Place it in a view, or make a new one.")
        else:
            boxToLocal = FLIP @ slicer.util.arrayFromVTKMatrix(self.node.GetObjectToNodeMatrix())
            return Box(-half, half, invert(frameToWorld(fixed)) @ localToWorld @ boxToLocal)
        raise InputError(problem.format(name=self.node.GetName()))

    def note(self, fixed: Node, source: Source) -> Noted:
        """For any kind but a structure, which DICOM has."""
        if self.kind == "segment":
            return noteSegment(self.node, self.key, source, frameToWorld(fixed))
        shape = self.box(fixed) if self.kind == "box" else self.landmarks(fixed)[0]
        return lambda cancel: shape


def readTicks(fixed: Node) -> dict[str, Shape]:
    """The structures that are watched on this volume, by name, without the segments that were deleted."""
    stored = json.loads(readEntry(fixed, WATCHED).text or "{}") if fixed else {}
    shapes = {
        name: Shape(kind, fixed.GetNodeReference(f"{WATCHED}{index}"), key)
        for index, (name, (kind, key)) in enumerate(stored.items())
    }
    return {
        name: shape
        for name, shape in shapes.items()
        if shape.kind == "structure" or (isInScene(shape.node) and shape.node.GetSegmentation().GetSegment(shape.key))
    }


def writeTicks(fixed: Node, shapes: Mapping[str, Shape]) -> None:
    for index, shape in enumerate(shapes.values()):
        fixed.SetNodeReferenceID(f"{WATCHED}{index}", shape.node and shape.node.GetID())
    writeEntry(fixed, WATCHED, Entry(json.dumps({name: [shape.kind, shape.key] for name, shape in shapes.items()})))


def onePoint(points: Node) -> Array:
    """The list's one selected point, before any transform."""
    indices = range(points.GetNumberOfControlPoints() if points else 0)
    placed = [index for index in indices if points.GetNthControlPointPositionStatus(index) == points.PositionDefined]
    chosen = placed if len(placed) == 1 else [index for index in placed if points.GetNthControlPointSelected(index)]
    if len(chosen) != 1:
        raise InputError(_("Choose a point list that has exactly one point, or exactly one selected point."))
    return apply(FLIP, points.GetNthControlPointPosition(chosen[0]))


def addBox(fixed: Node, moving: Node, name: str, share: float) -> Node:
    """A box of this share of the overlap, in its middle; or in the fixed volume if the two do not overlap yet."""
    first, second = worldCorners(fixed), worldCorners(moving)
    low, high = np.maximum(first.min(axis=0), second.min(axis=0)), np.minimum(first.max(axis=0), second.max(axis=0))
    if (low >= high).any():
        low, high = first.min(axis=0), first.max(axis=0)
    scene = slicer.mrmlScene
    box = scene.AddNewNodeByClass("vtkMRMLMarkupsROINode", scene.GenerateUniqueName(name))
    box.SetCenter(*apply(FLIP, (low + high) / 2))
    box.SetSize(*((high - low) * share))
    box.CreateDefaultDisplayNodes()
    display = box.GetDisplayNode()
    display.SetHandlesInteractive(True)
    display.SetRotationHandleVisibility(True)
    display.SetFillVisibility(False)
    return box
