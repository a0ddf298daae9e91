"""Asking where to save."""

from collections.abc import Sequence
from pathlib import Path

import qt
from slicer.i18n import tr as _

from liereg import InputError
from liereg.io.output import check_writable

from ..Scene.Dicom import sourceFiles
from ..Scene.Geometry import Node
from .Controls import Widget


def askForOutput(parent: Widget, kind: str, suffixes: Sequence[str], inputs: Sequence[Node]) -> str | None:
    """A path that can be written and is no file of these volumes, or None if the user cancels."""
    patterns = " ".join(f"*{suffix}" for suffix in suffixes)
    path = qt.QFileDialog.getSaveFileName(parent, kind, "", f"{kind} ({patterns})")
    if not path:
        return None
    if not Path(path).suffix and not Path(path + suffixes[0]).exists():  # the dialog did not ask to replace that one
        path += suffixes[0]
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(_("The file name must end in {suffixes}.").format(suffixes=", ".join(suffixes)))
    check_writable(path, [file for volume in inputs for file in sourceFiles(volume)])
    return path
