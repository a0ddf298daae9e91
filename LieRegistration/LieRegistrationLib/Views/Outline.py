"""Each structure's outline in the slice views: thin where it was planned, and thick where it lies today."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import slicer
import vtk
from scipy import ndimage
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from liereg import Box, Image, Result, Structure
from liereg.lie.matrices import Array, apply, homogeneous, invert, translation

from ..Scene.Alignment import Alignment
from ..Scene.Geometry import FLIP, Node, frameToWorld, setParent, setToParent
from ..Scene.Shapes import Shape
from ..Scene.Volumes import stateOf
from ..Work.Lookup import Headers
from ..Work.Registrar import Registrar
from ..Work.Worker import Job, Latest
from .Scratch import Scratch
from .Slices import jumpTo

PLANNED_PIXELS, TODAY_PIXELS = 1, 3
POINT_RADIUS_MM = 5
MOST_VOXELS = 1_000_000  # of a mask whose surface the main thread makes


Colour = tuple[int, int, int]


class Outlines(Scratch):
    """The models hang under two transforms, the frame and the pose, so a drag only sets a matrix."""

    def __init__(self, registrar: Registrar) -> None:
        super().__init__(registrar.worker)
        self._registrar = registrar
        self._outlines: dict[str, _Outline] = {}
        self._visit = ""

    def visit(self, name: str = "target") -> None:
        """Take the views to this structure as soon as its outline is there."""
        self._visit = name

    def show(
        self,
        shapes: Mapping[str, tuple[Shape, Colour]],
        fingerprints: Mapping[str, str],
        alignment: Alignment,
        headers: Headers,
        rows: Mapping[str, Structure],
        judged: Result | None,
    ) -> None:
        fixed, frame = alignment.fixed, frameToWorld(alignment.fixed)
        parents = self.want("parents", self._makeParents)
        setToParent(parents[0], frame)
        if judged:
            setToParent(parents[1], frame @ judged.matrix)
        for name in self._outlines.keys() - shapes.keys():
            self._outlines.pop(name).drop()
        sets = tuple(each.uid for each in headers.dicom.structure_sets)
        measured = judged and (judged.seconds, stateOf(alignment.moving, alignment.transform))
        for name, (shape, colour) in shapes.items():
            outline = self._outlines[name] = self._outlines.get(name) or _Outline(self._registrar)
            fingerprint = fingerprints.get(name) or shape.fingerprint(fixed)
            key = shape, fixed, fingerprint, sets if shape.kind == "structure" else ()
            if not fingerprint:
                outline.drop()
                continue
            models = outline.want(name, partial(outline.makeModels, name))
            surface = outline.surface.want(key, partial(self._makeSurface, shape, fixed, headers))
            row, today = rows.get(name), None
            if judged and surface and row and row.offset is not None:
                today = outline.today.want((key, measured), partial(_today, surface, row, judged.matrix))
            for model, drawn, parent in zip(models, (surface, today), parents, strict=True):
                _draw(model, drawn, parent, colour)
            if surface and name == self._visit:
                self._visit = ""
                jumpTo(surface.GetCenter(), alignment, np.ptp(_points(surface), axis=0).max())
        if self._visit not in shapes and headers.isRead:
            self._visit = ""

    def drop(self) -> None:
        while self._outlines:
            self._outlines.popitem()[1].drop()
        super().drop()

    async def _makeParents(self) -> list[Node]:
        return [self.add(slicer.vtkMRMLLinearTransformNode()) for _parent in ("frame", "pose")]

    async def _makeSurface(self, shape: Shape, fixed: Node, headers: Headers) -> Node:
        noted = self._registrar.note(shape, fixed, headers)
        return _surface(await Job(lambda job: _smoothed(noted(job.cancelled))))


class _Outline(Scratch):
    """Its two models stay while a structure is dragged or painted. Only their surfaces are made again."""

    def __init__(self, registrar: Registrar) -> None:
        super().__init__(registrar.worker)
        self.surface: Latest[Node] = Latest(registrar.worker)
        self.today: Latest[Node] = Latest(registrar.worker)

    def drop(self) -> None:
        super().drop()
        self.surface.drop()
        self.today.drop()

    async def makeModels(self, name: str) -> tuple[Node, Node]:
        return self._model(f"{name}, planned", PLANNED_PIXELS), self._model(f"{name}, today", TODAY_PIXELS)

    def _model(self, name: str, pixels: int) -> Node:
        display, model = self.add(slicer.vtkMRMLModelDisplayNode()), slicer.vtkMRMLModelNode()
        display.SetVisibility2D(True)
        display.SetVisibility3D(False)
        display.SetSliceIntersectionThickness(pixels)
        model.SetName(name)
        model.SetSelectable(False)
        self.add(model).SetAndObserveDisplayNodeID(display.GetID())
        return model


def _draw(model: Node, surface: Node, parent: Node, colour: Colour) -> None:
    if surface and model.GetDescription() != str(surface.GetMTime()):
        model.SetDescription(str(surface.GetMTime()))
        model.SetAndObservePolyData(_moved(surface, FLIP))
        setParent(model, parent)
    model.GetDisplayNode().SetColor(*np.divide(colour, 255))
    model.GetDisplayNode().SetVisibility(surface is not None)


async def _today(surface: Node, row: Structure, matrix: Array) -> Node:
    """In the moving scan before any pose, so that it serves for all."""
    planned, today = _points(surface).copy(), vtk.vtkPolyData()
    points = await Job(lambda job: apply(invert(matrix), row.carried(planned)))
    today.DeepCopy(surface)
    today.GetPoints().SetData(numpy_to_vtk(points, deep=True))
    return today


def _points(surface: Node) -> Array:
    return vtk_to_numpy(surface.GetPoints().GetData())


def _smoothed(mask: Array | Box | Image) -> Array | Box | Image:
    """A mask of few enough voxels, with an empty rim so that its surface closes, and with smooth steps."""
    if not isinstance(mask, Image):
        return mask
    if not mask.voxels.any():
        return mask.origin
    stride = int(np.ceil((mask.voxels.size / MOST_VOXELS) ** (1 / 3)))
    coarse = ndimage.maximum_filter(mask.voxels, stride)[::stride, ::stride, ::stride]
    voxels = ndimage.gaussian_filter(np.pad(coarse.astype(np.float32), 1), 0.5)
    coarseToIndex = homogeneous(stride * np.eye(3), [-stride] * 3)
    return Image.from_matrix(voxels / voxels.max(), mask.index_to_world @ coarseToIndex)


def _surface(shape: Array | Box | Image) -> Node:
    """In the engine's frame."""
    if isinstance(shape, Image):
        grid = vtk.vtkImageData()
        grid.SetDimensions(shape.size)
        grid.GetPointData().SetScalars(numpy_to_vtk(shape.voxels.ravel(), deep=True))
        source, matrix = vtk.vtkFlyingEdges3D(), shape.index_to_world
        source.SetInputData(grid)
        source.SetValue(0, 0.5)
        source.ComputeScalarsOff()
    elif isinstance(shape, Box):
        source, matrix = vtk.vtkCubeSource(), shape.frame
        source.SetBounds(np.column_stack([shape.low, shape.high]).ravel())
    else:
        source, matrix = vtk.vtkSphereSource(), translation(shape)
        source.SetRadius(POINT_RADIUS_MM)
        source.SetThetaResolution(24)
        source.SetPhiResolution(24)
    source.Update()
    return _moved(source.GetOutput(), matrix)


def _moved(surface: Node, matrix: Array) -> Node:
    transform, mover = vtk.vtkTransform(), vtk.vtkTransformPolyDataFilter()
    transform.SetMatrix(matrix.ravel())
    mover.SetTransform(transform)
    mover.SetInputData(surface)
    mover.Update()
    return mover.GetOutput()
