"""Pictures of a match: the fixed image in magenta, the moving one in green, and so grey where they agree."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont
from scipy import ndimage

from ..images.image import Image
from ..images.intensity import air_value, thinned, value_range
from ..lie.matrices import Array, apply, box_corners, invert

PIXELS = 360
_CT_WINDOW_ABOVE_AIR = (450, 1700)
_X, _Y, _Z = np.eye(3)
# The directions of a picture's right and down, as radiologists view them.
_PLANES = {"Axial": (_X, _Y), "Coronal": (_X, -_Z), "Sagittal": (_Y, -_Z)}


@dataclass(frozen=True, eq=False)
class View:
    """A square of the fixed image's space."""

    name: str
    centre: Array
    right: Array
    down: Array
    width: float

    @property
    def caption(self) -> str:
        if self.name not in _PLANES:
            return f"{self.name}, {self.width:.0f} mm wide"
        axis = int(np.abs(np.cross(self.right, self.down)).argmax())
        return f"{self.name} at {'xyz'[axis]} = {round(self.centre[axis])} mm, {self.width:.0f} mm wide"


def views(fixed: Image, moving: Image, moving_to_fixed: Array, through: ArrayLike | None = None) -> list[View]:
    """Three planes that frame what both images show, or a single slice's own plane."""
    low, high = _content_box(fixed, np.eye(fixed.dimension + 1))
    moving_low, moving_high = _content_box(moving, moving_to_fixed)
    if (np.maximum(low, moving_low) < np.minimum(high, moving_high)).all():
        low, high = np.maximum(low, moving_low), np.minimum(high, moving_high)
    middle, width = (low + high) / 2, 1.15 * float((high - low).max())
    if fixed.dimension == 2 or 1 in fixed.size:
        right, down = fixed.direction.T[np.sort(np.argsort(fixed.size)[-2:])]
        in_plane = np.column_stack([right, down])
        centre = fixed.centre + in_plane @ np.linalg.pinv(in_plane) @ (middle - fixed.centre)
        return [View("Slice", centre, right, down, width)]
    offset = np.zeros(3) if through is None else np.asarray(through, float) - middle
    return [
        View(name, middle + offset * np.abs(np.cross(right, down)), right, down, width)
        for name, (right, down) in _PLANES.items()
    ]


def overlays(fixed: Image, moving: Image, moving_to_fixed: Array, shown: Sequence[View]) -> list[Picture.Image]:
    """One picture for each view, with the moving image in this pose."""
    fixed_window, moving_window = _window(fixed), _window(moving)
    pictures = []
    for view in shown:
        ticks = ((np.arange(PIXELS) + 0.5) / PIXELS - 0.5) * view.width
        points = view.centre + ticks[:, None, None] * view.down + ticks[None, :, None] * view.right
        magenta = _brightness(fixed, points, fixed_window)
        green = _brightness(moving, apply(invert(moving_to_fixed), points), moving_window)
        picture = Picture.fromarray(np.dstack([magenta, green, magenta]))
        if fixed.dimension == 3:
            _label_sides(picture, view)
        pictures.append(picture)
    return pictures


def before_and_after(
    fixed: Image, moving: Image, moving_to_fixed: Array, through: ArrayLike | None = None
) -> Picture.Image:
    """One sheet: a row as the headers place the images, and a row in this pose."""
    shown, heading = views(fixed, moving, moving_to_fixed, through), 34
    sheet = Picture.new("RGB", (PIXELS * len(shown), 2 * (PIXELS + heading)))
    for row, (title, pose) in enumerate((("Before", np.eye(fixed.dimension + 1)), ("After", moving_to_fixed))):
        top = row * (PIXELS + heading)
        text = f"{title}: fixed in magenta, moving in green"
        ImageDraw.Draw(sheet).text((8, top + 6), text, "white", ImageFont.load_default(18))
        for column, picture in enumerate(overlays(fixed, moving, pose, shown)):
            sheet.paste(picture, (column * PIXELS, top + heading))
    return sheet


def png_bytes(picture: Picture.Image) -> bytes:
    buffer = io.BytesIO()
    picture.save(buffer, "PNG")
    return buffer.getvalue()


def _window(image: Image) -> tuple[float, float]:
    air = air_value(image)
    if air is not None:
        return air + _CT_WINDOW_ABOVE_AIR[0], air + _CT_WINDOW_ABOVE_AIR[1]
    values = thinned(image.voxels, 100_000).astype(float)
    low, high = value_range(values[np.isfinite(values)]) if np.isfinite(values).any() else (0, 0)
    return low, high if high > low else low + 1


def _content_box(image: Image, image_to_fixed: Array) -> tuple[Array, Array]:
    """Opposite corners, in the fixed image's space, around the voxels that are not dark."""
    low, high = _window(image)
    strides = np.maximum(np.array(image.size) // 48, 1)
    bright = image.voxels[tuple(slice(None, None, stride) for stride in strides[::-1])] > low + (high - low) / 10
    indices = np.argwhere(bright if bright.any() else ~bright)[:, ::-1] * strides
    box = box_corners(indices.min(axis=0) - strides / 2, indices.max(axis=0) + strides / 2)
    points = apply(image_to_fixed @ image.index_to_world, box)
    return points.min(axis=0), points.max(axis=0)


def _brightness(image: Image, points: Array, window: tuple[float, float]) -> Array:
    indices = apply(invert(image.index_to_world), points)
    inside = ((indices >= -0.5) & (indices <= np.array(image.size) - 0.5)).all(axis=-1)
    voxels = image.voxels.astype(np.float32) if image.voxels.dtype == np.float16 else image.voxels
    values = ndimage.map_coordinates(voxels, np.moveaxis(indices, -1, 0)[::-1], float, order=1, mode="nearest")
    level = np.nan_to_num((values - window[0]) / (window[1] - window[0]))
    return np.rint(255 * np.clip(level, 0, 1) * inside).astype(np.uint8)


def _label_sides(picture: Picture.Image, view: View) -> None:
    draw, middle, edge = ImageDraw.Draw(picture), PIXELS / 2, 11
    places = ((PIXELS - edge, middle), (edge, middle), (middle, PIXELS - edge), (middle, edge))
    for place, toward in zip(places, (view.right, -view.right, view.down, -view.down), strict=True):
        axis = int(np.abs(toward).argmax())
        letter = ("LPS" if toward[axis] > 0 else "RAI")[axis]
        draw.text(place, letter, "yellow", ImageFont.load_default(14), "mm", stroke_width=2, stroke_fill="black")
