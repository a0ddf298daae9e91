"""The motion map in colour, over the fixed image in grey."""

from collections.abc import Sequence

import numpy as np
from PIL import Image as Picture
from PIL import ImageColor

from ..images.image import Image
from .marks import Marks, marked
from .overlay import wide_window
from .planes import PIXELS, View, brightness, values_in

# By the millimetres at which each band begins. They grow warmer, and also differ for a colour-blind reader.
BANDS = {0: "#2c6fbb", 3: "#7fcdbb", 5: "#fee066", 10: "#f58634", 15: "#c9184a"}
_OPACITY = 0.62
_STRIPES = np.add.outer(np.arange(PIXELS), np.arange(PIXELS)) % 9 < 1


def motion_pictures(fixed: Image, distances: Image, shown: Sequence[View], marks: Marks) -> list[Picture.Image]:
    """What was not measured stays grey and is hatched, so that it cannot pass for tissue that lies still."""
    window, palette = wide_window(fixed), np.array([ImageColor.getrgb(colour) for colour in BANDS.values()])
    pictures = []
    for view in shown:
        grey, moved = brightness(values_in(view, fixed), window)[..., None], values_in(view, distances)
        colours = palette[np.digitize(np.nan_to_num(moved), list(BANDS)[1:])]
        hatched = np.where(_STRIPES[..., None], 130, 0.7 * grey)
        pixels = np.where(np.isnan(moved)[..., None], hatched, _OPACITY * colours + (1 - _OPACITY) * grey)
        pictures += [marked(pixels.astype(np.uint8), marks.drawing(view))]
    return pictures
