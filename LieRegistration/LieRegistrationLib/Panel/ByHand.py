"""Nudging, loading, refining and undoing a pose."""

from functools import partial

import numpy as np
import qt
from slicer.i18n import tr as _

import liereg
from liereg import InputError
from liereg.io.transforms import is_itk_transform, read_transform
from liereg.lie.matrices import Array, apply, checked_matrix

from ..Dicom import Origin
from ..Geometry import worldCorners
from ..History import Moment
from ..Pair import Pair, scanToWorld
from ..Setup import PLAN_ISOCENTRE, isocentre
from ..Worker import Job
from .Controls import say
from .Section import Section

LEFT, POSTERIOR, SUPERIOR = np.eye(3)
DIRECTIONS = {
    "Left": LEFT,
    "Right": -LEFT,
    "Posterior": POSTERIOR,
    "Anterior": -POSTERIOR,
    "Superior": SUPERIOR,
    "Inferior": -SUPERIOR,
}


def pivotOf(pair: Pair) -> tuple[Array, str]:
    """The point in the world that turns leave in place, and a sentence that names it."""
    point = isocentre(pair.fixed, PLAN_ISOCENTRE)
    if point is not None:
        return apply(scanToWorld(pair.fixed), point), _("Turns are about the plan isocentre.")
    return worldCorners(pair.moving).mean(axis=0), _("No plan isocentre: turns are about the moving volume's centre.")


class ByHandSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        controls.bindNumber(ui.nudgeMmBox, "nudgeMm")
        controls.bindNumber(ui.nudgeDegreesBox, "nudgeDegrees")
        for name, direction in DIRECTIONS.items():
            controls.onClick(getattr(ui, f"shift{name}Button"), partial(self._shift, direction), ui.handMessage)
            controls.onClick(getattr(ui, f"turn{name}Button"), partial(self._turn, direction), ui.handMessage)
        controls.onClick(ui.refineButton, partial(self.panel.main.register, refine=True), ui.handMessage)
        controls.onClick(ui.undoButton, lambda: self.panel.history.undo(self.settings.pair()), ui.handMessage)
        controls.onClick(
            ui.resetButton, lambda: self._go(self.settings.pair(), Moment(np.eye(4), None)), ui.handMessage
        )
        controls.onClick(ui.loadPoseButton, self._loadPose, ui.handMessage)

    def refresh(self, pair: Pair | None) -> None:
        ui = self.ui
        ui.handSection.enabled = pair is not None and not self.panel.registrar.isBusy
        ui.undoButton.enabled = self.panel.history.canUndo(pair)
        ui.resetButton.enabled = pair is not None and pair.isAttached
        try:
            say(ui.pivotLabel, pivotOf(pair)[1] if pair else "")
        except InputError as error:
            say(ui.pivotLabel, str(error))

    def _shift(self, direction: Array) -> None:
        self._nudge(direction * self.settings.nudgeMm, np.zeros(3), np.zeros(3))

    def _turn(self, axis: Array) -> None:
        self._nudge(np.zeros(3), axis * self.settings.nudgeDegrees, pivotOf(self.settings.pair())[0])

    def _nudge(self, shift: Array, turn: Array, centre: Array) -> None:
        pair = self.settings.pair()
        now = Moment.of(pair)
        self._go(pair, Moment(liereg.nudged(now.pose, shift, turn, centre), now.record))

    def _go(self, pair: Pair, moment: Moment) -> None:
        before = Moment.of(pair)
        moment.applyTo(pair)
        self.panel.history.add(pair, before)
        self.settings.transform = pair.transform
        if self.settings.viewMode == "off":
            self.settings.viewMode = "blend"

    def _loadPose(self) -> None:
        pair = self.settings.pair()
        kinds = _("Transforms and DICOM REG") + " (*.tfm *.txt *.h5 *.dcm);;" + _("All files") + " (*)"
        path = qt.QFileDialog.getOpenFileName(self.ui.handSection, _("Load a pose"), "", kinds)
        if not path:
            return
        origins = [] if is_itk_transform(path) else [Origin(pair.fixed), Origin(pair.moving)]

        def read(job: Job) -> Array:
            return checked_matrix(read_transform(path, *(origin.series() for origin in origins)), 3, path)

        def use(movingToFixed: Array) -> None:
            pair.check()
            self._go(pair, Moment(pair.poseFor(movingToFixed), None))
            say(self.ui.handMessage, _("Loaded. Click Refine to go on from this pose."))

        self.panel.runTask(read, use, self.ui.handMessage)
