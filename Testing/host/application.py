"""Starts the host: fills in the parts of `slicer` that only the application has, and loads a scripted module."""

import atexit
import functools
import importlib
import os
import sys
import tempfile
import traceback
import types
from importlib.metadata import version
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import slicer
import vtk
from PyQt5 import QtCore, QtGui, QtWidgets

from . import dicom_utils, pythonqt, qt, sample_data, scripted_module, widgets
from .dicom_database import ctkDICOMDatabase
from .pythonqt import require_main_thread, wrap
from .views import LayoutManager, PlotsLogic

MODULE_FOLDER = Path(__file__).resolve().parents[2] / "LieRegistration"


class Application(QtCore.QObject):
    """`slicer.app`. Its Python members that are not in CALLABLE are for tests."""

    startupCompleted = QtCore.pyqtSignal()
    CALLABLE = ("layoutManager", "processEvents", "dicomDatabase", "moduleManager")
    applicationVersion = QtCore.pyqtProperty(str, lambda self: f"test host, slicer-core {version('slicer-core')}")

    def __init__(self, main_window):
        super().__init__()
        self.scene = slicer.vtkMRMLScene()
        self.logic = slicer.vtkSlicerApplicationLogic()
        self.logic.SetMRMLScene(self.scene)
        self.cache = tempfile.TemporaryDirectory()  # where a scene's bundle is unpacked
        self.scene.SetDataIOManager(manager := slicer.vtkDataIOManager())
        manager.SetCacheManager(slicer.vtkCacheManager())
        manager.GetCacheManager().SetRemoteCacheDirectory(self.cache.name)
        self.module_logics = {}
        for name, logic in (
            ("Colors", slicer.vtkMRMLColorLogic()),
            ("Volumes", slicer.vtkSlicerVolumesLogic()),
            ("Markups", slicer.vtkSlicerMarkupsLogic()),
            ("Segmentations", slicer.vtkSlicerSegmentationsModuleLogic()),
            ("Plots", slicer.vtkSlicerPlotsLogic()),
            ("Sequences", slicer.vtkSlicerSequencesLogic()),
        ):
            logic.SetMRMLApplicationLogic(self.logic)
            logic.SetMRMLScene(self.scene)
            self.logic.SetModuleLogic(name, logic)
            self.module_logics[name] = logic
        self.module_logics["Colors"].AddDefaultColorNodes()
        self.logic.SetColorLogic(self.module_logics["Colors"])
        self.views = LayoutManager(self.scene, self.logic) if main_window else None
        self.database = ctkDICOMDatabase(is_open=main_window)  # Slicer's DICOM module opens it
        self.translator = lambda context, text: text

    def shut_down(self):
        """The logics point at each other, and Python would destroy them in any order."""
        for logic in (*(self.views.logics.values() if self.views else ()), self.module_logics["Colors"]):
            logic.SetMRMLScene(None)
            logic.SetMRMLApplicationLogic(None)

    def layoutManager(self):
        return self.views

    def dicomDatabase(self):
        return self.database

    def moduleManager(self):
        return types.SimpleNamespace(module=lambda name: getattr(slicer.modules, name.lower()))

    def processEvents(self):
        QtWidgets.QApplication.processEvents()

    def translate(self, context, text):
        require_main_thread("Translation")
        return self.translator(context, text)


class Module(QtCore.QObject):
    """What a scripted module gets as its `parent`."""

    CALLABLE = ("widgetRepresentation",)
    title = widgets.stored(str, "title")
    categories = widgets.stored("QStringList", "categories")
    dependencies = widgets.stored("QStringList", "dependencies")
    contributors = widgets.stored("QStringList", "contributors")
    helpText = widgets.stored(str, "helpText")
    acknowledgementText = widgets.stored(str, "acknowledgementText")
    path = QtCore.pyqtProperty(str, lambda self: self.values["path"])

    def __init__(self, path):
        super().__init__()
        self.values, self.frame = {"path": str(path)}, None

    def widgetRepresentation(self):
        """Made when it is first asked for, and not entered."""
        if self.frame is None:
            self.frame = _made_widget(sys.modules[Path(self.path).stem]).parent
        return self.frame

    def store(self, name, value):
        self.values[name] = value


