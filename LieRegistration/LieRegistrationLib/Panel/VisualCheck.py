"""Ways to judge a match by eye."""

from functools import partial

import slicer
from slicer.i18n import tr as _

from liereg import Image
from liereg.images.resample import resample

from ..Convergence import plotSteps
from ..Overlay import sensibleWindow
from ..Pair import Pair
from ..Record import readRecord
from ..Volumes import addVolume
from .Controls import say
from .Section import Section


class VisualCheckSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        self._layoutBeforePlot: int | None = None
        self._plotted: object = None
        self._modeButtons = {
            "blend": ui.blendButton,
            "colours": ui.coloursButton,
            "checkerboard": ui.checkerboardButton,
            "flicker": ui.flickerButton,
            "off": ui.overlayOffButton,
        }
        for mode, button in self._modeButtons.items():
            controls.onClick(button, partial(self._setMode, mode), ui.viewMessage)
        controls.bindNumber(ui.blendSlider, "blendPercent")
        controls.on(ui.blendSlider, "valueChanged(int)", partial(self._setMode, "blend"))
        controls.bindNumber(ui.checkerSizeBox, "checkerMm")
        controls.onClick(ui.plotButton, self._togglePlot, ui.viewMessage)
        controls.onClick(ui.resampleButton, self._resample, ui.viewMessage)

    def refresh(self, pair: Pair | None) -> None:
        ui, settings, isBusy = self.ui, self.settings, self.panel.registrar.isBusy
        for mode, button in self._modeButtons.items():
            button.checked = mode == settings.viewMode
        if pair and self.panel.isEntered and settings.viewMode != "off":
            blend = settings.blendPercent / 100
            self.panel.overlay.show(pair.fixed, pair.moving, settings.viewMode, blend, max(1, settings.checkerMm))
        else:
            self.panel.overlay.hide()

        record = readRecord(pair) if pair else None
        if record is None or not self.panel.isEntered:
            self._hidePlot()
        elif self._layoutBeforePlot is not None and self._plotted != (pair, record.result.seconds):
            self._plotted = pair, record.result.seconds
            settings.convergence = plotSteps(record.result.steps, settings.convergence)
            slicer.modules.plots.logic().ShowChartInLayout(settings.convergence)
        ui.visualSection.enabled = pair is not None
        ui.plotButton.enabled = record is not None and not isBusy
        ui.plotButton.checked = self._layoutBeforePlot is not None
        ui.resampleButton.enabled = not isBusy

    def _setMode(self, mode: str) -> None:
        self.settings.viewMode = mode

    def _togglePlot(self) -> None:
        layout = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode")
        if self._layoutBeforePlot is None and layout:
            self._layoutBeforePlot = layout.GetViewArrangement()
        else:
            self._hidePlot()

    def _hidePlot(self) -> None:
        if self._layoutBeforePlot is not None:
            slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode").SetViewArrangement(self._layoutBeforePlot)
        self._layoutBeforePlot = self._plotted = None

    def _resample(self) -> None:
        pair = self.settings.pair()
        fixed, moving = self.panel.registrar.sourcesOf(pair)
        pose, window = pair.pose, sensibleWindow(pair.moving)
        name = _("{name} resampled").format(name=pair.moving.GetName())

        def add(image: Image) -> None:
            volume = addVolume(image, name, window=window)
            say(self.ui.viewMessage, _("Added the volume {name}.").format(name=volume.GetName()))

        self.panel.runTask(
            lambda job: resample(moving.image(job.cancelled), fixed.image(job.cancelled), pose),
            add,
            self.ui.viewMessage,
        )
