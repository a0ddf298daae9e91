"""Shows both volumes in the slice views, in one of the ways to judge a match."""

from collections.abc import Hashable

import numpy as np
import qt
import slicer

from liereg import Image
from liereg.images.intensity import air_value, measured_sample
from liereg.lie.matrices import Array, apply

from ..Scene.Alignment import Alignment
from ..Scene.Geometry import FLIP, Node, indexToLocal, isInScene, throughChain, transformsAbove, worldCorners
from ..Scene.Volumes import modality, sparseStrides, sparseVoxels
from ..Work.Registrar import Registrar
from . import UserDisplay
from .Checkerboard import Checkerboard
from .MotionMap import MotionMap

CT_WINDOW_OVER_AIR = (550.0, 1650.0)  # wide, as a cone-beam CT's shading would swamp a soft-tissue window
DARKER_THAN_ANY_WINDOW = -30_000.0
FLICKER_MS = 500
MAP_OPACITY = 0.5


def sensibleWindow(volume: Node) -> tuple[float, float]:
    voxels = sparseVoxels(volume)
    air = air_value(Image(voxels, modality=modality(volume)))
    if air is not None:
        return air + CT_WINDOW_OVER_AIR[0], air + CT_WINDOW_OVER_AIR[1]
    measured = measured_sample(Image(voxels), voxels.size)
    low, high = np.percentile(measured, (1, 99.5)) if measured.size else (0, 1)
    return float(low), float(high if high > low else low + 1)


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


def jumpTo(point: Array) -> None:
    """Move every slice through this point of the world."""
    for view in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        view.JumpSliceByOffsetting(*apply(FLIP, point))


def _fillOutsideVolumes(value: float) -> None:
    """Slice views fill what a volume does not cover with 0 and hide it. Layers that are added show it, as water."""
    layoutManager = slicer.app.layoutManager()
    for logic in layoutManager.mrmlSliceLogics() if layoutManager else ():
        for layer in (logic.GetBackgroundLayer(), logic.GetForegroundLayer()):
            if layer:
                layer.GetReslice().SetBackgroundLevel(value)


class Overlay:
    def __init__(self, registrar: Registrar) -> None:
        self.motionMap = MotionMap(registrar)
        self._checkerboard = Checkerboard(registrar.worker)
        self._shown: Hashable = None
        self._volumes: tuple[Node, Node] = None, None
        self._layer: tuple[Node, float] = None, 0.0
        self._flicker = qt.QTimer()
        self._flicker.interval = FLICKER_MS
        self._flicker.connect("timeout()", self._onFlicker)

    def show(self, alignment: Alignment, mode: str, blend: float, cubeMm: float) -> None:
        """Changes only what is not shown already, so that the user can still adjust the views."""
        fixed, moving = alignment.fixed, alignment.moving
        if (fixed, moving) != self._volumes:
            self.hide()
        isNew = (mode, blend) != self._shown
        if isNew:
            self._volumes, self._shown = (fixed, moving), (mode, blend)
            self._prepare(fixed, moving, mode)

        layer = moving, blend if mode == "blend" else 1.0
        # The fixed volume alone would look like a perfect match, so a blend stands in until these two are made.
        if mode == "checkerboard":
            layer = (cubes, 1.0) if (cubes := self._checkerboard.of(moving, cubeMm)) else (moving, 0.5)
        else:
            self._checkerboard.drop()
        if mode == "motion":
            layer = (distances, MAP_OPACITY) if (distances := self.motionMap.of(alignment)) else (moving, 0.5)
        else:
            self.motionMap.drop()
        if isNew or (layer != self._layer and mode != "flicker"):
            self._setLayer(*layer)

    def _prepare(self, fixed: Node, moving: Node, mode: str) -> None:
        for volume, colour in ((fixed, "Magenta"), (moving, "Green")):
            volume.CreateDefaultDisplayNodes()
            display = volume.GetDisplayNode()
            with slicer.util.NodeModify(display):
                if UserDisplay.putAside(display):
                    display.SetAutoWindowLevel(False)
                    display.SetWindowLevelMinMax(*sensibleWindow(volume))
                    display.SetApplyThreshold(False)
                display.SetAndObserveColorNodeID("vtkMRMLColorTableNode" + (colour if mode == "colours" else "Grey"))

        views = slicer.util.getNodesByClass(UserDisplay.VIEW)
        wasElsewhere = not any(view.GetBackgroundVolumeID() == fixed.GetID() for view in views)
        for view in views:
            UserDisplay.putAside(view)
            view.SetCompositing(view.Add if mode == "colours" else view.Alpha)
        slicer.util.setSliceViewerLayers(background=fixed, fit=wasElsewhere)
        _fillOutsideVolumes(DARKER_THAN_ANY_WINDOW)
        if mode == "flicker":
            self._flicker.start()
        else:
            self._flicker.stop()

    def hide(self) -> None:
        """Give the user their own display back."""
        if self._shown:
            _fillOutsideVolumes(0.0)
        self._shown, self._volumes, self._layer = None, (None, None), (None, 0.0)
        self._flicker.stop()
        UserDisplay.restoreAll()
        self._checkerboard.drop()
        self.motionMap.drop()

    def cleanup(self) -> None:
        self.hide()
        self._flicker.disconnect("timeout()", self._onFlicker)

    def _setLayer(self, volume: Node, opacity: float) -> None:
        self._layer = volume, opacity
        if isInScene(volume):
            slicer.util.setSliceViewerLayers(foreground=volume, foregroundOpacity=opacity)

    def _onFlicker(self) -> None:
        self._setLayer(self._layer[0], 1 - self._layer[1])
