"""Slicer's flat `qt` namespace, as far as the extension and `slicer.util` need it."""

import functools
import os

from PyQt5 import QtCore, QtWidgets, uic

from .pythonqt import require_main_thread, wrap, wrapped_class

QTimer = wrapped_class("QTimer", QtCore.QTimer)
QVBoxLayout = wrapped_class("QVBoxLayout", QtWidgets.QVBoxLayout)


def QTableWidgetItem(text, /):
    """It can only be handed to a table."""
    if not isinstance(text, str):  # PythonQt would take a number for the item's type
        raise ValueError("An item's text must be a string.")
    return QtWidgets.QTableWidgetItem(text)


class Qt:
    Unchecked = int(QtCore.Qt.Unchecked)
    Checked = int(QtCore.Qt.Checked)
    ToolTipRole = int(QtCore.Qt.ToolTipRole)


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
