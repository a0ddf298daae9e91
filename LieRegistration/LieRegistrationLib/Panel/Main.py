"""The first screen: two volumes, a few choices, Register."""

from collections.abc import Callable

import slicer
from slicer.i18n import tr as _

from liereg import Result, Step
from liereg.phantom import PhantomPair, demo_pair

from ..Demo import addDemo
from ..History import Moment
from ..Overlay import bringIntoView
from ..Pair import MOVING_ROLE, Pair, earlierTransform
from .Controls import addChoices, choose, chosen, say, sayError
from .Section import Section

# The plainly named methods, as the engine's (method, metric).
APPROACHES = {"auto": ("qmc", "auto"), "ct": ("qmc", "local"), "mixed": ("qmc", "mi"), "spline": ("spline", "auto")}


class MainSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        controls.bindNode(ui.fixedSelector, "fixed")
        controls.bindNode(ui.movingSelector, "moving")
        controls.on(ui.movingSelector, "currentNodeChanged(vtkMRMLNode*)", self._followMoving)
        controls.bindNode(ui.transformSelector, "transform")
        controls.bindChoice(
            ui.groupBox,
            "group",
            (
                ("SE", _("Rigid, 6 DOF (SE)"), _("Three shifts and three turns, as a six-axis couch can make.")),
                ("4DOF", _("Shifts and yaw, 4 DOF"), _("For a couch that cannot pitch or roll.")),
                ("translation", _("Shifts only, 3 DOF"), _("No turns.")),
                ("SA", _("Volume-preserving (SA)"), _("Also stretches and shears. Gives no couch shift.")),
            ),
        )
        addChoices(
            ui.approachBox,
            (
                ("auto", _("Automatic"), _("Chooses from the images. Start with this.")),
                ("ct", _("CT and cone-beam CT"), _("Compares local contrast, so shading does not matter.")),
                ("mixed", _("Different modalities"), _("Mutual information, for MR or PET against CT or MR.")),
                ("spline", _("Spline coefficients"), _("Compares smooth versions of both images, without sampling.")),
                ("custom", _("Custom"), _("The algorithm and measure that are set under Advanced.")),
            ),
        )
        controls.on(ui.approachBox, "currentIndexChanged(int)", self._onApproach)
        controls.bindNumber(ui.levelsBox, "levels")
        controls.onClick(ui.registerButton, self.register)
        controls.onClick(ui.cancelButton, self.panel.registrar.cancel)
        controls.onClick(ui.demoButton, self._loadDemo)

    def refresh(self, pair: Pair | None) -> None:
        ui, isBusy = self.ui, self.panel.registrar.isBusy
        current = self.settings.method, self.settings.metric
        choose(ui.approachBox, next((name for name, meaning in APPROACHES.items() if meaning == current), "custom"))
        ui.inputsFrame.enabled = ui.demoButton.enabled = not isBusy
        ui.registerButton.enabled = pair is not None and not isBusy
        ui.cancelButton.enabled = ui.progressBar.visible = isBusy

    def register(self, refine: bool = False, onEnd: Callable[[Result | Exception], None] = lambda ended: None) -> None:
        pair = self.settings.pair()
        before = Moment.of(pair)

        def finish(result: Result) -> None:
            self.panel.history.add(pair, before)
            if (self.settings.fixed, self.settings.moving) == (pair.fixed, pair.moving):
                self.settings.transform = pair.transform
            bringIntoView(pair.fixed, pair.moving)
            status = _("Done in {seconds:.1f} s, {steps} steps, measure: {metric}.")
            say(
                self.ui.statusLabel,
                status.format(seconds=result.seconds, steps=len(result.steps), metric=result.metric),
            )
            onEnd(result)

        def giveUp(error: Exception) -> None:
            self.panel.refresh()
            sayError(self.ui.statusLabel, error)
            onEnd(error)

        def showStep(step: Step) -> None:
            self.ui.progressBar.value = int(100 * step.progress)
            say(self.ui.statusLabel, _("Aligning, level {level}...").format(level=step.level + 1))

        self.panel.registrar.register(
            pair,
            lambda result: self.panel.attempt(lambda: finish(result)),
            giveUp,
            showStep,
            refine=refine,
            **self.settings.registrationOptions(),
        )
        self.ui.progressBar.maximum, self.ui.progressBar.value = 100, 0
        say(self.ui.statusLabel, _("Preparing the images..."))
        if self.settings.viewMode == "off":
            self.settings.viewMode = "blend"

    def _followMoving(self) -> None:
        """Each scan keeps its own transform."""
        transform = self.settings.transform
        if transform is None or transform.GetNodeReference(MOVING_ROLE):
            self.settings.transform = earlierTransform(self.settings.moving)

    def _onApproach(self) -> None:
        if approach := APPROACHES.get(chosen(self.ui.approachBox)):
            with slicer.util.NodeModify(self.settings.node):
                self.settings.method, self.settings.metric = approach
        else:
            self.ui.advancedSection.collapsed = False

    def _loadDemo(self) -> None:
        def add(phantom: PhantomPair) -> None:
            addDemo(phantom, self.settings)
            say(self.ui.statusLabel, _("The phantom lies off its planned position. Click Register."))

        self.panel.runTask(lambda job: demo_pair(), add, self.ui.statusLabel)
