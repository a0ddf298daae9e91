"""The engine's remaining options."""

from slicer.i18n import tr as _

from ...Scene.Settings import TOLERANCE
from ..Section import Section
from ..State import State


class AdvancedSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        self._title = ui.advancedSection.text
        controls.bindChoice(
            ui.methodBox,
            "method",
            (
                ("qmc", _("Sample points (qmc)"), _("Newton's method on quasi-random points of the images.")),
                ("spline", _("Spline coefficients (spline)"), _("Newton's method on B-spline coefficients.")),
            ),
        )
        controls.bindChoice(
            ui.metricBox,
            "metric",
            (
                ("auto", _("Automatic"), _("Chooses from the images; the reasons end with what it chose.")),
                ("local", _("Local contrast (local)"), _("For CT and cone-beam CT: ignores shading.")),
                ("correlation", _("Correlation"), _("For images whose values are linearly related.")),
                ("ssd", _("Squared differences (ssd)"), _("For images with the same values.")),
                ("mi", _("Mutual information (mi)"), _("For different modalities.")),
                ("difference-entropy", _("Difference entropy"), _("Needs the spline algorithm.")),
            ),
        )
        controls.bindChoice(
            ui.startBox,
            "start",
            (
                ("auto", _("Search everywhere"), _("The headers' placement and the current pose compete too.")),
                ("header", _("As the images are placed"), _("No search: starts without the output transform.")),
                ("centres", _("Centres together"), _("No search: starts with the two images' centres together.")),
            ),
        )
        controls.bindNode(ui.transformSelector, "transform")
        controls.bindNumber(ui.samplesBox, "samples")
        controls.bindNumber(ui.toleranceBox, "tolerance")
        controls.bindNumber(ui.tiltToleranceBox, "tiltDegrees")
        controls.bindCheck(ui.windowCheck, "useWindow")
        controls.bindNumber(ui.windowLowBox, "windowLow")
        controls.bindNumber(ui.windowHighBox, "windowHigh")

    def refresh(self, state: State) -> None:
        ui, settings = self.ui, self.settings
        ui.advancedSection.enabled = not state.isBusy
        ui.windowLowBox.enabled = ui.windowHighBox.enabled = settings.useWindow
        isChanged = settings.start != "auto" or settings.samples or settings.tolerance or settings.useWindow
        isChanged = isChanged or settings.tiltDegrees != TOLERANCE
        ui.advancedSection.text = _("{title}: changed").format(title=self._title) if isChanged else self._title
