"""Shows both volumes in the slice views, in one of the ways to judge a match."""

from collections.abc import Hashable

import numpy as np
import qt
import slicer

from liereg import Image
from liereg.images.intensity import air_value
from liereg.lie.matrices import apply

from . import UserDisplay
from .Checkerboard import Checkerboard
from .Geometry import FLIP, Node, indexToLocal, isInScene, throughChain, transformsAbove, worldCorners
from .Volumes import modality, sparseStrides, sparseVoxels
from .Worker import Worker

CT_WINDOW_OVER_AIR = (550.0, 1650.0)  # wide, as a cone-beam CT's shading would swamp a soft-tissue window
DARKER_THAN_ANY_WINDOW = -30_000.0
FLICKER_MS = 500


def sensibleWindow(volume: Node) -> tuple[float, float]:
    voxels = sparseVoxels(volume)
    air = air_value(Image(voxels, modality=modality(volume)))
    if air is not None:
        return air + CT_WINDOW_OVER_AIR[0], air + CT_WINDOW_OVER_AIR[1]
    finite = voxels[np.isfinite(voxels)]
    low, high = np.percentile(finite, (1, 99.5)) if finite.size else (0, 1)
    return float(low), float(high if high > low else low + 1)


def bringIntoView(fixed: Node, moving: Node) -> None:
    """Move each slice that misses the anatomy which both scans show, or only grazes it, to its middle."""
    voxels = np.nan_to_num(sparseVoxels(moving))
    indices = (np.argwhere(voxels > voxels.mean()) * sparseStrides(moving))[:, ::-1]
    points, corners = throughChain(transformsAbove(moving), apply(indexToLocal(moving), indices)), worldCorners(fixed)
    points = apply(FLIP, points[((points >= corners.min(axis=0)) & (points <= corners.max(axis=0))).all(axis=1)])
    for view in slicer.util.getNodesByClass("vtkMRMLSliceNode") if len(points) else ():
        sliceToRas = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())
        isAbove = (points - sliceToRas[:3, 3]) @ sliceToRas[:3, 2] > 0
        if not 0.1 < isAbove.mean() < 0.9:
            view.JumpSliceByOffsetting(*points.mean(axis=0))


def _fillOutsideVolumes(value: float) -> None:
    """Slice views fill what a volume does not cover with 0 and hide it. Layers that are added show it, as water."""
    layoutManager = slicer.app.layoutManager()
    for logic in layoutManager.mrmlSliceLogics() if layoutManager else ():
        for layer in (logic.GetBackgroundLayer(), logic.GetForegroundLayer()):
            if layer:
                layer.GetReslice().SetBackgroundLevel(value)


class Overlay:
    def __init__(self, worker: Worker) -> None:
        self._shown: Hashable = None
        self._fixed: Node = None
        self._moving: Node = None
        self._mode, self._blend, self._cubeMm = "off", 0.0, 0.0
        self._checkerboard = Checkerboard(worker, self._setLayers)
        self._flickerShowsMoving = True
        self._flicker = qt.QTimer()
        self._flicker.interval = FLICKER_MS
        self._flicker.connect("timeout()", self._onFlicker)

    def show(self, fixed: Node, moving: Node, mode: str, blend: float, cubeMm: float) -> None:
        """Does nothing if this is shown already, so that the user can still adjust the views."""
        wanted = fixed, moving, mode, blend, cubeMm
        if wanted == self._shown:
            if mode == "checkerboard":
                self._setLayers()
            return
        if (fixed, moving) != (self._fixed, self._moving):
            self.hide()
        self._shown = self._fixed, self._moving, self._mode, self._blend, self._cubeMm = wanted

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
        self._flickerShowsMoving = True
        self._setLayers()
        if mode == "flicker":
            self._flicker.start()
        else:
            self._flicker.stop()
        if mode != "checkerboard":
            self._checkerboard.remove()

    def hide(self) -> None:
        """Give the user their own display back."""
        if self._shown:
            _fillOutsideVolumes(0.0)
        self._shown = self._fixed = self._moving = None
        self._flicker.stop()
        UserDisplay.restoreAll()
        self._checkerboard.remove()

    def cleanup(self) -> None:
        self.hide()
        self._flicker.disconnect("timeout()", self._onFlicker)

    def _setLayers(self) -> None:
        if not isInScene(self._moving):
            return
        foreground, opacity = self._moving, self._blend if self._mode == "blend" else float(self._flickerShowsMoving)
        if self._mode == "checkerboard":
            # The fixed volume alone would look like a perfect match, so show a blend until the cubes are cut.
            cubes = self._checkerboard.of(self._moving, self._cubeMm)
            foreground, opacity = (cubes, 1.0) if cubes else (self._moving, 0.5)
        slicer.util.setSliceViewerLayers(foreground=foreground, foregroundOpacity=opacity)

    def _onFlicker(self) -> None:
        self._flickerShowsMoving = not self._flickerShowsMoving
        self._setLayers()
