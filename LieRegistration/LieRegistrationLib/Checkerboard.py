"""A see-through copy of the moving volume with every other cube cut out.

Slice views cannot draw a checkerboard themselves. This copy hangs under the same transform as the moving volume, so it
follows every step and nudge without being computed again.
"""

import logging
from collections.abc import Callable, Hashable

import numpy as np
import slicer
from slicer.i18n import tr as _

from liereg import Image
from liereg.lie.matrices import Array

from .Geometry import Node, indexToLocal, isInScene, setParent
from .Volumes import addVolume
from .Worker import Job, Worker

GREYS = 255  # 0 is cut out


def cutCubes(image: Image, cubeMm: float, low: float, high: float) -> Array:
    """The image as greys from 1 to 255 between `low` and `high`, and 0 in every other cube."""
    # The middle, where the slices start out, lies inside a cube and not on a cut.
    offsets = ((np.arange(length) - length // 2) * step for length, step in zip(image.size, image.spacing, strict=True))
    i, j, k = (np.floor(offset / cubeMm + 0.501) for offset in offsets)
    isOdd = (j[:, None] + i) % 2 == 1
    greys = np.empty(image.voxels.shape, np.uint8)
    for plane, voxels, layer in zip(greys, image.voxels, k, strict=True):
        shade = np.nan_to_num((voxels.astype(np.float32) - low) / (high - low))
        plane[:] = np.where(isOdd == bool(layer % 2), 1.5 + (GREYS - 1) * shade.clip(0, 1), 0)
    return greys


class Checkerboard:
    def __init__(self, worker: Worker, onReady: Callable[[], None]) -> None:
        self._worker, self._onReady = worker, onReady
        self._state: Hashable = None
        self._job: Job | None = None
        self._volume: Node = None

    def of(self, moving: Node, cubeMm: float) -> Node:
        """The copy, or None until `onReady` is called."""
        display = moving.GetDisplayNode()
        window = display.GetWindowLevelMin(), max(display.GetWindowLevelMax(), display.GetWindowLevelMin() + 1e-6)
        state = moving, moving.GetImageData().GetMTime(), indexToLocal(moving).tobytes(), cubeMm, window
        if state != self._state:
            self.remove()
            self._state = state
            image = Image.from_matrix(slicer.util.arrayFromVolume(moving), indexToLocal(moving))
            self._job = Job(
                lambda job: Image.from_matrix(cutCubes(image, cubeMm, *window), image.index_to_world),
                self._add,
                lambda error: logging.error("The checkerboard could not be made.", exc_info=error),
            )
            self._worker.start(self._job)
        if not isInScene(self._volume):
            return None
        setParent(self._volume, moving.GetParentTransformNode())
        return self._volume

    def remove(self) -> None:
        if self._job:
            self._job.cancelled.set()
        volume, self._volume, self._state, self._job = self._volume, None, None, None
        if isInScene(volume) and not slicer.mrmlScene.IsClosing():
            slicer.mrmlScene.RemoveNode(volume.GetDisplayNode())
            slicer.mrmlScene.RemoveNode(volume)

    def _add(self, image: Image) -> None:
        self._volume = addVolume(image, _("Checkerboard"), window=(1, GREYS), isScratch=True)
        display = self._volume.GetDisplayNode()
        display.SetInterpolate(False)  # blending across a cut would draw edges that are not in the patient
        display.SetThreshold(1, GREYS)
        display.SetApplyThreshold(True)
        self._onReady()
