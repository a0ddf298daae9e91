"""Finds the public scans that tests and benchmarks use. docs/testing.md lists them."""

import json
import os
import zipfile
from pathlib import Path

DATA = Path(os.environ.get("LIEREG_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
MISSING = "the public scans are not here: set LIEREG_DATA to their folder"


class Scans:
    """Paths of the scans by name; a zipped DICOM series is unpacked into `scratch` on first use."""

    def __init__(self, scratch):
        self.scratch = Path(scratch)

    def path(self, name):
        """`name` is a file ("thigh-ct.nrrd", "reg/aria.dcm") or a series without its ".zip" ("pancreas-ct")."""
        if (DATA / name).exists():
            return DATA / name
        folder = self.scratch / name
        if not folder.exists():
            with zipfile.ZipFile(DATA / f"{name}.zip") as archive:
                archive.extractall(folder)
        return folder

    @property
    def pancreas_reference(self):
        return json.loads((DATA / "pancreas-reference.json").read_text())
