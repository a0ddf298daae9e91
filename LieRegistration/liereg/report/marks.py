"""What is drawn over a picture: the structures, the isocentre, the region, and the patient's sides."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont
from scipy import ndimage

from ..assessment.structures import Structure
from ..images.field import dilated
from ..images.region import Region
from ..lie.matrices import Array
from .planes import PIXELS, View, enlarged

TARGET, ISOCENTRE, REGION = "#ffe000", "#ffffff", "#19d3ff"
WATCHED = ("#ff7a1a", "#5cff5c", "#ff6ad5", "#6f9bff", "#ff3b3b", "#00e5b0", "#c08bff", "#d9b38c", "#b5d900", "#ffb3b3")
_ROWS, _COLUMNS = np.indices((PIXELS, PIXELS), sparse=True)


@dataclass(frozen=True, eq=False)
class Contour:
    """A row of the table, with its planned shape."""

    structure: Structure
    shape: Region
    colour: str

    def draw(self, drawing: Picture.Image, planned: View, today: View | None) -> None:
        """Dashed as it was planned, and solid as it lies today."""
        _stroke(drawing, _dashed(_outline(self.shape, planned)), self.colour)
        if today and self.structure.offset is not None:
            _stroke(drawing, _outline(self.shape, today, self.structure), self.colour)


@dataclass(frozen=True, eq=False)
class Marks:
    """All in the fixed image's space."""

    contours: Sequence[Contour] = ()
    isocentre: Array | None = None
    region: Region | None = None

    def drawing(self, view: View, with_today: bool = False) -> Picture.Image:
        """Transparent, but for the marks."""
        drawing = Picture.new("RGBA", (PIXELS, PIXELS))
        if self.region:
            _stroke(drawing, _outline(self.region, view), REGION)
        for contour in reversed(self.contours):  # the target on top
            contour.draw(drawing, view, view if with_today else None)
        if len(view.centre) == 3:
            if self.isocentre is not None:
                _stroke(drawing, _cross(self.isocentre, view), ISOCENTRE)
            _label_sides(drawing, view)
        return drawing


def marked(pixels: Array, drawing: Picture.Image) -> Picture.Image:
    picture = Picture.fromarray(pixels).convert("RGB")
    picture.paste(drawing, mask=drawing)
    return picture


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
    for paint, where in (("#00000090", dilated(pixels)), (colour, pixels)):
        drawing.paste(paint, mask=Picture.fromarray(where))


def _dashed(pixels: Array) -> Array:
    """Cut by a chessboard, which an outline crosses whichever way it runs."""
    return np.asarray(pixels & ((_ROWS // 7 + _COLUMNS // 7) % 2 == 0))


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
