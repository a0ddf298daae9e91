"""Hears of changes in the scene. Slicer's selectors react to them with signals that are not the user's doing."""

from collections.abc import Callable, Iterable
from typing import Any

import slicer
import vtk

from ..Scene.Geometry import Node
from .Controls import Controls

FIRST, LAST = 100.0, -100.0  # the priorities of Slicer's widgets lie between these
SEGMENT_EVENTS = [getattr(slicer.vtkSegmentation, f"Segment{change}") for change in ("Added", "Removed", "Modified")]
NODE_EVENTS = (
    vtk.vtkCommand.ModifiedEvent,
    slicer.vtkMRMLTransformableNode.TransformModifiedEvent,
    slicer.vtkMRMLVolumeNode.ImageDataModifiedEvent,
    slicer.vtkMRMLMarkupsNode.PointModifiedEvent,
    slicer.vtkMRMLMarkupsNode.PointRemovedEvent,
    slicer.vtkSegmentation.SourceRepresentationModified,
)


class Observer:
    def __init__(self, controls: Controls, onChange: Callable[[Node], None]) -> None:
        self._controls, self._onChange = controls, onChange
        self._sceneTags: list[tuple[Node, int]] = []
        self._nodeTags: list[tuple[Node, int]] = []
        self._nodes: set[Node] = set()
        for event in (slicer.mrmlScene.NodeAddedEvent, slicer.mrmlScene.NodeRemovedEvent):
            self.onScene(event, self._onAddedOrRemoved, LAST)

    def onScene(self, event: int, callback: Callable[..., None], priority: float = 0.0) -> None:
        self._sceneTags.append((slicer.mrmlScene, slicer.mrmlScene.AddObserver(event, callback, priority)))

    def hold(self, *event: Any) -> None:
        self._controls.holds += 1

    def release(self, caller: Node, event: str) -> None:
        self._controls.holds -= 1
        self._onChange(caller)

    def follow(self, nodes: Iterable[Node]) -> None:
        """These nodes, and no others."""
        wanted = set(filter(None, nodes))
        if wanted == self._nodes:
            return
        _remove(self._nodeTags)
        self._nodes = wanted
        for node in wanted:
            observers = [(event, lambda caller, event: self._onChange(caller), LAST) for event in NODE_EVENTS]
            for event in SEGMENT_EVENTS if node.IsA("vtkMRMLSegmentationNode") else ():
                observers += [(event, self.hold, FIRST), (event, self.release, LAST)]
            self._nodeTags += [(node, node.AddObserver(*observer)) for observer in observers]

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _onAddedOrRemoved(self, caller: Node, event: str, node: Node) -> None:
        if node in self._nodes or node.IsA("vtkMRMLSegmentationNode"):
            self._onChange(node)

    def stop(self) -> None:
        _remove(self._sceneTags)
        self.follow(())


def _remove(tags: list[tuple[Node, int]]) -> None:
    while tags:
        observed, tag = tags.pop()
        observed.RemoveObserver(tag)
