"""Operates the panel with the mouse and keyboard. A control that is disabled cannot be used."""

import re

import numpy as np
import slicer
from PyQt5 import QtCore, QtWidgets
from PyQt5.QtTest import QSignalSpy, QTest

from Testing.host import event_loop, handles, qt, widgets
from Testing.host.pythonqt import unwrap

DIRECTIONS = (("left", "right"), ("posterior", "anterior"), ("superior", "inferior"))
COUCH_VALUES = ("lateral", "longitudinal", "vertical", "pitch", "roll", "yaw")


class User:
    def __init__(self, widget):
        self.widget, self.ui = widget, widget.ui

    def _reach(self, name):
        control = unwrap(getattr(self.ui, name))
        assert control.isEnabled(), f"{name} is disabled"
        assert self.sees(name), f"{name} is hidden"
        section = control.parentWidget()
        if isinstance(section, widgets.ctkCollapsibleButton) and section.collapsed:
            section.header.click()
        return control

    def sees(self, name):
        """Once its section is open."""
        return unwrap(getattr(self.ui, name)).isVisibleTo(unwrap(self.widget.parent))

    def can_use(self, name):
        return self.sees(name) and getattr(self.ui, name).enabled

    def press(self, name):
        """Click, and do not wait for what it starts."""
        button = self._reach(name)
        button.resize(button.size().expandedTo(button.sizeHint()))  # its section may not have been laid out yet
        clicks = QSignalSpy(button.clicked)
        QTest.mouseClick(button, QtCore.Qt.LeftButton, pos=QtCore.QPoint(8, button.height() // 2))
        assert len(clicks) == 1

    def click(self, name, path=None):
        """Click and wait. `path` answers the file dialog."""
        if path is not None:
            qt.QFileDialog.answers.append(path)
        self.press(name)
        self.wait()

    def wait(self):
        worker = self.widget.logic.registrar.worker
        return 0 if worker.isIdle else event_loop.run_until(lambda: worker.isIdle)

    def register(self):
        self.click("registerButton")
        assert self.reads("statusLabel") == "" and self.verdict(), self.reads("statusLabel") + self.reads(
            "verdictLabel"
        )

    def cancel(self):
        """Does not wait."""
        assert self.is_busy()
        self.press("registerButton")

    def is_busy(self):
        return self.ui.registerButton.text.endswith("Cancel")

    def answer(self, name, text):
        """Click a button that asks a question. Returns the question."""
        qt.QMessageBox.answers.append(text)
        self.click(name)
        return qt.QMessageBox.asked.pop()

    def key(self, name, view=None):
        """With Alt and Shift, and the pointer in this view."""
        views, frame = unwrap(slicer.app).views, unwrap(self.widget.parent)
        if view:
            views.crosshair.SetCursorPositionXYZ((5, 5, 0), views.logics[view].GetSliceNode())
        QtWidgets.QApplication.setActiveWindow(frame)
        QTest.keyClick(frame, getattr(QtCore.Qt, f"Key_{name}"), QtCore.Qt.AltModifier | QtCore.Qt.ShiftModifier)
        views.crosshair.SetCursorPositionInvalid()
        self.wait()

    def nudge(self):
        """One step to the patient's left, which is on the right of the axial view."""
        self.key("Right")

    def drag(self, view, *, by=None, degrees=None, steps=3, each=lambda: None):
        """The dot by pixels, or the ring anticlockwise. False if the view has no such handle."""
        if not self.ui.dragButton.checked:
            self.click("dragButton")
        mouse = handles.Mouse(unwrap(slicer.app).views.logics[view].GetSliceNode())
        start = mouse.find(handles.ROTATION if by is None else handles.TRANSLATION)
        if start is None:
            return False
        mouse.press(start)
        for share in np.linspace(0, 1, steps + 1)[1:]:
            turned = (start - mouse.centre) @ (1, 1j) * np.exp(1j * np.radians(share * (degrees or 0)))
            mouse.move(place := mouse.centre + (turned.real, turned.imag) + share * np.array(by or 0))
            each()
        mouse.release(place)
        rest = QtCore.QDeadlineTimer(100)
        event_loop.run_until(rest.hasExpired)
        self.wait()
        return True

    def _structure(self, name, column):
        table = self._reach("structuresTable")
        item = table.item([row[0] for row in self.rows("structuresTable")].index(name), column)
        table.scrollToItem(item)
        return table, item

    def tick_structure(self, name):
        """Or untick it."""
        table, item = self._structure(name, 0)
        before, box = item.checkState(), table.visualItemRect(item)
        QTest.mouseClick(table.viewport(), QtCore.Qt.LeftButton, pos=QtCore.QPoint(box.left() + 9, box.center().y()))
        assert item.checkState() != before
        self.wait()

    def click_structure(self, name):
        table, item = self._structure(name, 1)
        QTest.mouseClick(table.viewport(), QtCore.Qt.LeftButton, pos=table.visualItemRect(item).center())
        self.wait()

    def set_tolerance(self, mm, name=None):
        """The target's, unless a row is named."""
        table, item = self._structure(name or self.rows("structuresTable")[0][0], 3)
        table.editItem(item)
        editor = table.indexWidget(table.model().index(item.row(), 3))
        editor.selectAll()
        QTest.keyClicks(editor, str(mm))
        QTest.keyClick(editor, QtCore.Qt.Key_Return)
        QtWidgets.QApplication.processEvents()
        self.wait()

    def structures(self):
        """The cells of each row that has been measured, by its name."""
        return {name: cells for name, *cells in self.rows("structuresTable") if cells[0]}

    def reasons(self):
        """All of them."""
        self.press("moreButton")
        text = self.reads("reasonsLabel")
        self.press("moreButton")
        return text

    def start_registering(self):
        """Click Register, and return after the first live step: the result comes at a later turn of the loop."""
        self.press("registerButton")
        self.turn_loop_until(lambda: not self.reads("statusLabel").startswith("Preparing"))
        assert self.reads("statusLabel").startswith("Aligning")

    def turn_loop_until(self, condition):
        while not condition():
            assert not self.widget.logic.registrar.worker.isIdle
            QtWidgets.QApplication.processEvents()

    def select(self, name, node):
        selector = self._reach(name)
        selector.setCurrentNode(node)
        assert selector.currentNode() is node

    def select_segment(self, name, node, segment_id):
        self.select(name, node)
        self._reach(name).setCurrentSegmentID(segment_id)

    def tick(self, name, *nodes):
        for node in nodes:
            self._reach(name).setCheckState(node, QtCore.Qt.Checked)

    def choose(self, name, text):
        box = self._reach(name)
        row = box.findText(text, QtCore.Qt.MatchStartsWith)
        assert row >= 0, f"{name} offers no {text}"
        box.setCurrentIndex(row)

    def type(self, name, text):
        control = self._reach(name)
        control.selectAll()
        QTest.keyClick(control, QtCore.Qt.Key_Delete)
        QTest.keyClicks(control, str(text))
        QTest.keyClick(control, QtCore.Qt.Key_Return)

    def slide(self, name, value):
        self._reach(name).setSliderPosition(value)

    def click_row(self, name, row):
        table = self._reach(name)
        table.scrollToItem(table.item(row, 0))
        QTest.mouseClick(table.viewport(), QtCore.Qt.LeftButton, pos=table.visualItemRect(table.item(row, 0)).center())
        self.wait()

    def press_key(self, name, key, times=1):
        """In quick succession."""
        for _ in range(times):
            QTest.keyClick(self._reach(name), getattr(QtCore.Qt, f"Key_{key}"))
        self.wait()

    def rows(self, name):
        table = unwrap(getattr(self.ui, name))
        columns = range(table.columnCount())
        return [[table.item(row, column).text() for column in columns] for row in range(table.rowCount())]

    def offered(self, name):
        box = unwrap(getattr(self.ui, name))
        return [box.itemText(row) for row in range(box.count())]

    def set_up(self, position="HFS", plan="0, 0, 0", cbct="0 0 0"):
        for name, pasted in (("planIsocentreEdit", plan), ("scanIsocentreEdit", cbct)):
            self._reach(name).selectAll()
            self._reach(name).insert(pasted)
        self.choose("positionBox", position)

    def offset(self, text=None):
        """The target's, in LPS, from its words."""
        text = text or unwrap(self.ui.structuresTable).item(0, 1).toolTip()
        found = {side: float(mm) for mm, side in re.findall(r"([\d.]+) mm (\w+)", text)}
        return [found.get(plus, 0) - found.get(minus, 0) for plus, minus in DIRECTIONS]

    def verdict(self):
        """By the colour of the bar: None if it is grey or absent."""
        colours = {"#1e7b34": "good", "#ffc933": "check", "#b3261e": "failed"}
        style = self.ui.verdictLabel.styleSheet if self.reads("verdictLabel") else ""
        return next((verdict for colour, verdict in colours.items() if colour in style), None)

    def reads(self, name):
        label = unwrap(getattr(self.ui, name))
        return "" if label.isHidden() else label.text()

    def couch_values(self):
        """The six numbers, or None if none is shown."""
        boxes = [unwrap(getattr(self.ui, f"{name}Value")) for name in COUCH_VALUES]
        return None if {box.text() for box in boxes} == {"-"} else [float(box.text().split()[0]) for box in boxes]
