"""Slicer's flat `qt` namespace, as far as the extension and `slicer.util` need it."""

import functools
import os
from types import SimpleNamespace

from PyQt5 import QtCore, QtGui, QtWidgets, uic

from .pythonqt import Plain, complaints, require_main_thread, wrap, wrapped_class

QTimer = wrapped_class("QTimer", QtCore.QTimer)
QShortcut = wrapped_class("QShortcut", QtWidgets.QShortcut)
QColor, QKeySequence = QtGui.QColor, QtGui.QKeySequence
QVBoxLayout = wrapped_class("QVBoxLayout", QtWidgets.QVBoxLayout)


def QTableWidgetItem(text, /):
    if not isinstance(text, str):  # PythonQt would take a number for the item's type
        raise ValueError("An item's text must be a string.")
    return Plain(QtWidgets.QTableWidgetItem(text))


def _constants(owner, *names):
    return {name: getattr(owner, name) for name in names}


Qt = SimpleNamespace(
    **_constants(QtCore.Qt, "Checked", "Unchecked", "CheckStateRole", "DecorationRole", "DisplayRole", "ToolTipRole"),
    **_constants(QtCore.Qt, "ItemIsEnabled", "ItemIsSelectable", "ItemIsUserCheckable", "LeftButton", "PlainText"),
)
QEvent = SimpleNamespace(Wheel=QtCore.QEvent.Wheel)
QHeaderView = SimpleNamespace(Stretch=QtWidgets.QHeaderView.Stretch)
QGuiApplication = SimpleNamespace(mouseButtons=lambda: int(QtWidgets.QApplication.mouseButtons()))


class QObject(Plain):
    """For a subclass that filters events."""

    def __init__(self):
        owner = self

        class Filter(QtCore.QObject):
            def eventFilter(self, watched, event):
                if type(answer := owner.eventFilter(wrap(watched), wrap(event))) is not bool:
                    complaints.append("eventFilter must return a bool")
                return bool(answer)

        super().__init__(Filter())


class _MessageBox(QtWidgets.QMessageBox):
    def exec_(self):
        QMessageBox.asked.append(self.text())
        answer = QMessageBox.answers.pop(0)
        (button,) = (button for button in self.buttons() if button.text().replace("&", "") == answer)
        QtCore.QTimer.singleShot(0, button.click)
        return super().exec_()


class QMessageBox(wrapped_class("QMessageBox", _MessageBox)):
    """Clicks the buttons whose texts a test has queued."""

    AcceptRole, Cancel = QtWidgets.QMessageBox.AcceptRole, QtWidgets.QMessageBox.Cancel
    answers, asked = [], []


class QFile:
    ReadOnly = 1

    def __init__(self, path, /):
        self._path = path

    def exists(self):
        return os.path.exists(self._path)

    def open(self, mode, /):
        return os.access(self._path, os.R_OK)


class QUiLoader:
    def load(self, file, /):
        form, widget_class = _compiled(file._path)
        widget = widget_class()
        widget.form = form()
        widget.form.setupUi(widget)
        return wrap(widget)


_compiled = functools.cache(uic.loadUiType)


class QFileDialog:
    """Answers with the paths that a test has queued. As in PythonQt, the answer is one string, empty for Cancel."""

    answers = []  # noqa: RUF012

    @classmethod
    def getSaveFileName(cls, parent, caption, directory, filters, /):
        require_main_thread("QFileDialog")
        if not all(isinstance(text, str) for text in (caption, directory, filters)):
            raise ValueError("Could not find matching overload for given arguments")
        return str(cls.answers.pop(0))

    getOpenFileName = getSaveFileName
