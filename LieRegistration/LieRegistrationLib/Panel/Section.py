"""What the panel's sections have in common."""

from typing import TYPE_CHECKING

from ..Pair import Pair
from ..Settings import Settings

if TYPE_CHECKING:
    from .Panel import Panel


class Section:
    def __init__(self, panel: "Panel") -> None:
        self.panel, self.ui, self.controls = panel, panel.ui, panel.controls
        self.setup()

    @property
    def settings(self) -> Settings:
        return self.panel.settings

    def setup(self) -> None:
        """Connect the section's widgets."""
        raise NotImplementedError

    def refresh(self, pair: Pair | None) -> None:
        """Show the state of the scene. `pair` is None unless the chosen nodes can be registered."""
        raise NotImplementedError
