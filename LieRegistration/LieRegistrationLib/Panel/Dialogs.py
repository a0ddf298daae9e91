"""Questions to the user."""

from collections.abc import Sequence
from pathlib import Path

import qt
from slicer.i18n import tr as _

from liereg import InputError
from liereg.io.output import check_writable

from ..Scene.Dicom import sourceFiles
from ..Scene.Geometry import Node
from .Controls import Widget


def ask(parent: Widget, question: str, answers: Sequence[str]) -> int | None:
    """The index of the answer, or None if the user cancels."""
    box = qt.QMessageBox(parent)
    box.textFormat, box.text = qt.Qt.PlainText, question
    buttons = [box.addButton(answer, qt.QMessageBox.AcceptRole) for answer in answers]
    box.addButton(qt.QMessageBox.Cancel)
    box.exec_()
    box.deleteLater()
    return next((index for index, button in enumerate(buttons) if button == box.clickedButton()), None)


def choosePath(parent: Widget, kind: str, patterns: str, *, toRead: bool = False) -> str:
    """The one file dialog, which the self-test answers itself."""
    dialog = qt.QFileDialog.getOpenFileName if toRead else qt.QFileDialog.getSaveFileName
    return dialog(parent, kind, "", f"{kind} ({patterns})" + (f";;{_('All files')} (*)" if toRead else ""))


def askForOutput(parent: Widget, kind: str, suffixes: Sequence[str], inputs: Sequence[Node]) -> str | None:
    """A path that can be written and is no file of these volumes, or None if the user cancels."""
    path = choosePath(parent, kind, " ".join(f"*{suffix}" for suffix in suffixes))
    if not path:
        return None
    if not Path(path).suffix and not Path(path + suffixes[0]).exists():  # the dialog did not ask to replace that one
        path += suffixes[0]
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(_("The file name must end in {suffixes}.").format(suffixes=", ".join(suffixes)))
    check_writable(path, [file for volume in inputs for file in sourceFiles(volume)])
    return path
