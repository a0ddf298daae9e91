"""A structure from close by, in each scan by itself, in a window that shows soft tissue or lung."""

from typing import NamedTuple

import numpy as np
from PIL import Image as Picture

from ..images.image import Image
from ..images.intensity import air_value
from ..lie.matrices import Array
from .marks import Marks
from .planes import View, brightness, own_window, three_planes, values_in

_WINDOWS_HU = {"Soft-tissue": (-160, 240), "Lung": (-1000, 300)}
_LUNG_HU = (-930, -500)  # gas and the air outside are darker
_LUNG_SHARE = 0.2  # of the views, from which on they get its window
_TISSUE_HU = 200  # either side of water
_NO_GAS_HU = 300  # above air: darker voxels of the moving scan are gas, or beyond its field
_SURROUNDINGS_MM = 25.0  # enough to see a structure's neighbours
_OWN_WINDOW = "Windowed to the values in view."


class CloseView(NamedTuple):
    views: list[View]
    pictures: list[Picture.Image]
    window: str  # in words


def close_views(fixed: Image, moving: Image, pose: Array, marks: Marks) -> tuple[CloseView, CloseView]:
    """The fixed scan through the planned centre of the marks' one structure, and the moving one through today's.

    Both frame the same square, so that a structure which was rightly found looks alike in both, only shifted.
    """
    [(structure, shape, _)] = marks.contours
    centre, shift = structure.centre, np.zeros(3) if structure.offset is None else structure.offset
    reach = np.abs(shape.corners - centre).max() + np.abs(shift).max() / 2 + _SURROUNDINGS_MM
    width = 10 * np.ceil(reach / 5)
    planned, found = (three_planes(centre + shift / 2, through, width) for through in (centre, centre + shift))
    fixed_values = np.array([values_in(view, fixed) for view in planned])
    moving_values = np.array([values_in(view, moving, pose) for view in found])
    (fixed_window, fixed_words), (moving_window, moving_words) = _windows(fixed, fixed_values, moving, moving_values)
    first = list(map(marks.drawn_on, brightness(fixed_values, fixed_window), planned))
    second = list(map(marks.drawn_on, brightness(moving_values, moving_window), planned, found))
    return CloseView(planned, first, fixed_words), CloseView(found, second, moving_words)


def _windows(
    fixed: Image, fixed_values: Array, moving: Image, moving_values: Array
) -> list[tuple[tuple[float, float], str]]:
    fixed_air, moving_air = air_value(fixed), air_value(moving)
    if fixed_air is None:
        return [(own_window(values), _OWN_WINDOW) for values in (fixed_values, moving_values)]
    hounsfield = fixed_values - fixed_air - 1000
    is_lung = np.mean((hounsfield > _LUNG_HU[0]) & (hounsfield < _LUNG_HU[1])) > _LUNG_SHARE
    low, high = _WINDOWS_HU[name := "Lung" if is_lung else "Soft-tissue"]
    first = (low + fixed_air + 1000, high + fixed_air + 1000), f"{name} window, {low:.0f} to {high:.0f} HU."
    if moving_air is None:
        return [first, (own_window(moving_values), _OWN_WINDOW)]
    # A cone-beam scan's values can be hundreds of HU off, more than this window is wide.
    tissue = (np.abs(hounsfield) < _TISSUE_HU) & (moving_values > moving_air + _NO_GAS_HU)
    bias = float(np.median((moving_values - moving_air - 1000 - hounsfield)[tissue])) if tissue.any() else 0.0
    low, high = low + round(bias / 10) * 10, high + round(bias / 10) * 10
    words = f"{name} window, {low:.0f} to {high:.0f} HU, levelled to the fixed scan."
    return [first, ((low + moving_air + 1000, high + moving_air + 1000), words)]
