"""The three slice views: Slicer's real slice logic, read out as arrays without OpenGL."""

import contextlib

import numpy as np
import slicer
import vtk
from PyQt5 import QtCore
from vtk.util.numpy_support import vtk_to_numpy

from .pythonqt import complaints

ORIENTATIONS = {"Red": "Axial", "Green": "Coronal", "Yellow": "Sagittal"}


class PlotsLogic:
    """The real logic, with what the plot view logs when it paints the chart."""

    def __init__(self, logic):
        self._logic = logic

    def ShowChartInLayout(self, chart):
        self._logic.ShowChartInLayout(chart)
        for series in map(chart.GetNthPlotSeriesNode, range(chart.GetNumberOfPlotSeriesNodes())):
            if series.GetTableNode().GetNumberOfRows() == 1:
                complaints.append(f"{series.GetName()}: Attempted to paint a line with <2 points.")


class LayoutManager(QtCore.QObject):
    CALLABLE = ("mrmlSliceLogics",)

    def __init__(self, scene, application_logic, size=(400, 300)):
        super().__init__()
        slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(scene)
        self.layout_logic = slicer.vtkMRMLLayoutLogic()
        self.layout_logic.SetMRMLScene(scene)
        self.logics = {}
        self.collection = vtk.vtkCollection()
        for name in ORIENTATIONS:
            logic = self.logics[name] = slicer.vtkMRMLSliceLogic()
            logic.SetMRMLApplicationLogic(application_logic)
            logic.SetMRMLScene(scene)
            logic.SetSliceNode(scene.GetSingletonNode(name, "vtkMRMLSliceNode") or logic.AddSliceNode(name))
            self.collection.AddItem(logic)
        application_logic.SetSliceLogics(self.collection)
        self.resize(*size)
        self.scene = scene
        self.crosshair = slicer.vtkMRMLCrosshairNode()
        self.crosshair = scene.AddNode(self.crosshair)
        vtk.vtkMapper.SetResolveCoincidentTopologyToPolygonOffset()  # as the application does

    @contextlib.contextmanager
    def drawing(self):
        """Slicer's views can draw between any two calls, so every state of the scene must be drawable."""

        def draw(*_):
            for name in self.logics:
                self.picture(name)

        tag = self.scene.AddObserver(self.scene.NodeRemovedEvent, draw, -5.0)
        try:
            yield
        finally:
            self.scene.RemoveObserver(tag)

    def show_loaded(self, volume):
        """Loading a volume makes it the background of every view, with no foreground, and fits the views to it."""
        logic = self.logics["Red"].GetMRMLApplicationLogic()
        logic.GetSelectionNode().SetActiveVolumeID(volume.GetID())
        logic.PropagateVolumeSelection()

    def mrmlSliceLogics(self):
        return self.collection

    def resize(self, width, height):
        for name, logic in self.logics.items():
            logic.GetSliceNode().SetOrientation(ORIENTATIONS[name])
            logic.ResizeSliceNode(width, height)

    def picture(self, name):
        """What the view shows, as RGB rows from the top."""
        logic = self.logics[name]
        width, height, _ = logic.GetSliceNode().GetDimensions()
        connection = logic.GetImageDataConnection()
        if connection is None:
            return np.zeros((height, width, 3), np.uint8)
        connection.GetProducer().Update()
        rgba = vtk_to_numpy(connection.GetProducer().GetOutput().GetPointData().GetScalars()).reshape(height, width, 4)
        return np.where(rgba[..., 3:] > 0, rgba[..., :3], 0)[::-1].copy()
