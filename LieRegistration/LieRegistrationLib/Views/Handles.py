"""Slicer's own handles for a transform, in the slice views.

They sit on a node of ours and not on the output, so that only motions of the chosen group reach the pose.
"""

from collections.abc import Callable

import numpy as np
import qt
import slicer

from liereg.lie.matrices import Array, apply, invert

from ..Scene.Geometry import FLIP, Node, isInScene, setToParent, toParent
from ..Work.Worker import Worker
from .Scratch import Scratch

RELEASE_POLL_MS = 40  # the handles do not say when a drag ends
SIZE_PERCENT = 30
# About the patient's three axes, and in the plane of any view.
RINGS = {"4DOF": (False, True, False, False), "translation": (False,) * 4}
RING_IN_VIEW = False, False, False, True


class Handles(Scratch):
    def __init__(self, worker: Worker, onDrag: Callable[[Array, bool], None]) -> None:
        """`onDrag` gets the motion since the button went down, in the engine's frame, and whether it is the first."""
        super().__init__(worker)
        self._onDrag = onDrag
        self._rest = np.eye(4), np.zeros(3)  # the node's matrix and centre between two drags
        self._isPlacing = False  # the node is moved by us, and not by the user
        self._release = qt.QTimer()
        self._release.interval = RELEASE_POLL_MS
        self._release.connect("timeout()", self._onPoll)

    def show(self, frame: Array, pivot: Array, group: str) -> None:
        node = self.want("handles", self._make)
        node.GetDisplayNode().SetRotationHandleComponentVisibilitySlice(*RINGS.get(group, RING_IN_VIEW))
        if not self._release.active:
            self._rest = frame, pivot
            self._putBack(node)

    def drop(self) -> None:
        self._release.stop()
        super().drop()

    def cleanup(self) -> None:
        self.drop()
        self._release.disconnect("timeout()", self._onPoll)

    async def _make(self) -> Node:
        display, node = self.add(slicer.vtkMRMLTransformDisplayNode()), self.add(slicer.vtkMRMLLinearTransformNode())
        display.SetEditorVisibility3D(False)
        display.SetInteractionScalePercent(SIZE_PERCENT)
        node.SetAndObserveDisplayNodeID(display.GetID())
        display.SetEditorVisibility(True)
        node.AddObserver(node.TransformModifiedEvent, self._onMoved)
        return node

    def _putBack(self, node: Node) -> None:
        """The centre too, which Slicer lets the user drag away with Alt."""
        frame, pivot = self._rest
        self._isPlacing = True
        setToParent(node, frame)
        node.SetCenterOfTransformation(*apply(FLIP, pivot))
        self._isPlacing = False

    def _onMoved(self, node: Node, event: str) -> None:
        if not self._isPlacing and node is self.value:
            isFirst = not self._release.active
            self._release.start()
            self._onDrag(invert(self._rest[0]) @ toParent(node), isFirst)

    def _onPoll(self) -> None:
        if not qt.QGuiApplication.mouseButtons() & qt.Qt.LeftButton:
            self._release.stop()
            if isInScene(self.value):
                self._putBack(self.value)
