"""The panel's settings, kept in a plain parameter node so that they are saved with the scene.

Saved scenes must open in every later release: add names, but never change what an existing one means.
"""

import json
import math
from collections.abc import Callable, Sequence
from typing import Any

import slicer
from slicer.i18n import tr as _

from liereg import InputError, options
from liereg.treatment.couch import CONVENTIONS

from .Alignment import Alignment
from .Geometry import Node
from .Shapes import Shape, readTicks

FORMAT_VERSION = 1
TOLERANCE = 3.0  # the engine's default, for the target in mm and for a tilt in degrees
VIEW_MODES = ("off", "blend", "colours", "checkerboard", "flicker", "motion")


class Value:
    """A missing or unreadable value reads as the default, and stays in the node untouched."""

    def __init__(self, key: str, default: Any, choices: Sequence[str] | None = None) -> None:
        self._key, self._default, self._choices = key, default, choices

    def __get__(self, settings: "Settings", owner: type) -> Any:
        text = settings.node.GetParameter(self._key)
        if not text:
            return self._default
        if isinstance(self._default, bool):
            return text == "True"
        if isinstance(self._default, str):
            return text if self._choices is None or text in self._choices else self._default
        try:
            number = type(self._default)(text)
        except ValueError:
            return self._default
        return number if math.isfinite(number) else self._default

    def __set__(self, settings: "Settings", value: Any) -> None:
        settings.stamp()
        settings.node.SetParameter(self._key, str(value))


class Reference:
    def __init__(self, role: str) -> None:
        self._role = role

    def __get__(self, settings: "Settings", owner: type) -> Node:
        return settings.node.GetNodeReference(self._role)

    def __set__(self, settings: "Settings", node: Node) -> None:
        settings.stamp()
        settings.node.SetNodeReferenceID(self._role, node.GetID() if node else None)


