"""What is drawn over a picture: the structures, the isocentre, the region, and the patient's sides."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont
from scipy import ndimage

from ..assessment.structures import Structure
from ..images.field import dilated
from ..images.region import Region
from ..lie.matrices import Array
from .planes import PIXELS, View, enlarged

TARGET_COLOUR = "#ffe000"
ISOCENTRE_COLOUR = "#ffffff"
REGION_COLOUR = "#19d3ff"
PALETTE = ("#ff7a1a", "#5cff5c", "#ff6ad5", "#6f9bff", "#ff3b3b", "#00e5b0", "#c08bff", "#d9b38c", "#b5d900", "#ffb3b3")
_ROWS, _COLUMNS = np.indices((PIXELS, PIXELS), sparse=True)
_DASHES = (_ROWS // 7 + _COLUMNS // 7) % 2 == 0  # a chessboard, which an outline crosses whichever way it runs


class Contour(NamedTuple):
    """A row of the table, with its planned shape."""

    structure: Structure
    shape: Region
    colour: str


@dataclass(frozen=True, eq=False)
class Marks:
    """All in the fixed image's space."""

    contours: Sequence[Contour] = ()
    isocentre: Array | None = None
    region: Region | None = None

    def drawn_on(self, pixels: Array, planned: View, today: View | None = None) -> Picture.Image:
        """Structures are dashed as they were planned, and solid as they lie today. `today` is the pixels' own view."""
        drawing, view = Picture.fromarray(pixels).convert("RGB"), today or planned
        if self.region:
            _stroke(drawing, _outline(self.region, view), REGION_COLOUR)
        for structure, shape, colour in reversed(self.contours):  # the target on top
            _stroke(drawing, _outline(shape, planned) & _DASHES, colour)
            if today and structure.offset is not None:
                _stroke(drawing, _outline(shape, today, structure), colour)
        if len(view.centre) == 3:
            if self.isocentre is not None:
                _stroke(drawing, _cross(self.isocentre, view), ISOCENTRE_COLOUR)
            _label_sides(drawing, view)
        return drawing


def _outline(shape: Region, view: View, carried_by: Structure | None = None) -> Array:
    """The pixels on either side of the shape's edge."""
    points = np.moveaxis(view.coordinates(np.eye(len(view.centre) + 1), PIXELS // 2), 0, -1)
    reach = 2 * (carried_by.worst_mm or 0) if carried_by else 0
    near = ((points >= shape.corners.min(axis=0) - reach) & (points <= shape.corners.max(axis=0) + reach)).all(axis=-1)
    if not near.any():
        return np.zeros((PIXELS, PIXELS), bool)
    share = np.zeros(near.shape, np.float32)
    share[near] = shape.contains(carried_by.traced_back(points[near]) if carried_by else points[near])
    share = enlarged(ndimage.gaussian_filter(share, 1))  # rounds the steps of a mask's voxels
    inside = share > share.max() / 2
    return dilated(inside) & dilated(~inside)


def _stroke(drawing: Picture.Image, pixels: Array, colour: str) -> None:
    """With a dark rim, so that it shows on any ground."""
    drawing.paste("black", mask=Picture.fromarray(dilated(pixels) * np.uint8(144)))
    drawing.paste(colour, mask=Picture.fromarray(pixels))


def _cross(point: Array, view: View) -> Array:
    """Open in the middle, where a marker may lie."""
    column, row = view.pixel_of(point)
    across, down = np.abs(_COLUMNS - column), np.abs(_ROWS - row)
    return np.asarray((across < 1) & (np.abs(down - 10) < 5) | (down < 1) & (np.abs(across - 10) < 5))


def _label_sides(drawing: Picture.Image, view: View) -> None:
    draw, middle, edge, font = ImageDraw.Draw(drawing), PIXELS / 2, 12, ImageFont.load_default(18)
    places = ((PIXELS - edge, middle), (edge, middle), (middle, PIXELS - edge), (middle, edge))
    for place, toward in zip(places, (view.right, -view.right, view.down, -view.down), strict=True):
        axis = int(np.abs(toward).argmax())
        letter = ("LPS" if toward[axis] > 0 else "RAI")[axis]
        draw.text(place, letter, "white", font, "mm", stroke_width=2, stroke_fill="black")
