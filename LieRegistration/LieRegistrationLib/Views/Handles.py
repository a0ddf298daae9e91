"""Slicer's own handles for a transform, in the slice views.

They sit on a node of ours and not on the output, so that only motions of the chosen group reach the pose.
"""

from collections.abc import Callable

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
        self._frame: Array | None = None  # where the node rests; None while we move it ourselves
        self._release = qt.QTimer()
        self._release.interval = RELEASE_POLL_MS
        self._release.connect("timeout()", self._onPoll)

    def show(self, frame: Array, pivot: Array, group: str) -> None:
        node = self.want("handles", self._make)
        if not self._release.active:
            self._frame = None
            setToParent(node, frame)
            node.SetCenterOfTransformation(*apply(FLIP, pivot))
            node.GetDisplayNode().SetRotationHandleComponentVisibilitySlice(*RINGS.get(group, RING_IN_VIEW))
            self._frame = frame

    def drop(self) -> None:
        self._frame = None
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

    def _onMoved(self, node: Node, event: str) -> None:
        if self._frame is not None:
            isFirst = not self._release.active
            self._release.start()
            self._onDrag(invert(self._frame) @ toParent(node), isFirst)

    def _onPoll(self) -> None:
        if not qt.QGuiApplication.mouseButtons() & qt.Qt.LeftButton:
            self._release.stop()
            frame, self._frame = self._frame, None
            if frame is not None and isInScene(self.value):
                setToParent(self.value, frame)  # back to the isocentre
            self._frame = frame
