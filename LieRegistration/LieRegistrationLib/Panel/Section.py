"""What all parts of the form have in common."""

from dataclasses import dataclass
from typing import Any

from slicer.i18n import tr as _

from liereg import Step

from ..Scene.History import History, Moment
from ..Scene.Settings import Settings
from ..Views.Layout import Layout
from ..Views.Outline import Outlines
from ..Views.Slices import bringIntoView
from ..Work.Registrar import Registrar
from .Controls import Controls, say
from .State import State


@dataclass(eq=False)
class Section:
    """A subclass connects its widgets in `setup`, and shows a `State` in `refresh`."""

    ui: Any
    controls: Controls
    settings: Settings
    registrar: Registrar
    history: History
    outlines: Outlines
    layout: Layout
    state: State  # the one that is on show

    def clearViews(self) -> None:
        """Take out of the views what this section has put there."""

    def cleanup(self) -> None:
        """Disconnect its timers."""

    async def register(self, refine: bool = False) -> None:
        ui, settings = self.ui, self.settings
        alignment, options = settings.alignment(), settings.registrationOptions()
        before = Moment.of(alignment)

        def showStep(step: Step) -> None:
            ui.progressBar.maximum, ui.progressBar.value = 100, int(100 * step.progress)
            say(ui.statusLabel, _("Aligning, level {level}, and then measuring...").format(level=step.level + 1))

        say(ui.statusLabel, _("Preparing the images..."))
        settings.showOverlay()
        await self.registrar.register(alignment, showStep, refine=refine, **options)
        self.history.add(alignment, before)
        if (settings.fixed, settings.moving) == (alignment.fixed, alignment.moving):
            settings.transform = alignment.transform
        if not refine:
            bringIntoView(alignment.fixed, alignment.moving)
            self.outlines.visit()
        say(ui.statusLabel, "")