class Settings:
    fixed = Reference("Fixed")
    moving = Reference("Moving")
    transform = Reference("Transform")
    group = Value("Group", "SE", options.GROUPS)
    method = Value("Method", "qmc", options.METHODS)
    metric = Value("Metric", "auto", options.METRICS)
    levels = Value("Levels", 0)  # here and below, 0 means automatic
    samples = Value("Samples", 0)
    tolerance = Value("Tolerance", 0.0)
    start = Value("Start", "auto", options.STARTS)
    useWindow = Value("UseWindow", False)
    windowLow = Value("WindowLow", -200.0)
    windowHigh = Value("WindowHigh", 1000.0)

    region = Value("Region", "whole", ("whole", "clipbox", "segment"))
    clipbox = Reference("Clipbox")
    segmentation = Reference("Segmentation")
    segmentID = Value("SegmentID", "")
    margin = Value("MarginMm", 5.0)
    tissue = Value("Tissue", "all", options.TISSUES)

    target = Value("Target", "isocentre", ("isocentre", "none", "structure", "segment", "box", "point"))
    targetStructure = Value("TargetStructure", "")  # the structure set's UID, a space, and the name
    targetSegmentation = Reference("TargetSegmentation")
    targetSegmentID = Value("TargetSegmentID", "")
    targetBox = Reference("TargetBox")
    targetPoints = Reference("TargetPoints")
    targetMm = Value("TargetToleranceMm", TOLERANCE)
    tiltDegrees = Value("TiltToleranceDegrees", TOLERANCE)
    align = Value("Align", "anatomy", options.ALIGNMENTS)
    structureMm = Value("StructureTolerancesMm", "{}")  # JSON: by name, those that the user has set

    nudgeMm = Value("NudgeMm", 1.0)
    nudgeDegrees = Value("NudgeDegrees", 0.5)
    isocentrePoints = Reference("IsocentrePoints")
    limitMm = Value("CouchToleranceMm", 10.0)
    limitDegrees = Value("CouchToleranceDegrees", 3.0)
    axes = Value("CouchAxes", "room", tuple(CONVENTIONS))

    viewMode = Value("ViewMode", "off", VIEW_MODES)
    blendPercent = Value("BlendPercent", 50)
    checkerMm = Value("CheckerMm", 40)
    convergence = Reference("ConvergenceChart")
    courseChart = Reference("CourseChart")

    def __init__(self, node: Node) -> None:
        self.node = node

    def stamp(self) -> None:
        if not self.node.GetParameter("FormatVersion"):
            self.node.SetParameter("FormatVersion", str(FORMAT_VERSION))

    @property
    def isFromLaterRelease(self) -> bool:
        version = self.node.GetParameter("FormatVersion")
        return version.isdigit() and int(version) > FORMAT_VERSION

    @property
    def course(self) -> list[Node]:
        count = self.node.GetNumberOfNodeReferences("Course")
        return [node for index in range(count) if (node := self.node.GetNthNodeReference("Course", index))]

    @course.setter
    def course(self, volumes: Sequence[Node]) -> None:
        with slicer.util.NodeModify(self.node):
            self.stamp()
            self.node.RemoveNodeReferenceIDs("Course")
            for volume in volumes:
                self.node.AddNodeReferenceID("Course", volume.GetID())

    @property
    def tolerances(self) -> dict[str, float]:
        """By the names of the table's rows. A row that is not here keeps the tolerance that it was measured with."""
        try:
            named = {name: float(mm) for name, mm in json.loads(self.structureMm).items() if 0 < mm < math.inf}
        except (AttributeError, TypeError, ValueError):
            named = {}
        return named | ({"target": self.targetMm} if self.node.GetParameter("TargetToleranceMm") else {})

    def setTolerance(self, name: str, mm: float) -> None:
        if name == "target":
            self.targetMm = mm
        else:
            others = {key: each for key, each in self.tolerances.items() if key != "target"}
            self.structureMm = json.dumps(others | {name: mm})

    def nodes(self) -> list[Node]:
        return [getattr(self, name) for name, setting in vars(Settings).items() if isinstance(setting, Reference)]

    def snapshot(self) -> Callable[[], None]:
        """Returns how to bring back all the settings as they are now."""
        copy = slicer.vtkMRMLScriptedModuleNode()
        copy.Copy(self.node)
        return lambda: self.node.Copy(copy)

    def forget(self, node: Node) -> None:
        for name, setting in vars(Settings).items():
            if isinstance(setting, Reference) and getattr(self, name) is node:
                setattr(self, name, None)

    def alignment(self) -> Alignment:
        return Alignment(self.fixed, self.moving, self.transform)

    def choose(self, alignment: Alignment) -> None:
        """Choose these nodes, and show them."""
        with slicer.util.NodeModify(self.node):
            self.fixed, self.moving, self.transform = alignment.fixed, alignment.moving, alignment.transform
            self.showOverlay()

    def showOverlay(self) -> None:
        if self.viewMode == "off":
            self.viewMode = "blend"

    @property
    def targetShape(self) -> Shape | None:
        """What is chosen, which may be incomplete."""
        return {
            "isocentre": Shape("isocentre"),
            "structure": Shape("structure", key=self.targetStructure),
            "segment": Shape("segment", self.targetSegmentation, self.targetSegmentID),
            "box": Shape("box", self.targetBox),
            "point": Shape("point", self.targetPoints),
        }.get(self.target)

    @property
    def watched(self) -> dict[str, Shape]:
        return {name: shape for name, shape in readTicks(self.fixed).items() if shape != self.targetShape}

    @property
    def couch(self) -> dict[str, Any]:
        return {"tolerance_mm": self.limitMm, "tolerance_degrees": self.limitDegrees, "axes": self.axes}

    def registrationOptions(self) -> dict[str, Any]:
        """The keywords for Registrar.register."""
        chosen = {name: getattr(self, name) for name in ("group", "method", "metric", "start", "tissue")}
        chosen |= {name: getattr(self, name) or None for name in ("levels", "samples", "tolerance")}
        chosen["window"] = (self.windowLow, self.windowHigh) if self.useWindow else None
        chosen |= {"target": self.targetShape, "align": self.align, "tilt_tolerance": self.tiltDegrees}
        rows = ("target", "bones", *self.watched)
        chosen["watch"], chosen["tolerances"] = self.watched, {n: mm for n, mm in self.tolerances.items() if n in rows}
        if self.region == "clipbox":
            chosen["region"] = Shape("box", self.clipbox)
        elif self.region == "segment":
            chosen |= {"region": Shape("segment", self.segmentation, self.segmentID), "margin": self.margin}
        if self.region != "whole" and chosen["region"].node is None:
            raise InputError(_("Under Region, choose a clipbox or a segment, or match the whole image."))
        return chosen
