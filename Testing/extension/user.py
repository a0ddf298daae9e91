"""Operates the panel with the mouse and keyboard. A control that is disabled cannot be used."""

import re

from PyQt5 import QtCore, QtWidgets
from PyQt5.QtTest import QSignalSpy, QTest

from Testing.host import event_loop, qt, widgets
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
        assert self.reads("statusLabel").startswith("Done"), self.reads("statusLabel")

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
        found = {side: float(mm) for mm, side in re.findall(r"([\d.]+) mm (\w+)", text or self.reads("offsetLabel"))}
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
        texts = [self.reads(f"{name}Value") for name in COUCH_VALUES]
        return None if set(texts) == {"-"} else [float(text.split()[0]) for text in texts]
