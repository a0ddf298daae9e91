"""The range of values that a scan is shown with."""

from collections.abc import Sequence

import numpy as np
from slicer.i18n import tr as _

from liereg import Image, InputError
from liereg.images.intensity import air_value, measured_sample, value_range

from ..Scene.Geometry import Node
from ..Scene.Volumes import modality, sparseVoxels

CT_WINDOW_OVER_AIR = (550.0, 1650.0)  # wide, as a cone-beam CT's shading would swamp a soft-tissue window
WINDOWS_OVER_AIR = {"soft": (840, 1240), "lung": (-350, 1150), "bone": (500, 2500)}


def sensibleWindow(volume: Node) -> tuple[float, float]:
    voxels, air = sparseVoxels(volume), _air(volume)
    if air is not None:
        return air + CT_WINDOW_OVER_AIR[0], air + CT_WINDOW_OVER_AIR[1]
    measured = measured_sample(Image(voxels), voxels.size)
    low, high = value_range(measured) if measured.size else (0.0, 1.0)
    return low, high if high > low else low + 1


def setWindow(volumes: Sequence[Node], name: str) -> None:
    """It becomes the user's own window. Scans that are no CT keep theirs."""
    airs = {volume: air for volume in volumes if (air := _air(volume)) is not None}
    if not airs:
        raise InputError(_("These windows are for CT, and neither scan is one."))
    for volume, air in airs.items():
        volume.CreateDefaultDisplayNodes()
        volume.GetDisplayNode().SetAutoWindowLevel(False)
        volume.GetDisplayNode().SetWindowLevelMinMax(*np.add(air, WINDOWS_OVER_AIR[name]))


def _air(volume: Node) -> float | None:
    return air_value(Image(sparseVoxels(volume), modality=modality(volume)))
