"""Slicer's own transform handles in a slice view, worked with a mouse that needs no OpenGL."""

import numpy as np
import slicer
import vtk
from PyQt5 import QtCore, QtWidgets
from PyQt5.QtTest import QTest

TRANSLATION, ROTATION = (
    slicer.vtkMRMLInteractionWidget.InteractionTranslationHandle,
    slicer.vtkMRMLInteractionWidget.InteractionRotationHandle,
)


def shown_handles():
    displays = slicer.util.getNodesByClass("vtkMRMLTransformDisplayNode")
    return [each for each in displays if each.GetEditorVisibility() and each.GetEditorSliceIntersectionVisibility()]


class Mouse:
    """Places are pixels of the view, from its lower left corner."""

    def __init__(self, view):
        (self.display,) = shown_handles()
        self.view, self.renderer, self.window = view, vtk.vtkRenderer(), vtk.vtkGenericOpenGLRenderWindow()
        self.window.AddRenderer(self.renderer)
        self.window.SetScreenSize(1366, 768)  # the handles' size is a share of it
        self.window.SetSize(*view.GetDimensions()[:2])
        self.handles, self.surface = slicer.vtkMRMLTransformHandleWidget(), QtWidgets.QWidget()
        self.handles.CreateDefaultRepresentation(self.display, view, self.renderer)
        # The handles get their size when they are rendered. Without a mapper, that draws nothing.
        self.handles.GetRepresentation().GetActors(actors := vtk.vtkPropCollection())
        for actor in actors:
            actor.SetMapper(None)
        node = self.display.GetDisplayableNode()
        centre = slicer.util.arrayFromTransformMatrix(node, toWorld=True) @ [*node.GetCenterOfTransformation(), 1]
        self.centre = np.linalg.solve(slicer.util.arrayFromVTKMatrix(view.GetXYToRAS()), centre)[:2].round()

    def find(self, kind):
        """A place at which the pointer is on this kind of handle, or None."""
        for distance in range(0, max(self.view.GetDimensions()), 4):
            self.move(place := np.add(self.centre, (distance, 0)))
            if self.display.GetActiveInteractionType() == kind:
                return place
        return None

    def move(self, place):
        self._send(vtk.vtkCommand.MouseMoveEvent, place)

    def press(self, place):
        QTest.mousePress(self.surface, QtCore.Qt.LeftButton)
        self._send(vtk.vtkCommand.LeftButtonPressEvent, place)

    def release(self, place):
        QTest.mouseRelease(self.surface, QtCore.Qt.LeftButton)
        self._send(vtk.vtkCommand.LeftButtonReleaseEvent, place)

    def _send(self, kind, place):
        self.handles.GetRepresentation().RenderOpaqueGeometry(self.renderer)
        event = slicer.vtkMRMLInteractionEventData()
        event.SetType(kind)
        event.SetViewNode(self.view)
        event.SetRenderer(self.renderer)
        event.SetDisplayPosition([round(each) for each in place])
        self.handles.ProcessInteractionEvent(event)
        self.handles.UpdateFromMRML(None, 0)  # what the displayable manager does
