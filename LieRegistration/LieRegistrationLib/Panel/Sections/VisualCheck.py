"""Ways to judge a match by eye."""

from functools import partial

from slicer.i18n import tr as _

from ...Scene.Record import readRecord
from ...Scene.Settings import VIEW_MODES
from ...Views.MotionMap import COLOURS, SCALE_MM
from ...Views.Overlay import Overlay
from ...Views.Plots import plotSteps
from ...Views.Windows import WINDOWS_OVER_AIR, setWindow
from ...Words import errorText
from ..Controls import say
from ..Section import Section
from ..State import State


class VisualCheckSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        self._overlay = Overlay(self.registrar)
        self._plotted: object = None
        self._modeButtons = {mode: getattr(ui, f"{mode}Button") for mode in VIEW_MODES}
        for mode, button in self._modeButtons.items():
            controls.onClick(button, partial(self._setMode, mode), ui.viewMessage)
        for name in WINDOWS_OVER_AIR:
            controls.onClick(getattr(ui, f"{name}WindowButton"), partial(self._setWindow, name), ui.viewMessage)
        controls.bindNumber(ui.blendSlider, "blendPercent")
        controls.on(ui.blendSlider, "valueChanged(int)", partial(self._setMode, "blend"))
        controls.bindNumber(ui.checkerSizeBox, "checkerMm")
        controls.onClick(ui.plotButton, self._togglePlot, ui.targetMessage)
        stops = ", ".join(f"stop: {n / (len(COLOURS) - 1)} rgb{colour}" for n, colour in enumerate(COLOURS))
        ui.scaleBar.styleSheet = f"background: qlineargradient(x1: 0, y1: 0, x2: 1, y2: 0, {stops})"
        ui.scaleMiddle.text, ui.scaleEnd.text = f"{SCALE_MM / 2:g}", _("{mm} mm or more").format(mm=SCALE_MM)

    def refresh(self, state: State) -> None:
        ui, settings, alignment, record = self.ui, self.settings, state.alignment, state.record
        for mode, button in self._modeButtons.items():
            button.checked = mode == settings.viewMode
        if alignment and state.isEntered and settings.viewMode != "off":
            self._overlay.show(alignment, settings.viewMode, settings.blendPercent / 100, max(1, settings.checkerMm))
        else:
            self._overlay.hide()
        self.layout.showPlanes(state.isEntered and settings.viewMode != "off" and settings.fixed is not None)
        motion = self._overlay.motionMap
        ui.scaleFrame.visible = motion.value is not None
        if motion.error:
            say(ui.motionLabel, errorText(motion.error), isError=True)
        elif motion.value:
            say(ui.motionLabel, _("How far the anatomy lies from its planned place. No colour: not measured."))
        else:
            say(ui.motionLabel, _("Measuring the motion...") if motion.isPending else "")

        if record is None or not state.isEntered:
            self.layout.hideChart("steps")
        elif self.layout.subject == "steps" and self._plotted != (alignment, record.result.seconds):
            self._plot()
        ui.visualSection.enabled = alignment is not None
        ui.plotButton.enabled = record is not None and not state.isBusy
        ui.plotButton.checked = self.layout.subject == "steps"

    def clearViews(self) -> None:
        self._overlay.hide()
        self.layout.showPlanes(False)

    def cleanup(self) -> None:
        self._overlay.cleanup()

    def _setMode(self, mode: str) -> None:
        self.settings.viewMode = mode

    def _setWindow(self, name: str) -> None:
        setWindow((self.settings.fixed, self.settings.moving), name)

    def _togglePlot(self) -> None:
        if self.layout.subject == "steps":
            self.layout.hideChart("steps")
        else:
            self._plot()

    def _plot(self) -> None:
        settings, alignment = self.settings, self.settings.alignment()
        if record := readRecord(alignment):
            self._plotted = alignment, record.result.seconds
            settings.convergence = plotSteps(record.result.steps, settings.convergence)
            self.layout.showChart("steps", settings.convergence)
