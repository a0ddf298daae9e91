"""A structure from close by, in each scan by itself, in a window that shows soft tissue or lung."""

from dataclasses import dataclass, replace

import numpy as np
from PIL import Image as Picture

from ..images.image import Image
from ..images.intensity import air_value, value_range
from ..lie.matrices import Array
from .marks import Contour, Marks, marked
from .planes import View, brightness, three_planes, values_in

_SOFT_TISSUE, _LUNG = (-160.0, 240.0), (-1000.0, 300.0)  # HU
_LUNG_HU, _LUNG_SHARE = (-930, -500), 0.2  # gas and the air outside are darker
_TISSUE_HU = (-200, 200)
_SURROUNDINGS_MM, _LEAST_WIDTH_MM = 25.0, 90.0


@dataclass(frozen=True, eq=False)
class CloseView:
    views: list[View]
    pictures: list[Picture.Image]
    window: str  # in words


def close_views(
    fixed: Image, moving: Image, pose: Array, marks: Marks, contour: Contour
) -> tuple[CloseView, CloseView]:
    """The fixed scan through a structure's planned centre, and the moving one through where that lies today.

    Both frame the same square, so that a structure which was rightly found looks alike in both, only shifted.
    """
    centre, offset = contour.structure.centre, contour.structure.offset
    shift = np.zeros(3) if offset is None else offset
    reach = np.abs(contour.shape.corners - centre).max() + np.abs(shift).max() / 2 + _SURROUNDINGS_MM
    width = max(_LEAST_WIDTH_MM, 10 * np.ceil(reach / 5))
    planned, found = (three_planes(centre + shift / 2, through, width) for through in (centre, centre + shift))
    fixed_values = np.array([values_in(view, fixed) for view in planned])
    moving_values = np.array([values_in(view, moving, pose) for view in found])
    (fixed_window, fixed_words), (moving_window, moving_words) = _windows(fixed, fixed_values, moving, moving_values)

    first, second, others = [], [], replace(marks, contours=[each for each in marks.contours if each is not contour])
    for view, moved, fixed_plane, moving_plane in zip(planned, found, fixed_values, moving_values, strict=True):
        first += [marked(brightness(fixed_plane, fixed_window), marks.drawing(view))]
        drawing = others.drawing(moved, with_today=True)
        contour.draw(drawing, view, moved)  # its plan is projected, since this plane may miss it
        second += [marked(brightness(moving_plane, moving_window), drawing)]
    return CloseView(planned, first, fixed_words), CloseView(found, second, moving_words)


def _windows(
    fixed: Image, fixed_values: Array, moving: Image, moving_values: Array
) -> list[tuple[tuple[float, float], str]]:
    fixed_air, moving_air = air_value(fixed), air_value(moving)
    if fixed_air is None:
        return [_own_range(fixed_values), _own_range(moving_values)]
    hounsfield = fixed_values - fixed_air - 1000
    is_lung = np.mean((hounsfield > _LUNG_HU[0]) & (hounsfield < _LUNG_HU[1])) > _LUNG_SHARE
    name, (low, high) = ("Lung", _LUNG) if is_lung else ("Soft-tissue", _SOFT_TISSUE)
    first = (low + fixed_air + 1000, high + fixed_air + 1000), f"{name} window, {low:.0f} to {high:.0f} HU."
    if moving_air is None:
        return [first, _own_range(moving_values)]
    # A cone-beam scan's values can be hundreds of HU off, more than this window is wide.
    tissue = (hounsfield > _TISSUE_HU[0]) & (hounsfield < _TISSUE_HU[1]) & (moving_values > moving_air + 300)
    bias = float(np.median((moving_values - moving_air - 1000 - hounsfield)[tissue])) if tissue.any() else 0.0
    low, high = low + round(bias, -1), high + round(bias, -1)
    words = f"{name} window, {low:.0f} to {high:.0f} HU, levelled to the fixed scan."
    return [first, ((low + moving_air + 1000, high + moving_air + 1000), words)]


def _own_range(values: Array) -> tuple[tuple[float, float], str]:
    known = values[np.isfinite(values)]
    low, high = value_range(known) if known.size else (0.0, 0.0)
    return (low, high if high > low else low + 1), "Windowed to the values in view."
