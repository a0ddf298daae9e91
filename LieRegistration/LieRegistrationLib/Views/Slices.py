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
ZOOM_ATTRIBUTE = "LieRegistration.Zoom"  # on a slice node: the field of view that we gave it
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


def jumpTo(point: Array, alignment: Alignment, sizeMm: float = 0.0) -> None:
    """Move every slice through this point of the engine's frame. A view that the user has not zoomed zooms in."""
    ras, widthMm = apply(FLIP @ alignment.frame, point), max(LEAST_VIEW_MM, 2 * sizeMm)
    corners = apply(FLIP, np.array([worldCorners(alignment.fixed), worldCorners(alignment.moving)]))
    for view in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        axes, field = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:3, :2], np.array(view.GetFieldOfView())
        pixel = np.linalg.solve(slicer.util.arrayFromVTKMatrix(view.GetXYToRAS()), [*ras, 1])[:2]
        isFitted = (field[:2] > FITTED_SHARE * np.ptp(corners @ axes, axis=1)).all(axis=1).any()
        if isOurs := isFitted or view.GetAttribute(ZOOM_ATTRIBUTE) == str(field[:2].round()):
            field[:2] *= min(widthMm, np.ptp(corners[0], axis=0).max()) / field[:2].min()
            view.SetFieldOfView(*field)
            view.SetAttribute(ZOOM_ATTRIBUTE, str(field[:2].round()))
        isInSight = (np.abs(pixel / view.GetDimensions()[:2] - 0.5) < 0.4).all()
        (view.JumpSliceByOffsetting if isInSight and not isOurs else view.JumpSliceByCentering)(*ras)
