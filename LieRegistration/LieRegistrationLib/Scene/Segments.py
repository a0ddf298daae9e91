"""One segment as a mask. Its data are noted on the main thread; contours and surfaces are filled on the worker.

Slicer's own conversion would take every segment, change the user's node and block the main thread.
"""

import functools
import threading
from collections.abc import Callable

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _
from vtk.util.numpy_support import vtk_to_numpy

from liereg import Cancelled, Image, InputError
from liereg.io.shapes.contours import inside_edges, mask_of
from liereg.lie.matrices import Array, apply, homogeneous, invert, translation

from .Geometry import FLIP, Node, throughChain, transformsAbove
from .Volumes import Source

LABELMAP, SURFACE, CONTOURS = "Binary labelmap", "Closed surface", "Planar contour"
SURFACE_VOXELS = 160  # along the longest side

Mask = Callable[[threading.Event], Image]


def segmentOf(node: Node, segmentID: str) -> Node:
    segment = node.GetSegmentation().GetSegment(segmentID) if segmentID else None
    if segment is None:
        raise InputError(_("Choose a segment of {name}.").format(name=node.GetName()))
    return segment


def noteSegment(node: Node, segmentID: str, fixed: Source, frame: Array) -> Mask:
    segment, chain = segmentOf(node, segmentID), transformsAbove(node)
    data, name = _data(segment, LABELMAP, SURFACE, CONTOURS), segment.GetName()
    if data.IsA("vtkImageData"):
        labels, label = _labels(data), segment.GetLabelValue()  # segments share one labelmap
        source = Source(labels, chain, node.GetName(), frame)
        return lambda cancel: source.placed(_mask(labels.voxels == label, labels.index_to_world), cancel)
    points = apply(invert(frame), throughChain(chain, _points(data)))
    if data is segment.GetRepresentation(SURFACE):
        corners = points[_triangles(data)]
        return lambda cancel: _filledSurface(corners, cancel)
    cells = data.GetLines()
    indices = np.split(vtk_to_numpy(cells.GetConnectivityArray()), vtk_to_numpy(cells.GetOffsetsArray())[1:-1])
    contours = [points[each] for each in indices]
    return lambda cancel: mask_of(name, fixed.image(cancel), contours)


def landmarksOf(node: Node, segmentID: str) -> Array:
    """A few points in the node's own coordinates that change whenever the segment is edited."""
    segment = segmentOf(node, segmentID)
    data = _data(segment, node.GetSegmentation().GetSourceRepresentationName(), LABELMAP, SURFACE)
    landmarks = _landmarks(data, data.GetMTime(), segment.GetLabelValue())
    if landmarks is None:
        raise _empty(segment)
    return landmarks


@functools.lru_cache(32)
def _landmarks(data: Node, modified: int, label: int) -> Array | None:
    """The centre, and points as far from it as the segment has voxels or vertices."""
    if data.IsA("vtkImageData"):
        labels = _labels(data)
        inside = np.flatnonzero(labels.voxels == label)
        if not len(inside):
            return None
        centre = apply(labels.index_to_world, np.mean(np.unravel_index(inside, labels.voxels.shape), axis=1)[::-1])
        count = len(inside)
    else:
        centre, count = _points(data).mean(axis=0), data.GetNumberOfPoints()
    return centre + np.vstack([np.zeros(3), (10 + count % 41) * np.eye(3)])


def _data(segment: Node, *kinds: str) -> Node:
    for data in filter(None, map(segment.GetRepresentation, kinds)):
        if data.GetNumberOfPoints() and (data.IsA("vtkPolyData") or data.GetPointData().GetScalars()):
            return data
    raise _empty(segment)


def _empty(segment: Node) -> InputError:
    return InputError(_("The segment {name} is empty. Choose another one.").format(name=segment.GetName()))


def _labels(labelmap: Node) -> Image:
    indexToRas = vtk.vtkMatrix4x4()
    labelmap.GetImageToWorldMatrix(indexToRas)
    indexToLocal = FLIP @ slicer.util.arrayFromVTKMatrix(indexToRas) @ translation(labelmap.GetExtent()[::2])
    labels = vtk_to_numpy(labelmap.GetPointData().GetScalars()).reshape(labelmap.GetDimensions()[::-1])
    return Image.from_matrix(labels, indexToLocal)


def _points(data: Node) -> Array:
    return apply(FLIP, vtk_to_numpy(data.GetPoints().GetData()))


def _triangles(surface: Node) -> Array:
    triangles = vtk.vtkTriangleFilter()
    triangles.SetInputData(surface)
    triangles.Update()
    return vtk_to_numpy(triangles.GetOutput().GetPolys().GetConnectivityArray()).reshape(-1, 3).copy()


def _mask(inside: Array, indexToWorld: Array) -> Image:
    return Image.from_matrix(inside.view(np.uint8), indexToWorld)


def _filledSurface(triangles: Array, cancel: threading.Event) -> Image:
    low, high = triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))
    spacing = max((high - low).max() / SURFACE_VOXELS, 0.5)
    starts = (triangles - low) / spacing + 0.5
    ends = np.roll(starts, -1, axis=1)
    inside = np.zeros(np.ceil((high - low) / spacing + 2).astype(int)[::-1], bool)
    for height, plane in enumerate(inside):
        if cancel.is_set():
            raise Cancelled
        crosses = (starts[..., 2] <= height) != (ends[..., 2] <= height)  # two sides of each triangle that is cut
        start, end = starts[crosses], ends[crosses]
        cuts = start[:, :2] + (end - start)[:, :2] * (height - start[:, 2:]) / (end - start)[:, 2:]
        plane[:] = inside_edges(cuts[::2], cuts[1::2], plane.shape)
    return _mask(inside, homogeneous(spacing * np.eye(3), low - spacing / 2))
