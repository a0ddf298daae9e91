"""Nudging, loading, refining and undoing a pose."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import qt
from slicer.i18n import tr as _

import liereg
from liereg import InputError
from liereg.io.transforms import is_itk_transform, read_pose
from liereg.lie.matrices import Array, apply, checked_matrix

from ...Scene.Alignment import Alignment, scanToWorld
from ...Scene.Dicom import Origin
from ...Scene.Entries import PLAN_ISOCENTRE, isocentre
from ...Scene.Geometry import worldCorners
from ...Scene.History import History
from ...Scene.Settings import Settings
from ...Work.Worker import Job
from ..Controls import Controls, say
from ..State import State

LEFT, POSTERIOR, SUPERIOR = np.eye(3)
DIRECTIONS = {
    "Left": LEFT,
    "Right": -LEFT,
    "Posterior": POSTERIOR,
    "Anterior": -POSTERIOR,
    "Superior": SUPERIOR,
    "Inferior": -SUPERIOR,
}


def pivotOf(alignment: Alignment) -> tuple[Array, str]:
    """The point in the world that turns leave in place, and a sentence that names it."""
    point = isocentre(alignment.fixed, PLAN_ISOCENTRE)
    if point is not None:
        return apply(scanToWorld(alignment.fixed), point), _("Turns are about the plan isocentre.")
    return worldCorners(alignment.moving).mean(axis=0), _(
        "No plan isocentre: turns are about the moving volume's centre."
    )


class ByHandSection:
    def __init__(
        self, ui: Any, controls: Controls, settings: Settings, history: History, register: Callable[[bool], object]
    ) -> None:
        self._ui, self._settings, self._history = ui, settings, history
        self._online: Array | None = None
        controls.bindNumber(ui.nudgeMmBox, "nudgeMm")
        controls.bindNumber(ui.nudgeDegreesBox, "nudgeDegrees")
        for name, direction in DIRECTIONS.items():
            controls.onClick(getattr(ui, f"shift{name}Button"), partial(self._shift, direction), ui.handMessage)
            controls.onClick(getattr(ui, f"turn{name}Button"), partial(self._turn, direction), ui.handMessage)
        controls.onClick(ui.refineButton, partial(register, True))
        controls.onClick(ui.undoButton, lambda: history.undo(settings.alignment()), ui.handMessage)
        controls.onClick(ui.resetButton, lambda: history.move(settings.alignment(), np.eye(4)), ui.handMessage)
        controls.onClick(ui.loadPoseButton, self._loadPose, ui.handMessage)
        controls.onClick(ui.onlineButton, self._showOnline, ui.handMessage)

    def refresh(self, state: State) -> None:
        ui, alignment, self._online = self._ui, state.alignment, state.headers.online
        ui.handSection.enabled = state.canAct
        ui.undoButton.enabled = self._history.canUndo(alignment)
        ui.resetButton.enabled = alignment is not None and alignment.isAttached
        ui.onlineButton.enabled = self._online is not None
        try:
            say(ui.pivotLabel, pivotOf(alignment)[1] if alignment else "")
        except InputError as error:
            say(ui.pivotLabel, str(error))

    def _shift(self, direction: Array) -> None:
        self._nudge(direction * self._settings.nudgeMm, np.zeros(3), np.zeros(3))

    def _turn(self, axis: Array) -> None:
        self._nudge(np.zeros(3), axis * self._settings.nudgeDegrees, pivotOf(self._settings.alignment())[0])

    def _nudge(self, shift: Array, turn: Array, centre: Array) -> None:
        alignment = self._settings.alignment()
        self._history.move(alignment, liereg.nudged(alignment.pose, shift, turn, centre), keepVerdict=True)

    def _showOnline(self) -> None:
        alignment = self._settings.alignment()
        if self._online is not None:
            self._history.move(alignment, alignment.poseFor(self._online))
            say(self._ui.handMessage, _("This is the clinic's match. Undo goes back."))

    async def _loadPose(self) -> None:
        alignment = self._settings.alignment()
        kinds = _("Transforms and DICOM REG") + " (*.tfm *.txt *.h5 *.dcm);;" + _("All files") + " (*)"
        path = qt.QFileDialog.getOpenFileName(self._ui.handSection, _("Load a pose"), "", kinds)
        if not path:
            return
        origins = [None if is_itk_transform(path) else Origin(volume) for volume in (alignment.fixed, alignment.moving)]
        series = await Job(lambda job: [origin.series if origin else None for origin in origins])
        matrix, notes = read_pose(path, *series)
        alignment.check()
        self._history.move(alignment, alignment.poseFor(checked_matrix(matrix, 3, path)))
        say(self._ui.handMessage, " ".join([_("Loaded. Click Refine to go on from this pose."), *notes]))
