"""Where the slice views look. A zoom that the user has chosen stays."""

import numpy as np
import slicer

from liereg import Image
from liereg.images.intensity import measured_sample
from liereg.lie.matrices import Array, apply

from ..Scene.Alignment import Alignment
from ..Scene.Geometry import FLIP, Node, indexToLocal, throughChain, transformsAbove, worldCorners
from ..Scene.Volumes import sparseStrides, sparseVoxels

LEAST_VIEW_MM = 160  # a view that is zoomed to a structure shows this much at least, and twice the structure
ZOOM_ATTRIBUTE = "LieRegistration.Zoom"  # on a slice node: its zoom, when that was last known not to be the user's
FITTED_SHARE = 0.85  # of a scan's width and height, which a view fitted to it still shows after the scan has turned


def bringIntoView(fixed: Node, moving: Node) -> None:
    """Move each slice that misses the anatomy which both scans show, or only grazes it, to its middle."""
    voxels = sparseVoxels(moving)
    measured = measured_sample(Image(voxels), voxels.size)
    isBody = (voxels > measured.mean()) & (voxels <= measured.max()) if measured.size else np.zeros(voxels.shape, bool)
    indices = (np.argwhere(isBody) * sparseStrides(moving))[:, ::-1]
    points, corners = throughChain(transformsAbove(moving), apply(indexToLocal(moving), indices)), worldCorners(fixed)
    points = apply(FLIP, points[((points >= corners.min(axis=0)) & (points <= corners.max(axis=0))).all(axis=1)])
    for view in slicer.util.getNodesByClass("vtkMRMLSliceNode") if len(points) else ():
        sliceToRas = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())
        isAbove = (points - sliceToRas[:3, 3]) @ sliceToRas[:3, 2] > 0
        if not 0.1 < isAbove.mean() < 0.9:
            view.JumpSliceByOffsetting(*points.mean(axis=0))


def noteFitted(alignment: Alignment) -> None:
    """A view that shows a whole scan has no zoom of the user's. A new layout may crop it, so call this before."""
    corners = apply(FLIP, np.array([worldCorners(alignment.fixed), worldCorners(alignment.moving)]))
    for view in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        extents = np.ptp(corners @ slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:3, :2], axis=1)
        if (view.GetFieldOfView()[:2] > FITTED_SHARE * extents).all(axis=1).any():
            view.SetAttribute(ZOOM_ATTRIBUTE, _zoom(view))


def jumpTo(point: Array, alignment: Alignment, sizeMm: float = 0.0) -> None:
    """Move every slice through this point of the engine's frame. A view that the user has not zoomed zooms in."""
    noteFitted(alignment)
    ras = apply(FLIP @ alignment.frame, point)
    widthMm = min(max(LEAST_VIEW_MM, 2 * sizeMm), np.ptp(worldCorners(alignment.fixed), axis=0).max())
    for view in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        if isOurs := view.GetAttribute(ZOOM_ATTRIBUTE) == _zoom(view):
            width, height, depth = view.GetFieldOfView()
            scale = widthMm / min(width, height)
            view.SetFieldOfView(scale * width, scale * height, depth)
            view.SetAttribute(ZOOM_ATTRIBUTE, _zoom(view))
        pixel = np.linalg.solve(slicer.util.arrayFromVTKMatrix(view.GetXYToRAS()), [*ras, 1])[:2]
        isInSight = (np.abs(pixel / view.GetDimensions()[:2] - 0.5) < 0.4).all()
        (view.JumpSliceByOffsetting if isInSight and not isOurs else view.JumpSliceByCentering)(*ras)


def _zoom(view: Node) -> str:
    """The height of its field, which Slicer keeps when the view changes its size."""
    return f"{view.GetFieldOfView()[1]:.0f}"
