"""Clipboxes and segments as the engine's regions."""

import threading
from collections.abc import Callable

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _
from vtk.util import numpy_support

from liereg import Box, Image, InputError
from liereg.lie.matrices import translation

from .Geometry import FLIP, Node, chainMatrix, isInScene, transformsAbove, worldCorners
from .Pair import Pair
from .Volumes import Source

Region = Callable[[threading.Event], Box | Image | None]  # called on the worker


def noteRegion(node: Node, segmentID: str | None) -> Region:
    """The region where the views now show it, whatever transforms it lies under."""
    if node is None:
        return lambda cancel: None
    if isinstance(node, slicer.vtkMRMLMarkupsROINode) and isInScene(node):
        box = _box(node)
        return lambda cancel: box
    if isinstance(node, slicer.vtkMRMLSegmentationNode) and isInScene(node):
        return _segment(node, segmentID)
    raise InputError(_("The region must be a clipbox (a Markups ROI) or a segmentation in the scene."))


def addClipbox(pair: Pair) -> Node:
    """A box in the middle of the overlap, or of the fixed volume if the two do not overlap yet."""
    fixed, moving = worldCorners(pair.fixed), worldCorners(pair.moving)
    low, high = np.maximum(fixed.min(axis=0), moving.min(axis=0)), np.minimum(fixed.max(axis=0), moving.max(axis=0))
    if (low >= high).any():
        low, high = fixed.min(axis=0), fixed.max(axis=0)
    scene = slicer.mrmlScene
    clipbox = scene.AddNewNodeByClass("vtkMRMLMarkupsROINode", scene.GenerateUniqueName(_("Clipbox")))
    clipbox.SetCenter(*(FLIP[:3, :3] @ (low + high) / 2))
    clipbox.SetSize(*((high - low) / 2))
    clipbox.CreateDefaultDisplayNodes()
    display = clipbox.GetDisplayNode()
    display.SetHandlesInteractive(True)
    display.SetRotationHandleVisibility(True)
    display.SetFillVisibility(False)
    return clipbox


def _box(clipbox: Node) -> Box:
    localToWorld = chainMatrix(transformsAbove(clipbox))
    half = np.array(clipbox.GetSize()) / 2
    if localToWorld is None:
        problem = _("{name} lies under a non-linear transform. Take it out from there.")
    elif not (half > 0).all():
        problem = _("{name} is empty. Place it in a view, or make a new clipbox.")
    else:
        return Box(-half, half, localToWorld @ FLIP @ slicer.util.arrayFromVTKMatrix(clipbox.GetObjectToNodeMatrix()))
    raise InputError(problem.format(name=clipbox.GetName()))


def _segment(node: Node, segmentID: str | None) -> Region:
    segment = node.GetSegmentation().GetSegment(segmentID) if segmentID else None
    if segment is None:
        raise InputError(_("Choose a segment of {name} as the region.").format(name=node.GetName()))
    hasLabelmap = node.CreateBinaryLabelmapRepresentation()  # structure sets come as contours
    labelmap = node.GetBinaryLabelmapInternalRepresentation(segmentID) if hasLabelmap else None
    if labelmap is None or labelmap.IsEmpty() or labelmap.GetPointData().GetScalars() is None:
        raise InputError(_("The segment {name} is empty. Choose another one.").format(name=segment.GetName()))

    indexToRas = vtk.vtkMatrix4x4()
    labelmap.GetImageToWorldMatrix(indexToRas)
    indexToLocal = FLIP @ slicer.util.arrayFromVTKMatrix(indexToRas) @ translation(labelmap.GetExtent()[::2])
    labels = numpy_support.vtk_to_numpy(labelmap.GetPointData().GetScalars()).reshape(labelmap.GetDimensions()[::-1])
    source = Source(Image.from_matrix(labels, indexToLocal), transformsAbove(node), node.GetName())
    label = segment.GetLabelValue()  # segments share one labelmap

    return lambda cancel: source.placed(Image.from_matrix((labels == label).view(np.uint8), indexToLocal), cancel)
