"""What is drawn over a picture: the target, the isocentre, the region, and the patient's sides."""

from dataclasses import dataclass

import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont

from ..images.field import bounding_box, dilated
from ..images.image import Image, corners, on_grid
from ..images.region import Box, region_from
from ..lie.matrices import Array, apply, invert, translation
from .planes import PIXELS, View, values_in, within

Shape = Array | Box | Image
TARGET, FOUND, ISOCENTRE, REGION = "#ffe000", "#ff7a1a", "#ffffff", "#19d3ff"
_RING_MM = 6.0  # around a target that is a point
_ROWS, _COLUMNS = np.indices((PIXELS, PIXELS), sparse=True)


@dataclass(frozen=True, eq=False)
class Marks:
    """All in the fixed image's space. Masks are `tidied`."""

    target: Shape | None = None
    isocentre: Array | None = None
    region: Box | Image | None = None

    def drawing(self, view: View) -> Picture.Image:
        """Transparent, but for the marks."""
        drawing = Picture.new("RGBA", (PIXELS, PIXELS))
        for shape, colour in ((self.region, REGION), (self.target, TARGET)):
            if shape is not None:
                stroke(drawing, outline(shape, view), colour)
        if len(view.centre) == 3:
            if self.isocentre is not None:
                stroke(drawing, _cross(self.isocentre, view), ISOCENTRE)
            _label_sides(drawing, view)
        return drawing

    @property
    def legend(self) -> dict[str, str]:
        """Words by colour."""
        region = "Clipbox" if isinstance(self.region, Box) else "Region"
        marks = ((self.target, TARGET, "Target, as planned"), (self.isocentre, ISOCENTRE, "Plan isocentre, projected"))
        return {colour: words for mark, colour, words in (*marks, (self.region, REGION, region)) if mark is not None}


def tidied(mask: Image) -> Image:
    """Ones and zeros, cut down to the ones and a rim."""
    inside = (mask.voxels > 0) | (mask.voxels < 0)  # not NaN
    low, high = bounding_box(inside)
    ones = inside[tuple(map(slice, low[::-1], high[::-1]))].astype(np.uint8)
    return on_grid(np.pad(ones, 1), mask.index_to_world @ translation(low - 1))


def corners_of(shape: Shape) -> Array:
    if isinstance(shape, Box):
        return region_from(shape, 0).corners
    return corners(shape) if isinstance(shape, Image) else shape[None]


def centre_of(shape: Shape) -> Array:
    if isinstance(shape, Image):
        return apply(shape.index_to_world, np.argwhere(shape.voxels).mean(axis=0)[::-1])
    return np.asarray(corners_of(shape).mean(axis=0))


def marked(pixels: Array, drawing: Picture.Image) -> Picture.Image:
    picture = Picture.fromarray(pixels).convert("RGB")
    picture.paste(drawing, mask=drawing)
    return picture


def outline(shape: Shape, view: View) -> Array:
    """The pixels on either side of the shape's edge."""
    if isinstance(shape, Image):
        inside = values_in(view, shape) > 0.5
    elif isinstance(shape, Box):
        inside = within(view.coordinates(invert(shape.frame)), shape.low, shape.high)
    else:
        inside = (view.coordinates(translation(-shape)) ** 2).sum(axis=0) < _RING_MM**2
    return dilated(inside) & dilated(~inside)


def stroke(drawing: Picture.Image, pixels: Array, colour: str) -> None:
    """With a dark rim, so that it shows on any ground."""
    for paint, where in (("#00000090", dilated(pixels)), (colour, pixels)):
        drawing.paste(paint, mask=Picture.fromarray(where))


def dashed(pixels: Array) -> Array:
    """Cut by rays from the outline's middle."""
    rows, columns = np.nonzero(pixels)
    kept = pixels.copy()
    if rows.size:
        angles = np.arctan2(rows - rows.mean(), columns - columns.mean())
        kept[rows, columns] = np.sin(max(8, rows.size // 36) * angles) > -0.3
    return kept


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
