"""Pictures of the panel and the slice views."""

import contextlib

import numpy as np
import slicer
import vtk
from PIL import Image, ImageDraw, ImageFont
from PyQt5 import QtGui, QtWidgets

from .pythonqt import unwrap
from .views import ORIENTATIONS

LABEL = "Taken in the test host, not in 3D Slicer"
VIEW_COLOURS = {"Red": "#f34a33", "Green": "#6eb04b", "Yellow": "#edd54c"}
BAR = 22


@contextlib.contextmanager
def dark_style():
    """The colours of Slicer's dark palette."""
    own, palette = QtWidgets.QApplication.palette(), QtGui.QPalette(QtGui.QColor("#323232"))
    for role, colour in (("Base", "#1e1e1e"), ("Text", "white"), ("WindowText", "white"), ("Highlight", "#3ca4ff")):
        for group in (QtGui.QPalette.Active, QtGui.QPalette.Inactive):
            palette.setColor(group, getattr(QtGui.QPalette, role), QtGui.QColor(colour))
    _set_style(palette)
    try:
        yield
    finally:
        _set_style(own)


def _set_style(palette):
    """As in Slicer, the palette comes with a new style, which makes widgets under a style sheet take it up."""
    QtWidgets.QApplication.setPalette(palette)
    QtWidgets.QApplication.setStyle("Fusion")


def panel_picture(widget, width=440):
    frame = unwrap(widget.parent)
    for _ in range(3):  # wrapped labels settle their heights only once they have a width
        frame.setFixedSize(width, frame.layout().totalHeightForWidth(width))
        QtWidgets.QApplication.processEvents()
    grabbed = frame.grab().toImage().convertToFormat(QtGui.QImage.Format_RGBA8888)
    pixels = grabbed.bits().asstring(grabbed.sizeInBytes())
    return Image.frombytes("RGBA", (grabbed.width(), grabbed.height()), pixels).convert("RGB")


def view_picture(name, title=None):
    pixels = unwrap(slicer.app).views.picture(name)
    picture = Image.new("RGB", (pixels.shape[1], pixels.shape[0] + BAR), VIEW_COLOURS[name])
    picture.paste(Image.fromarray(np.asarray(pixels)), (0, BAR))
    _draw_models(ImageDraw.Draw(picture), unwrap(slicer.app).views.logics[name].GetSliceNode(), picture.height - 1)
    ImageDraw.Draw(picture).text((6, 3), title or ORIENTATIONS[name], "black", ImageFont.load_default(14))
    return picture


def _draw_models(draw, view, bottom):
    """Their intersections with the slice, which Slicer draws with OpenGL."""
    xy_to_ras = slicer.util.arrayFromVTKMatrix(view.GetXYToRAS())
    plane, cutter = vtk.vtkPlane(), vtk.vtkCutter()
    plane.SetOrigin(xy_to_ras[:3, 3])
    plane.SetNormal(xy_to_ras[:3, 2])
    cutter.SetCutFunction(plane)
    for model in slicer.util.getNodesByClass("vtkMRMLModelNode"):
        display = model.GetDisplayNode()
        if display and display.GetVisibility() and display.GetVisibility2D() and not model.GetName().endswith("Slice"):
            placed, to_world = vtk.vtkTransformPolyDataFilter(), vtk.vtkGeneralTransform()
            slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(model.GetParentTransformNode(), None, to_world)
            placed.SetTransform(to_world)
            placed.SetInputData(model.GetPolyData())
            cutter.SetInputConnection(placed.GetOutputPort())
            colour, width = tuple(int(255 * c) for c in display.GetColor()), display.GetSliceIntersectionThickness()
            cutter.Update()
            cut = cutter.GetOutput()
            for line in range(cut.GetNumberOfCells()):
                ends = [np.linalg.solve(xy_to_ras, [*cut.GetCell(line).GetPoints().GetPoint(end), 1]) for end in (0, 1)]
                draw.line([(x, bottom - y) for x, y, *_ in ends], colour, width)


def joined(pictures, *, across):
    along = 0 if across else 1
    size = [0, 0]
    size[along] = sum(picture.size[along] + 2 for picture in pictures) - 2
    size[1 - along] = max(picture.size[1 - along] for picture in pictures)
    whole, corner = Image.new("RGB", tuple(size), "#efefef"), [0, 0]
    for picture in pictures:
        whole.paste(picture, tuple(corner))
        corner[along] += picture.size[along] + 2
    return whole


def labelled(picture):
    strip = Image.new("RGB", (picture.width, BAR), "#444444")
    ImageDraw.Draw(strip).text((6, 3), LABEL, "white", ImageFont.load_default(14))
    return joined([picture, strip], across=False)
