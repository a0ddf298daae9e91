"""Ways to judge a match by eye."""

from functools import partial
from typing import Any

from slicer.i18n import tr as _

from liereg.images.resample import resample

from ...Scene.Entries import RESAMPLED
from ...Scene.Record import readRecord
from ...Scene.Settings import Settings
from ...Scene.Volumes import addVolume, carriedImage
from ...Views.MotionMap import COLOURS, SCALE_MM
from ...Views.Overlay import Overlay, sensibleWindow
from ...Views.Plots import PlotView, plotSteps
from ...Words import errorText
from ...Work.Registrar import Registrar
from ...Work.Worker import Job
from ..Controls import Controls, say
from ..State import State


class VisualCheckSection:
    def __init__(
        self, ui: Any, controls: Controls, settings: Settings, registrar: Registrar, overlay: Overlay, plots: PlotView
    ) -> None:
        self._ui, self._settings, self._registrar, self._overlay, self._plots = ui, settings, registrar, overlay, plots
        self._plotted: object = None
        self._modeButtons = {
            "blend": ui.blendButton,
            "colours": ui.coloursButton,
            "checkerboard": ui.checkerboardButton,
            "flicker": ui.flickerButton,
            "motion": ui.motionButton,
            "off": ui.overlayOffButton,
        }
        for mode, button in self._modeButtons.items():
            controls.onClick(button, partial(self._setMode, mode), ui.viewMessage)
        controls.bindNumber(ui.blendSlider, "blendPercent")
        controls.on(ui.blendSlider, "valueChanged(int)", partial(self._setMode, "blend"))
        controls.bindNumber(ui.checkerSizeBox, "checkerMm")
        controls.onClick(ui.plotButton, self._togglePlot, ui.viewMessage)
        controls.onClick(ui.resampleButton, self._resample, ui.viewMessage)
        stops = ", ".join(f"stop: {n / (len(COLOURS) - 1)} rgb{colour}" for n, colour in enumerate(COLOURS))
        ui.scaleBar.styleSheet = f"background: qlineargradient(x1: 0, y1: 0, x2: 1, y2: 0, {stops})"
        ui.scaleMiddle.text, ui.scaleEnd.text = f"{SCALE_MM / 2:g}", _("{mm} mm or more").format(mm=SCALE_MM)

    def refresh(self, state: State) -> None:
        ui, settings, alignment, record = self._ui, self._settings, state.alignment, state.record
        for mode, button in self._modeButtons.items():
            button.checked = mode == settings.viewMode
        if alignment and state.isEntered and settings.viewMode != "off":
            self._overlay.show(alignment, settings.viewMode, settings.blendPercent / 100, max(1, settings.checkerMm))
        else:
            self._overlay.hide()
        motion = self._overlay.motionMap
        ui.scaleFrame.visible = motion.value is not None
        if motion.error:
            say(ui.motionLabel, errorText(motion.error), isError=True)
        elif motion.value:
            say(ui.motionLabel, _("How far the anatomy lies from its planned place. No colour: not measured."))
        else:
            say(ui.motionLabel, _("Measuring the motion...") if motion.isPending else "")

        if record is None or not state.isEntered:
            self._plots.hide("steps")
        elif self._plots.subject == "steps" and self._plotted != (alignment, record.result.seconds):
            self._plot()
        ui.visualSection.enabled = alignment is not None
        ui.plotButton.enabled = record is not None and not state.isBusy
        ui.plotButton.checked = self._plots.subject == "steps"
        ui.resampleButton.enabled = not state.isBusy

    def _setMode(self, mode: str) -> None:
        self._settings.viewMode = mode

    def _togglePlot(self) -> None:
        if self._plots.subject == "steps":
            self._plots.hide("steps")
        else:
            self._plot()

    def _plot(self) -> None:
        settings, alignment = self._settings, self._settings.alignment()
        if record := readRecord(alignment):
            self._plotted = alignment, record.result.seconds
            settings.convergence = plotSteps(record.result.steps, settings.convergence)
            self._plots.show("steps", settings.convergence)

    async def _resample(self) -> None:
        alignment = self._settings.alignment()
        (fixed, moving), matrix, frame = self._registrar.sourcesOf(alignment), alignment.matrix, alignment.frame
        name, window = _("{name} resampled").format(name=alignment.moving.GetName()), sensibleWindow(alignment.moving)
        image = await Job(lambda job: resample(moving.image(job.cancelled), fixed.image(job.cancelled), matrix))
        volume = addVolume(carriedImage(image, frame), name, window=window)
        volume.SetAttribute(RESAMPLED, "1")
        say(self._ui.viewMessage, _("Added the volume {name}.").format(name=volume.GetName()))
