"""Pictures of a match: the fixed image in magenta, the moving one in green, and so grey where they agree."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont

from ..images.image import Image
from ..images.intensity import air_value, measured_sample
from ..lie.matrices import Array, apply, box_corners
from .marks import Marks
from .planes import PIXELS, View, brightness, own_window, three_planes, values_in

_CT_WINDOW_ABOVE_AIR = (450, 1700)  # from lung to bone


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
    wanted = middle if through is None else np.asarray(through, float)
    # A plane that misses what both scans show says nothing about the match.
    return three_planes(middle, np.where((low <= wanted) & (wanted <= high), wanted, middle), width)


def overlays(
    fixed: Image, moving: Image, pose: Array, shown: Sequence[View], marks: Marks
) -> tuple[list[Picture.Image], list[Picture.Image]]:
    """A picture of each view as the headers place the images, and one in this pose."""
    fixed_window, moving_window, before, after = wide_window(fixed), wide_window(moving), [], []
    for view in shown:
        magenta = brightness(values_in(view, fixed), fixed_window)
        unmoved, moved = (brightness(values_in(view, moving, each), moving_window) for each in (None, pose))
        before += [marks.drawn_on(np.dstack([magenta, unmoved, magenta]), view)]
        after += [marks.drawn_on(np.dstack([magenta, moved, magenta]), view, today=view)]
    return before, after


def before_and_after(
    fixed: Image, moving: Image, moving_to_fixed: Array, through: ArrayLike | None = None
) -> Picture.Image:
    """One sheet: a row as the headers place the images, and a row in this pose."""
    shown, heading = views(fixed, moving, moving_to_fixed, through), 34
    sheet = Picture.new("RGB", (PIXELS * len(shown), 2 * (PIXELS + heading)))
    rows = overlays(fixed, moving, moving_to_fixed, shown, Marks())
    for row, (title, pictures) in enumerate(zip(("Before", "After"), rows, strict=True)):
        top = row * (PIXELS + heading)
        text = f"{title}: fixed in magenta, moving in green"
        ImageDraw.Draw(sheet).text((8, top + 6), text, "white", ImageFont.load_default(18))
        for column, picture in enumerate(pictures):
            sheet.paste(picture, (column * PIXELS, top + heading))
    return sheet


def wide_window(image: Image) -> tuple[float, float]:
    if (air := air_value(image)) is None:
        return own_window(measured_sample(image, 100_000))
    return air + _CT_WINDOW_ABOVE_AIR[0], air + _CT_WINDOW_ABOVE_AIR[1]


def _content_box(image: Image, image_to_fixed: Array) -> tuple[Array, Array]:
    """Opposite corners, in the fixed image's space, around the voxels that are not dark."""
    low, high = wide_window(image)
    strides = np.maximum(np.array(image.size) // 48, 1)
    bright = image.voxels[tuple(slice(None, None, stride) for stride in strides[::-1])] > low + (high - low) / 10
    indices = np.argwhere(bright if bright.any() else ~bright)[:, ::-1] * strides
    box = box_corners(indices.min(axis=0) - strides / 2, indices.max(axis=0) + strides / 2)
    points = apply(image_to_fixed @ image.index_to_world, box)
    return points.min(axis=0), points.max(axis=0)
