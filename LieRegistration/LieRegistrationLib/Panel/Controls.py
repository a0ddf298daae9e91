"""Ties widgets to settings and actions."""

import logging
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import qt
import slicer
from slicer.i18n import tr as _

from liereg import Cancelled, InputError

if TYPE_CHECKING:
    from .Panel import Panel

Widget: TypeAlias = Any
Choice: TypeAlias = tuple[str, str, str]  # the stored value, its name, and its tooltip

ALARM = "color: white; background-color: #b3261e; padding: 3px"


def say(label: Widget, text: str, *, isError: bool = False) -> None:
    label.text = text
    label.styleSheet = ALARM if isError else ""
    label.visible = bool(text)


def sayError(label: Widget, error: Exception) -> None:
    if isinstance(error, Cancelled):
        say(label, _("Cancelled."))
    elif isinstance(error, InputError):
        say(label, str(error), isError=True)
    elif isinstance(error, MemoryError):
        say(label, _("Out of memory. Close other programs, or crop the volumes."), isError=True)
    else:
        logging.error("Lie Registration met an unexpected error.", exc_info=error)
        say(label, _("Unexpected error: {error}. The error log has details.").format(error=repr(error)), isError=True)


def addChoices(box: Widget, choices: Sequence[Choice]) -> None:
    for value, name, tip in choices:
        box.addItem(name, value)
        box.setItemData(box.count - 1, tip, qt.Qt.ToolTipRole)


def chosen(box: Widget) -> str:
    return box.itemData(box.currentIndex)


def choose(box: Widget, value: str) -> None:
    box.currentIndex = box.findData(value)


class Controls:
    def __init__(self, panel: "Panel") -> None:
        self._panel = panel
        self._connections: list[tuple[Widget, str, Callable[[], None]]] = []
        self._updates: list[Callable[[], None]] = []

    def on(self, widget: Widget, signal: str, action: Callable[[], object], messages: Widget = None) -> None:
        """Do this when the user changes the widget. What goes wrong is said in `messages`, or in the status line."""

        def receive() -> None:
            if not self._panel.isFollowingScene:
                self._panel.attempt(action, messages)

        widget.connect(signal, receive)
        self._connections.append((widget, signal, receive))

    def onClick(self, button: Widget, action: Callable[[], object], messages: Widget = None) -> None:
        self.on(button, "clicked()", action, messages)

    def bindNode(self, selector: Widget, name: str) -> None:
        selector.setMRMLScene(slicer.mrmlScene)
        self._bind(selector, "currentNodeChanged(vtkMRMLNode*)", name, selector.currentNode, selector.setCurrentNode)

    def bindChoice(self, box: Widget, name: str, choices: Sequence[Choice]) -> None:
        addChoices(box, choices)
        self._bind(box, "currentIndexChanged(int)", name, lambda: chosen(box), lambda value: choose(box, value))

    def bindNumber(self, box: Widget, name: str) -> None:
        signal = "valueChanged(int)" if isinstance(box.value, int) else "valueChanged(double)"
        self._bind(box, signal, name, lambda: box.value, lambda value: setattr(box, "value", value))

    def bindCheck(self, box: Widget, name: str) -> None:
        self._bind(box, "toggled(bool)", name, lambda: box.checked, lambda value: setattr(box, "checked", value))

    def _bind(self, widget: Widget, signal: str, name: str, get: Callable[[], Any], put: Callable[[Any], None]) -> None:
        def update() -> None:
            value = getattr(self._panel.settings, name)
            if get() != value:  # setting an equal number would reformat it under the user's fingers
                put(value)

        self.on(widget, signal, lambda: setattr(self._panel.settings, name, get()))
        self._updates.append(update)

    def showSettings(self) -> None:
        for update in self._updates:
            update()

    def disconnect(self) -> None:
        while self._connections:
            widget, signal, receive = self._connections.pop()
            widget.disconnect(signal, receive)
