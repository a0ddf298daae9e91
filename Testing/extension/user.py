"""Operates the panel with the mouse and keyboard. A control that is disabled cannot be used."""

from PyQt5 import QtCore, QtWidgets
from PyQt5.QtTest import QSignalSpy, QTest

from Testing.host import event_loop, qt, widgets
from Testing.host.pythonqt import unwrap

COUCH_VALUES = ("lateral", "longitudinal", "vertical", "pitch", "roll", "yaw")


class User:
    def __init__(self, widget):
        self.widget, self.ui = widget, widget.ui

    def _reach(self, name):
        control = unwrap(getattr(self.ui, name))
        assert control.isEnabled(), f"{name} is disabled"
        section = control.parentWidget()
        if isinstance(section, widgets.ctkCollapsibleButton) and section.collapsed:
            section.header.click()
        return control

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

    def reads(self, name):
        label = unwrap(getattr(self.ui, name))
        return "" if label.isHidden() else label.text()

    def couch_values(self):
        """The six numbers, or None if none is shown."""
        texts = [self.reads(f"{name}Value") for name in COUCH_VALUES]
        return None if set(texts) == {"-"} else [float(text.split()[0]) for text in texts]
