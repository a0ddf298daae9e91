"""Puts the user's display settings aside, and back.

They are kept on the nodes that they belong to, so they come back even in a scene that was saved with an overlay on.
"""

import json

import numpy as np
import slicer

from ..Scene.Geometry import Node

ATTRIBUTE = "LieRegistration.UserDisplay"
VIEW = "vtkMRMLSliceCompositeNode"
DISPLAY = "vtkMRMLScalarVolumeDisplayNode"

# What an overlay changes: values, and references to nodes. The automatic window is last, as it overrides the others.
VALUES = {VIEW: ("Compositing", "ForegroundOpacity"), DISPLAY: ("ApplyThreshold", "Window", "Level", "AutoWindowLevel")}
REFERENCES = {
    VIEW: {"BackgroundVolumeID": "SetBackgroundVolumeID", "ForegroundVolumeID": "SetForegroundVolumeID"},
    DISPLAY: {"ColorNodeID": "SetAndObserveColorNodeID"},
}


def putAside(node: Node) -> bool:
    """Call before changing a slice composite node or a volume's display node. False if this was done already."""
    if node.GetAttribute(ATTRIBUTE):
        return False
    kind = VIEW if node.IsA(VIEW) else DISPLAY
    for name in REFERENCES[kind]:
        node.SetNodeReferenceID(f"{ATTRIBUTE}.{name}", getattr(node, f"Get{name}")())
    node.SetAttribute(ATTRIBUTE, json.dumps({name: getattr(node, f"Get{name}")() for name in VALUES[kind]}))
    return True


def lendWindow(display: Node, window: tuple[float, float]) -> None:
    """Show this window, unless the user has chosen one. Call after `putAside`."""
    preset = display.GetNumberOfWindowLevelPresets() and (display.GetWindowPreset(0), display.GetLevelPreset(0))
    isFromHeader = preset == (display.GetWindow(), display.GetLevel())
    lent = [0, 0]
    if display.GetAutoWindowLevel() or isFromHeader:
        display.SetAutoWindowLevel(False)
        display.SetWindowLevelMinMax(*window)
        lent = [display.GetWindow(), display.GetLevel()]
    display.SetAttribute(ATTRIBUTE, json.dumps(json.loads(display.GetAttribute(ATTRIBUTE)) | {"Lent": lent}))


def restoreAll() -> None:
    for kind in (VIEW, DISPLAY):
        for node in slicer.util.getNodesByClass(kind):
            if node.GetAttribute(ATTRIBUTE):
                _restore(node, kind)


def _restore(node: Node, kind: str) -> None:
    stored = json.loads(node.GetAttribute(ATTRIBUTE))
    if "Lent" in stored and not np.allclose(stored["Lent"], [node.GetWindow(), node.GetLevel()], 1e-4):
        stored = {"ApplyThreshold": stored["ApplyThreshold"]}  # the window that is shown is the user's
    with slicer.util.NodeModify(node):
        for name, setter in REFERENCES[kind].items():
            if not (kind == VIEW and _isUsersChoice(getattr(node, f"Get{name}")())):
                getattr(node, setter)(node.GetNodeReferenceID(f"{ATTRIBUTE}.{name}"))
            node.RemoveNodeReferenceIDs(f"{ATTRIBUTE}.{name}")
        for name in VALUES[kind]:
            if name in stored:
                getattr(node, f"Set{name}")(stored[name])
        node.RemoveAttribute(ATTRIBUTE)


def _isUsersChoice(volumeID: str | None) -> bool:
    """Whether a layer shows a volume that the user has chosen or loaded since."""
    volume = slicer.mrmlScene.GetNodeByID(volumeID) if volumeID else None
    display = volume.GetDisplayNode() if volume and not volume.GetHideFromEditors() else None
    return bool(display and not display.GetAttribute(ATTRIBUTE))