@functools.cache
def start(main_window=True):
    """Make the application, once per process. Without a main window there are no views, as in the generic tests."""
    start.qt_application = QtWidgets.QApplication.instance() or QtWidgets.QApplication(["test host"])
    start.qt_application.setFont(QtGui.QFont("DejaVu Sans", 9))
    QtCore.qInstallMessageHandler(_print_qt_message)
    application = Application(main_window)
    atexit.register(application.shut_down)
    slicer.app = wrap(application)
    slicer.mrmlScene = application.scene
    slicer.modules = types.SimpleNamespace(
        plots=types.SimpleNamespace(logic=lambda: PlotsLogic(application.module_logics["Plots"]))
    )
    slicer.qMRMLWidget = pythonqt.wrapped_class("qMRMLWidget", widgets.qMRMLWidget)
    frame = widgets.qSlicerScriptedLoadableModuleWidget
    slicer.qSlicerScriptedLoadableModuleWidget = pythonqt.wrapped_class(frame.__name__, frame)
    sys.modules["DICOMLib"] = types.SimpleNamespace(DICOMUtils=dicom_utils)
    slicer.ScriptedLoadableModule = scripted_module
    slicer.i18n = types.ModuleType("slicer.i18n")
    slicer.i18n.translate = application.translate
    slicer.i18n.tr = lambda text: application.translate(translation_context(sys._getframe(1).f_code.co_filename), text)
    sys.modules.update({"qt": qt, "SampleData": sample_data, "slicer.i18n": slicer.i18n})
    sys.modules["slicer.ScriptedLoadableModule"] = scripted_module
    sys.modules.update({widget.__name__: widgets for widget in widgets.ALL})  # where the .ui loader looks for them
    # VTK prints an exception in an observer through this hook, and carries on.
    sys.excepthook = lambda *error: _complain("".join(traceback.format_exception(*error)))
    start.vtk_output = vtk.vtkOutputWindow.GetInstance()

    @vtk.calldata_type(vtk.VTK_STRING)
    def on_vtk_message(caller, event, text):
        pythonqt.complaints.append(text)

    for event in (vtk.vtkCommand.ErrorEvent, vtk.vtkCommand.WarningEvent):
        start.vtk_output.AddObserver(event, on_vtk_message)
    return application


@functools.cache
def translation_context(source_file):
    """As `slicer.i18n` and the tools that extract the texts name it."""
    path = Path(source_file)
    return f"{path.parent.name}.{path.stem}" if path.with_name("__init__.py").exists() else path.stem


def _print_qt_message(kind, context, text):
    if "propagateSizeHints" not in text:  # the off-screen platform says this at every resize
        print(text, file=sys.stderr)


def _complain(text):
    pythonqt.complaints.append(text)
    print(text, file=sys.stderr)


@functools.cache
def load_module(folder=MODULE_FOLDER):
    """Load the folder's one .py file as Slicer does at start-up, and return the Python module."""
    (path,) = Path(folder).glob("*.py")
    sys.path.insert(0, str(folder))
    python_module = importlib.import_module(path.stem)
    parent = wrap(Module(path))
    setattr(slicer.modules, path.stem.lower(), parent)
    getattr(python_module, path.stem)(parent)
    pythonqt.unwrap(slicer.app).startupCompleted.emit()
    return python_module


def _made_widget(python_module):
    parent = slicer.qSlicerScriptedLoadableModuleWidget()
    parent.setLayout(qt.QVBoxLayout())
    widget = pythonqt.unwrap(parent).widget = getattr(python_module, python_module.__name__ + "Widget")(parent)
    widget.setup()
    return widget


def open_widget(python_module):
    """Make the module's panel and enter it, as choosing the module does."""
    widget = _made_widget(python_module)
    widget.parent.show()
    pythonqt.unwrap(widget.parent).entered = True
    widget.enter()
    return widget


def reload_widget(widget):
    """The Reload button: a new widget in the same parent, which is not entered again."""
    for child in pythonqt.unwrap(widget.parent).findChildren(QtWidgets.QWidget, None, QtCore.Qt.FindDirectChildrenOnly):
        child.hide()
    widget.cleanup()
    reloaded = type(widget)(widget.parent)
    reloaded.setup()
    QtWidgets.QApplication.processEvents()
    return reloaded


def close_widget(widget):
    widget.exit()
    widget.cleanup()
    frame = pythonqt.unwrap(widget.parent)
    for selector in frame.findChildren(widgets.qMRMLNodeComboBox):
        selector.release_scene()
    frame.hide()
