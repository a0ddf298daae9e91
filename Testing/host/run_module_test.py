"""Runs a module's self-test from an installed folder. "generic" has no main window, and adds Slicer's generic test.

Usage: python -m Testing.host.run_module_test self|generic FOLDER
"""

import importlib.metadata
import sys
import unittest
from pathlib import Path

import slicer

from . import application, pythonqt

# What Slicer bundles, and what stands in for Slicer here.
AVAILABLE = {
    "numpy",
    "scipy",
    "simpleitk",
    "vtk",
    "pydicom",
    "pillow",
    "packaging",
    "slicer-core",
    "pyqt5",
    "pyqt5-sip",
}


def hide_other_packages():
    for name, distributions in importlib.metadata.packages_distributions().items():
        is_available = AVAILABLE & {distribution.lower().replace("_", "-") for distribution in distributions}
        if not is_available and name != "liereg" and name not in sys.modules and name not in sys.stdlib_module_names:
            sys.modules[name] = None


def main(kind, folder):
    application.start(main_window=kind == "self")
    hide_other_packages()
    module = application.load_module(folder)
    assert not {"liereg", "SimpleITK"} & {*sys.modules}, "Loading the module would slow down Slicer's start."
    if kind == "generic":
        widget = getattr(module, f"{module.__name__}Widget")()
        widget.enter()
        widget.logic.loadDemo()
        application.close_widget(widget)
    outcome = unittest.TextTestRunner().run(unittest.defaultTestLoader.loadTestsFromModule(module))
    assert outcome.wasSuccessful() and outcome.testsRun > 0
    application.close_widget(slicer.util.getModuleWidget(module.__name__))
    kinds = "Volume", "Transform", "Model", "Markups", "Storage"
    left = [node.GetName() for name in kinds for node in slicer.util.getNodesByClass(f"vtkMRML{name}Node")]
    assert not [name for name in left if not name.endswith(("Slice", "Transform"))], left  # but for the views' own
    assert not pythonqt.complaints, pythonqt.complaints
    ours = [loaded for name, loaded in sys.modules.items() if name.startswith(("liereg", module.__name__))]
    assert all(folder in Path(loaded.__file__).parents for loaded in ours), "Code came from outside the folder."


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
