"""Moving the scan with the mouse or the keys, and refining, undoing and resetting its pose."""

from functools import partial

import numpy as np
import qt
import slicer

from liereg import InputError
from liereg.lie.groups import group_named
from liereg.lie.matrices import Array, about, apply, invert, translation, turn_about

from ...Scene.Alignment import Alignment, scanToWorld
from ...Scene.Entries import PLAN_ISOCENTRE, isocentre
from ...Scene.Geometry import FLIP, worldCorners
from ...Views.Handles import Handles
from ..Controls import say
from ..Section import Section
from ..State import State

# Slicer has the plain arrows, and its sequence browser those with Ctrl+Shift.
MODIFIERS = "Alt+Shift+"
# Steps to the right, up, and anticlockwise.
KEYS = {
    "Right": (1, 0, 0),
    "Left": (-1, 0, 0),
    "Up": (0, 1, 0),
    "Down": (0, -1, 0),
    "PgUp": (0, 0, 1),
    "PgDown": (0, 0, -1),
}


def pivotOf(alignment: Alignment) -> Array:
    """What turns leave in place, in the engine's frame: the plan's isocentre, or else the moving scan's centre."""
    point = isocentre(alignment.fixed, PLAN_ISOCENTRE)
    world = worldCorners(alignment.moving).mean(axis=0) if point is None else apply(scanToWorld(alignment.fixed), point)
    return apply(invert(alignment.frame), world)


class ByHandSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        settings, history = self.settings, self.history
        self._before = np.eye(4), np.zeros(3)  # the matrix and the pivot when the drag began
        self._handles = Handles(self.registrar.worker, lambda *drag: controls.attempt(partial(self._move, *drag)))
        self._shortcuts = [qt.QShortcut(qt.QKeySequence(MODIFIERS + key), ui.dragButton) for key in KEYS]
        for shortcut, steps in zip(self._shortcuts, KEYS.values(), strict=True):  # they work while that button does
            controls.on(shortcut, "activated()", partial(self._step, *steps))
        controls.bindNumber(ui.nudgeMmBox, "nudgeMm")
        controls.bindNumber(ui.nudgeDegreesBox, "nudgeDegrees")
        controls.onClick(ui.dragButton, settings.showOverlay)
        controls.onClick(ui.refineButton, partial(self.register, True))
        controls.onClick(ui.undoButton, lambda: history.undo(settings.alignment()))
        controls.onClick(ui.resetButton, lambda: history.move(settings.alignment(), np.eye(4), startAfresh=True))

    def refresh(self, state: State) -> None:
        ui, alignment = self.ui, state.alignment
        ui.dragButton.enabled = ui.refineButton.enabled = ui.resetButton.enabled = state.canAct
        ui.undoButton.enabled = state.canAct and self.history.canUndo(alignment)
        try:
            if alignment and state.canAct and state.isEntered and ui.dragButton.checked:
                return self._handles.show(alignment.frame, pivotOf(alignment), self.settings.group)
        except InputError as error:
            ui.dragButton.checked = False
            say(ui.statusLabel, str(error), isError=True)
        return self._handles.drop()

    def clearViews(self) -> None:
        self._handles.drop()

    def cleanup(self) -> None:
        self._handles.cleanup()

    def _move(self, motion: Array, isFirst: bool) -> None:
        """By as much of this motion, in the engine's frame, as the chosen group has. One drag is one Undo."""
        alignment, group = self.settings.alignment(), self.settings.group
        if isFirst:
            self._before = alignment.matrix, pivotOf(alignment)
        matrix, pivot = self._before
        pose = alignment.poseOf(group_named(group.replace("SA", "SE"), 3).project(motion, pivot) @ matrix)
        if isFirst:
            self.history.move(alignment, pose)
        else:
            alignment.pose = pose

    def _step(self, right: int, up: int, anticlockwise: int) -> None:
        """As seen in the view under the pointer, or else in the red one."""
        scene, settings, alignment = slicer.mrmlScene, self.settings, self.settings.alignment()
        crosshair = scene.GetFirstNodeByClass("vtkMRMLCrosshairNode")
        view = (crosshair and crosshair.GetCursorPositionXYZ([0.0] * 3)) or scene.GetNodeByID("vtkMRMLSliceNodeRed")
        sliceToFrame = invert(alignment.frame) @ FLIP @ slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())
        across, upward = sliceToFrame[:3, :2].T
        turn = about(pivotOf(alignment), turn_about(np.cross(across, upward) * anticlockwise * settings.nudgeDegrees))
        self._move(translation((right * across + up * upward) * settings.nudgeMm) @ turn, True)
