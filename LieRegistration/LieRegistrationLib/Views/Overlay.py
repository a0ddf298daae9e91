"""Shows both volumes in the slice views, in one of the ways to judge a match."""

from collections.abc import Hashable

import qt
import slicer

from ..Scene.Alignment import Alignment
from ..Scene.Geometry import Node, isInScene
from ..Work.Registrar import Registrar
from . import UserDisplay
from .Checkerboard import Checkerboard
from .MotionMap import MotionMap
from .Slices import noteFitted
from .Windows import sensibleWindow

DARKER_THAN_ANY_WINDOW = -30_000.0
FLICKER_MS = 500
MAP_OPACITY = 0.5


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
        self._fitted: Node = None  # the views are fitted to a volume once at most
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
        views = slicer.util.getNodesByClass(UserDisplay.VIEW)
        # Loading a scan, or showing it, empties the foreground. One scan alone would look like a perfect match.
        layers = [(view.GetBackgroundVolumeID(), view.GetForegroundVolumeID()) for view in views]
        isAlone = any(back == moving.GetID() or (back == fixed.GetID() and not front) for back, front in layers)
        isNew = isAlone or (mode, blend) != self._shown
        if isNew:
            self._volumes, self._shown = (fixed, moving), (mode, blend)
            self._prepare(fixed, moving, mode)
            noteFitted(alignment)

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
                    UserDisplay.lendWindow(display, sensibleWindow(volume))
                    display.SetApplyThreshold(False)
                display.SetAndObserveColorNodeID("vtkMRMLColorTableNode" + (colour if mode == "colours" else "Grey"))

        views = slicer.util.getNodesByClass(UserDisplay.VIEW)
        ours = fixed.GetID(), moving.GetID()
        wasElsewhere = not (any(view.GetBackgroundVolumeID() in ours for view in views) or fixed is self._fitted)
        for view in views:
            UserDisplay.putAside(view)
            view.SetCompositing(view.Add if mode == "colours" else view.Alpha)
        slicer.util.setSliceViewerLayers(background=fixed, fit=wasElsewhere)
        self._fitted = fixed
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
