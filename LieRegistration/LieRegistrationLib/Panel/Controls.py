"""Ties widgets to settings and actions."""

import inspect
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import qt
import slicer
from slicer.i18n import tr as _

from liereg import Cancelled, InputError

from ..Scene.Settings import Settings
from ..Words import errorText
from ..Work.Worker import Routine, Task, Worker

Widget: TypeAlias = Any
Choice: TypeAlias = tuple[str, str, str]  # the stored value, its name, and its tooltip
Action: TypeAlias = Callable[[], object]  # slow ones are coroutine functions

ALARM = "color: white; background-color: #b3261e"


def put(widget: Widget, **properties: Any) -> None:
    """Only those that differ: a style sheet is slow to set, and a number would change under the user's fingers."""
    for name, value in properties.items():
        if getattr(widget, name) != value:
            setattr(widget, name, value)


def say(label: Widget, text: str, *, isError: bool = False) -> None:
    put(label, text=text, styleSheet=ALARM if isError else "")
    label.visible = bool(text)


def sayError(label: Widget, error: Exception) -> None:
    if isinstance(error, Cancelled):
        say(label, _("Cancelled."))
    elif isinstance(error, InputError):
        say(label, errorText(error), isError=True)
    elif isinstance(error, MemoryError):
        say(label, _("Out of memory. Close other programs, or crop the volumes."), isError=True)
    else:
        logging.error("Lie Registration met an unexpected error.", exc_info=error)
        say(label, _("Unexpected error: {error}. The error log has details.").format(error=repr(error)), isError=True)


def setChoices(box: Widget, choices: Sequence[Choice]) -> None:
    """Leaves the box alone if it offers these already: its list may be open."""
    if [(box.itemData(row), box.itemText(row)) for row in range(box.count)] != [choice[:2] for choice in choices]:
        box.clear()
        for value, name, tip in choices:
            box.addItem(name, value)
            box.setItemData(box.count - 1, tip, qt.Qt.ToolTipRole)


def chosen(box: Widget) -> str:
    return box.itemData(box.currentIndex)


def choose(box: Widget, value: str) -> None:
    box.currentIndex = box.findData(value)


def setLines(area: Widget, count: int) -> None:
    """A fixed height, so that what lies below stays in place. A longer text can be scrolled."""
    height = count * area.fontMetrics().lineSpacing() + 2
    put(area, minimumHeight=height, maximumHeight=height)


def setCells(table: Widget, rows: Sequence[Sequence[Any]]) -> None:
    """The items stay, and with them the selection and an editor that is open."""
    table.rowCount = len(rows)
    for row, cells in enumerate(rows):
        for column, value in enumerate(cells):
            if table.item(row, column) is None:
                table.setItem(row, column, qt.QTableWidgetItem(""))
            table.item(row, column).setData(qt.Qt.DisplayRole, value)


class Controls:
    """A widget's signal counts as the user's doing unless it comes during a hold."""

    def __init__(self, settings: Settings, worker: Worker, status: Widget, refresh: Callable[[], None]) -> None:
        self.holds = 0
        self._settings, self._worker, self._status, self._refresh = settings, worker, status, refresh
        self._connections: list[tuple[Widget, str, Callable[[], None]]] = []
        self._updates: list[Callable[[], None]] = []

    @contextmanager
    def held(self) -> Iterator[None]:
        self.holds += 1
        try:
            yield
        finally:
            self.holds -= 1

    def on(self, widget: Widget, signal: str, action: Action, messages: Widget = None) -> None:
        """Do this when the user changes the widget. What goes wrong is said in `messages`, or in the status line."""

        def receive() -> None:  # without parameters, so that the signal's arguments are dropped
            self.attempt(action, messages)

        widget.connect(signal, receive)
        self._connections.append((widget, signal, receive))

    def onClick(self, button: Widget, action: Action, messages: Widget = None) -> None:
        self.on(button, "clicked()", action, messages)

    def attempt(self, action: Action, messages: Widget = None) -> None:
        if self.holds:
            return
        if messages:
            say(messages, "")
        try:
            with self.held():  # so that no half-made change is shown
                begun = action()
                if inspect.iscoroutine(begun):
                    self._run(begun, messages or self._status)
        except Exception as error:
            sayError(messages or self._status, error)
        self._refresh()

    def _run(self, routine: Routine, messages: Widget) -> None:
        working = _("Working...")

        def onDone(value: object) -> None:
            if messages.text == working:
                say(messages, "")

        def onError(error: Exception) -> None:
            self._refresh()  # which would wipe out the message, if the error has changed the choice
            sayError(messages, error)

        say(messages, working)
        self._worker.start(Task(routine, onDone, onError))

    def bindNode(self, selector: Widget, name: str) -> None:
        def store() -> None:
            earlier = getattr(self._settings, name)  # a selector moves on by itself from a node that gets hidden
            setattr(self._settings, name, None if earlier and earlier.GetHideFromEditors() else selector.currentNode())

        selector.setMRMLScene(slicer.mrmlScene)
        self.on(selector, "currentNodeChanged(vtkMRMLNode*)", store)
        self._updates.append(lambda: selector.setCurrentNode(getattr(self._settings, name)))

    def bindSegment(self, selector: Widget, nodeName: str, segmentName: str) -> None:
        """The selector takes the first segment whenever it misses its own. Only the user may choose one."""
        settings = self._settings

        def store() -> None:  # the two signals come in either order
            node = selector.currentNode()
            isSameNode = node is not None and node is getattr(settings, nodeName)
            setattr(settings, segmentName, selector.currentSegmentID() if isSameNode else "")
            setattr(settings, nodeName, node)

        def update() -> None:
            node, segmentID = getattr(settings, nodeName), getattr(settings, segmentName)
            if segmentID and not (node and node.GetSegmentation().GetSegment(segmentID)):
                setattr(settings, segmentName, "")  # a new segment may get the same ID
            selector.setCurrentNode(node)
            if node:
                selector.setCurrentSegmentID(getattr(settings, segmentName))

        selector.setMRMLScene(slicer.mrmlScene)
        self.on(selector, "currentNodeChanged(vtkMRMLNode*)", store)
        self.on(selector, "currentSegmentChanged(QString)", store)
        self._updates.append(update)

    def bindChoice(self, box: Widget, name: str, choices: Sequence[Choice]) -> None:
        setChoices(box, choices)
        self.on(box, "currentIndexChanged(int)", lambda: setattr(self._settings, name, chosen(box)))
        self._updates.append(lambda: choose(box, getattr(self._settings, name)))

    def bindNumber(self, box: Widget, name: str) -> None:
        self._bind(box, "valueChanged(int)" if isinstance(box.value, int) else "valueChanged(double)", "value", name)

    def bindCheck(self, box: Widget, name: str) -> None:
        self._bind(box, "toggled(bool)", "checked", name)

    def _bind(self, widget: Widget, signal: str, shown: str, name: str) -> None:
        self.on(widget, signal, lambda: setattr(self._settings, name, getattr(widget, shown)))
        self._updates.append(lambda: put(widget, **{shown: getattr(self._settings, name)}))

    def showSettings(self) -> None:
        for update in self._updates:
            update()

    def disconnect(self) -> None:
        self.holds += 1  # for good
        while self._connections:
            widget, signal, receive = self._connections.pop()
            widget.disconnect(signal, receive)
