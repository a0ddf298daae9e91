"""Where nodes are. MRML is RAS; every matrix and point that leaves this file is LPS, like the engine's."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from liereg.lie.matrices import Array, apply, box_corners, invert, is_rigid

Node: TypeAlias = Any  # VTK's Python wrappers carry no types

FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])  # RAS to LPS, and back


def removeNode(node: Node) -> None:
    """Remove a node of ours together with its display nodes, unless it is gone or going anyway."""
    if isInScene(node) and not slicer.mrmlScene.IsClosing():
        count = node.GetNumberOfDisplayNodes() if node.IsA("vtkMRMLDisplayableNode") else 0
        for each in [node, *(node.GetNthDisplayNode(index) for index in range(count))]:
            if isInScene(each):
                slicer.mrmlScene.RemoveNode(each)


def isInScene(node: Node) -> bool:
    return node is not None and bool(slicer.mrmlScene.IsNodePresent(node))


def transformsAbove(node: Node) -> list[Node]:
    """The chain of transform nodes, nearest first."""
    parent = node.GetParentTransformNode()
    return [parent, *transformsAbove(parent)] if parent else []


def setParent(node: Node, parent: Node) -> None:
    node.SetAndObserveTransformNodeID(parent.GetID() if isInScene(parent) else None)


def toParent(transform: Node) -> Array:
    return FLIP @ slicer.util.arrayFromTransformMatrix(transform) @ FLIP


def setToParent(transform: Node, childToParent: Array) -> None:
    transform.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(FLIP @ childToParent @ FLIP))


def chainMatrix(chain: Iterable[Node]) -> Array | None:
    """The product of these transforms, or None if one of them is not linear."""
    product = np.eye(4)
    for transform in chain:
        if not transform.IsLinear():
            return None
        product = toParent(transform) @ product
    return product


def throughChain(chain: Sequence[Node], points: Array, *, inverse: bool = False) -> Array:
    """Points, in an array of any shape, carried by transforms of any kind."""
    if (matrix := chainMatrix(chain)) is not None:
        return apply(invert(matrix) if inverse else matrix, points)
    combined = vtk.vtkGeneralTransform()
    combined.PostMultiply()
    for transform in chain:
        combined.Concatenate(transform.GetTransformToParent())
    before, after = vtk.vtkPoints(), vtk.vtkPoints()
    before.SetData(numpy_support.numpy_to_vtk(apply(FLIP, points).reshape(-1, 3), deep=True))
    after.SetDataTypeToDouble()
    (combined.GetInverse() if inverse else combined).TransformPoints(before, after)
    return apply(FLIP, numpy_support.vtk_to_numpy(after.GetData())).reshape(points.shape)


def indexToLocal(volume: Node) -> Array:
    """From (i, j, k) to the volume's coordinates before any transform."""
    indexToRas = vtk.vtkMatrix4x4()
    volume.GetIJKToRASMatrix(indexToRas)
    return FLIP @ slicer.util.arrayFromVTKMatrix(indexToRas)


def worldCorners(volume: Node) -> Array:
    """The eight outer corners of a volume, where the views show them."""
    indices = box_corners((0, 0, 0), volume.GetImageData().GetDimensions()) - 0.5
    return throughChain(transformsAbove(volume), apply(indexToLocal(volume), indices))


def scanTransforms(volume: Node) -> list[Node]:
    """The chain from a scan's own (DICOM) coordinates to the world."""
    return transformsAbove(volume)[len(acquisitionTransforms(volume)) :]


def frameToWorld(fixed: Node) -> Array:
    """The engine works in a *frame* whose directions are the patient's: the fixed scan's own coordinates.

    Only if the scene stretches or bends that scan is the frame the world.
    """
    matrix = chainMatrix(chain) if (chain := scanTransforms(fixed)) else None
    return matrix if matrix is not None and is_rigid(matrix) else np.eye(4)


def acquisitionTransforms(volume: Node) -> list[Node]:
    """The grid transform with which DICOM import corrects tilted or uneven slices, if the volume has one.

    Users can rename it, so it is known by its shape: one vector at each corner of each slice.
    """
    parent = volume.GetParentTransformNode()
    if parent is None or parent.IsLinear():
        return []
    for stored in (parent.GetTransformToParent(), parent.GetTransformFromParent()):
        grid = stored.GetDisplacementGrid() if stored.IsA("vtkGridTransform") else None
        if grid and grid.GetDimensions() == (2, 2, volume.GetImageData().GetDimensions()[2]):
            return [parent]
    return []
