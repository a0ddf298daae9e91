"""A see-through copy of the moving volume with every other cube cut out.

Slice views cannot draw a checkerboard themselves. This copy hangs under the same transform as the moving volume, so it
follows every step and nudge without being computed again.
"""

import numpy as np
import slicer
from slicer.i18n import tr as _

from liereg import Image
from liereg.lie.matrices import Array

from ..Scene.Geometry import Node, indexToLocal, setParent
from ..Scene.Volumes import addVolume
from ..Work.Worker import Job
from .Scratch import Scratch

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


class Checkerboard(Scratch):
    def of(self, moving: Node, cubeMm: float) -> Node:
        """The copy, or None until it is made."""
        display = moving.GetDisplayNode()
        window = display.GetWindowLevelMin(), max(display.GetWindowLevelMax(), display.GetWindowLevelMin() + 1e-6)
        state = moving, moving.GetImageData().GetMTime(), indexToLocal(moving).tobytes(), cubeMm, window
        volume = self.want(state, lambda: self._make(moving, cubeMm, window))
        if volume:
            setParent(volume, moving.GetParentTransformNode())
        return volume

    async def _make(self, moving: Node, cubeMm: float, window: tuple[float, float]) -> Node:
        image = Image.from_matrix(slicer.util.arrayFromVolume(moving), indexToLocal(moving))
        cubes = await Job(lambda job: Image.from_matrix(cutCubes(image, cubeMm, *window), image.index_to_world))
        volume = self.own(addVolume(cubes, _("Checkerboard"), window=(1, GREYS), isScratch=True))
        display = volume.GetDisplayNode()
        display.SetInterpolate(False)  # blending across a cut would draw edges that are not in the patient
        display.SetThreshold(1, GREYS)
        display.SetApplyThreshold(True)
        return volume
