"""The target's outline in the slice views: where it was planned, and where it was found."""

import numpy as np
import slicer
import vtk
from scipy import ndimage
from slicer.i18n import tr as _
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from liereg import Box, Image, InputError
from liereg.images.binning import cropped
from liereg.images.field import bounding_box
from liereg.lie.matrices import Array, apply, homogeneous, translation

from ..Scene.Geometry import FLIP, Node, frameToWorld
from ..Scene.Shapes import Shape
from ..Work.Lookup import Headers
from ..Work.Registrar import Registrar
from ..Work.Worker import Job, Latest
from .Overlay import jumpTo
from .Scratch import Scratch

PLANNED_COLOUR, FOUND_COLOUR = (0.2, 0.9, 1.0), (1.0, 0.55, 0.1)
POINT_RADIUS_MM = 5
MOST_VOXELS = 1_000_000  # of a mask whose surface the main thread makes


class Outline(Scratch):
    """Its two models stay while a target is dragged or painted. Only their surface is made again."""

    def __init__(self, registrar: Registrar) -> None:
        super().__init__(registrar.worker)
        self._registrar = registrar
        self._surface: Latest[Node] = Latest(registrar.worker)
        self._mustJump = False

    def jump(self) -> None:
        """Move the slices to the target as soon as its outline is there."""
        self._mustJump = True

    def show(self, target: Shape | None, fixed: Node, headers: Headers, offset: Array | None) -> None:
        """`offset` is where it now lies, less where it was planned, if that is known."""
        try:
            landmarks = target and target.landmarks(fixed).tobytes()
        except InputError:
            target = None
        if target is None:
            self._mustJump = False
            self.drop()
            return
        planned, found = self.want("models", self._makeModels)
        sets = tuple(each.uid for each in headers.structureSets) if target.kind == "structure" else ()
        surface = self._surface.want(
            (target, fixed, landmarks, sets), lambda: self._makeSurface(target, fixed, headers)
        )
        frame = frameToWorld(fixed)
        _place(planned, surface, frame)
        _place(found, surface, None if offset is None else frame @ translation(offset))
        if surface and self._mustJump:
            self._mustJump = False
            jumpTo(apply(frame, vtk_to_numpy(surface.GetPoints().GetData()).mean(axis=0)))

    def drop(self) -> None:
        super().drop()
        self._surface.drop()

    async def _makeSurface(self, target: Shape, fixed: Node, headers: Headers) -> Node:
        noted = self._registrar.note(target, fixed, headers)
        return _surface(await Job(lambda job: _trimmed(noted(job.cancelled))))

    async def _makeModels(self) -> tuple[Node, Node]:
        return self._model(_("Planned target"), PLANNED_COLOUR), self._model(_("Found target"), FOUND_COLOUR)

    def _model(self, name: str, colour: tuple[float, ...]) -> Node:
        display, model = self.add(slicer.vtkMRMLModelDisplayNode()), slicer.vtkMRMLModelNode()
        display.SetColor(colour)
        display.SetVisibility2D(True)
        display.SetVisibility3D(False)
        display.SetSliceIntersectionThickness(2)
        model.SetName(name)
        model.SetSelectable(False)
        self.add(model).SetAndObserveDisplayNodeID(display.GetID())
        return model


def _trimmed(shape: Array | Box | Image | None) -> Array | Box | Image | None:
    """A mask as small as it can be, with an empty rim so that its surface closes, and with smooth steps."""
    if not isinstance(shape, Image):
        return shape
    if not shape.voxels.any():
        return shape.origin
    mask = cropped(shape, *bounding_box(shape.voxels > 0))
    stride = int(np.ceil((mask.voxels.size / MOST_VOXELS) ** (1 / 3)))
    coarse = ndimage.maximum_filter(mask.voxels, stride)[::stride, ::stride, ::stride]
    voxels = ndimage.gaussian_filter(np.pad(coarse.astype(np.float32), 1), 0.5)
    return Image.from_matrix(
        voxels / voxels.max(), mask.index_to_world @ homogeneous(stride * np.eye(3), [-stride] * 3)
    )


def _surface(shape: Array | Box | Image | None) -> Node:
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
        source, matrix = vtk.vtkSphereSource(), translation(np.asarray(shape))
        source.SetRadius(POINT_RADIUS_MM)
        source.SetThetaResolution(24)
        source.SetPhiResolution(24)
    source.Update()
    return _moved(source.GetOutput(), matrix)


def _place(model: Node, surface: Node, surfaceToWorld: Array | None) -> None:
    model.GetDisplayNode().SetVisibility(surface is not None and surfaceToWorld is not None)
    if surface is not None and surfaceToWorld is not None:
        drawn = f"{surface.GetMTime()} {surfaceToWorld.tolist()}"
        if model.GetDescription() != drawn:
            model.SetDescription(drawn)
            model.SetAndObservePolyData(_moved(surface, FLIP @ surfaceToWorld))


def _moved(surface: Node, matrix: Array) -> Node:
    transform, mover = vtk.vtkTransform(), vtk.vtkTransformPolyDataFilter()
    transform.SetMatrix(matrix.ravel())
    mover.SetTransform(transform)
    mover.SetInputData(surface)
    mover.Update()
    return mover.GetOutput()
