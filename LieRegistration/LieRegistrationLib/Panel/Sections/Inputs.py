"""The first screen: two volumes, a few choices, Register."""

import contextlib
from functools import partial
from typing import Any

from slicer.i18n import tr as _

from liereg import InputError, Step
from liereg.inputs import as_checkpoint

from ...Scene.Alignment import MOVING_ROLE, earlierTransform
from ...Scene.Geometry import Node, frameToWorld
from ...Scene.History import History, Moment
from ...Scene.Settings import Settings
from ...Scene.Volumes import Source, checkVolume
from ...Views.Outline import Outline
from ...Views.Overlay import bringIntoView
from ...Work.Demo import addDemo, phantomScans
from ...Work.Registrar import Registrar
from ...Work.Worker import Job, Latest
from ..Controls import Controls, choose, chosen, say, setChoices
from ..State import State

# The plainly named methods, as the engine's (method, metric).
APPROACHES = {"auto": ("qmc", "auto"), "ct": ("qmc", "local"), "mixed": ("qmc", "mi"), "spline": ("spline", "auto")}


class InputsSection:
    def __init__(
        self, ui: Any, controls: Controls, settings: Settings, registrar: Registrar, history: History, outline: Outline
    ) -> None:
        self._ui, self._settings, self._registrar = ui, settings, registrar
        self._history, self._outline = history, outline
        self._preparation: Latest[None] = Latest(registrar.worker)
        self._hasTarget = False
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
        setChoices(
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
        controls.onClick(ui.cancelButton, registrar.worker.cancel)
        controls.onClick(ui.demoButton, self._loadDemo)

    def refresh(self, state: State) -> None:
        ui, settings = self._ui, self._settings
        self._hasTarget = state.target is not None
        current = settings.method, settings.metric
        choose(ui.approachBox, next((name for name, meaning in APPROACHES.items() if meaning == current), "custom"))
        ui.inputsFrame.enabled = ui.demoButton.enabled = not state.isBusy
        ui.registerButton.enabled = state.canAct
        ui.cancelButton.enabled = ui.progressBar.visible = state.isBusy
        if not state.isBusy:
            ui.progressBar.maximum = 0  # until a task knows how far it is
            transform = state.alignment.transform if state.alignment else None
            volumes = settings.fixed, settings.moving
            self._preparation.want(volumes, lambda: self._prepare(*volumes, transform))

    async def register(self, refine: bool = False) -> None:
        ui, settings = self._ui, self._settings
        alignment, options = settings.alignment(), settings.registrationOptions()
        before = Moment.of(alignment)

        def showStep(step: Step) -> None:
            ui.progressBar.maximum, ui.progressBar.value = 100, int(100 * step.progress)
            status = (
                _("Aligning, level {level}, and then measuring the target...")
                if self._hasTarget
                else _("Aligning, level {level}...")
            )
            say(ui.statusLabel, status.format(level=step.level + 1))

        say(ui.statusLabel, _("Preparing the images..."))
        settings.showOverlay()
        result = await self._registrar.register(alignment, showStep, refine=refine, **options)
        self._history.add(alignment, before)
        if (settings.fixed, settings.moving) == (alignment.fixed, alignment.moving):
            settings.transform = alignment.transform
        bringIntoView(alignment.fixed, alignment.moving)
        self._outline.jump()
        status = _("Done in {seconds:.1f} s, {steps} steps, measure: {metric}.")
        say(ui.statusLabel, status.format(seconds=result.seconds, steps=len(result.steps), metric=result.metric))

    async def _prepare(self, fixed: Node, moving: Node, transform: Node) -> None:
        """Build the pyramids while the user reaches for Register, which will say what is wrong with a volume."""
        sources = []
        for volume in filter(None, (fixed, moving)):
            with contextlib.suppress(InputError):
                checkVolume(volume)
                checkVolume(fixed or volume)
                sources.append(self._registrar.sources.get(volume, transform, frameToWorld(fixed or volume)))
        for source in sources:
            await Job(partial(_survey, source))

    def _followMoving(self) -> None:
        """Each scan keeps its own transform."""
        transform = self._settings.transform
        if transform is None or transform.GetNodeReference(MOVING_ROLE):
            self._settings.transform = earlierTransform(self._settings.moving)

    def _onApproach(self) -> None:
        if approach := APPROACHES.get(chosen(self._ui.approachBox)):
            self._settings.method, self._settings.metric = approach
        else:
            self._ui.advancedSection.collapsed = False

    async def _loadDemo(self) -> None:
        addDemo(*await Job(lambda job: phantomScans(withTarget=True)), self._settings)
        self._outline.jump()
        say(self._ui.statusLabel, _("The phantom lies off its planned position, and so does its target. Register it."))


def _survey(source: Source, job: Job[None]) -> None:
    source.pyramid(job.cancelled).overview(as_checkpoint(job.cancelled))
