"""The panel's settings, kept in a plain parameter node so that they are saved with the scene.

Saved scenes must open in every later release: add names, but never change what an existing one means.
"""

import math
from collections.abc import Sequence
from typing import Any

from slicer.i18n import tr as _

from liereg import InputError, options

from .Geometry import Node
from .Pair import Pair

FORMAT_VERSION = 1
VIEW_MODES = ("off", "blend", "colours", "checkerboard", "flicker")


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

    nudgeMm = Value("NudgeMm", 1.0)
    nudgeDegrees = Value("NudgeDegrees", 0.5)
    isocentrePoints = Reference("IsocentrePoints")
    limitMm = Value("CouchToleranceMm", 10.0)
    limitDegrees = Value("CouchToleranceDegrees", 3.0)

    viewMode = Value("ViewMode", "off", VIEW_MODES)
    blendPercent = Value("BlendPercent", 50)
    checkerMm = Value("CheckerMm", 40)
    convergence = Reference("ConvergenceChart")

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
        wasModifying = self.node.StartModify()
        self.stamp()
        self.node.RemoveNodeReferenceIDs("Course")
        for volume in volumes:
            self.node.AddNodeReferenceID("Course", volume.GetID())
        self.node.EndModify(wasModifying)

    def forget(self, node: Node) -> None:
        for name, setting in vars(Settings).items():
            if isinstance(setting, Reference) and getattr(self, name) is node:
                setattr(self, name, None)

    def pair(self) -> Pair:
        return Pair(self.fixed, self.moving, self.transform)

    def registrationOptions(self) -> dict[str, Any]:
        """The keywords for Registrar.register."""
        chosen = {name: getattr(self, name) for name in ("group", "method", "metric", "start", "tissue")}
        chosen |= {name: getattr(self, name) or None for name in ("levels", "samples", "tolerance")}
        chosen["window"] = (self.windowLow, self.windowHigh) if self.useWindow else None
        if self.region == "clipbox":
            chosen |= {"region": self.clipbox}
        elif self.region == "segment":
            chosen |= {"region": self.segmentation, "segmentID": self.segmentID, "margin": self.margin}
        if self.region != "whole" and chosen["region"] is None:
            raise InputError(_("Under Region, choose a clipbox or a segment, or match the whole image."))
        return chosen
