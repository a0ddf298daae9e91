"""The motion map in colour, over the fixed image in grey."""

import itertools
from collections.abc import Sequence

import numpy as np
from PIL import Image as Picture
from PIL import ImageColor

from ..images.image import Image
from .marks import Marks
from .overlay import wide_window
from .planes import PIXELS, View, brightness, values_in

_HATCHED = "repeating-linear-gradient(135deg, #222 0 2px, #999 2px 3px)"
# By the millimetres at which each band begins. They grow warmer, and also differ for a colour-blind reader.
BANDS = {0: "#2c6fbb", 3: "#7fcdbb", 5: "#fee066", 10: "#f58634", 15: "#c9184a"}
SCALE = [(BANDS[low], f"{low} to {high} mm") for low, high in itertools.pairwise(BANDS)]
SCALE += [(BANDS[max(BANDS)], f"over {max(BANDS)} mm"), (_HATCHED, "not measured")]
_OPACITY = 0.62  # the anatomy still shows through
_STRIPES = np.add.outer(np.arange(PIXELS), np.arange(PIXELS)) % 9 < 1


def motion_pictures(fixed: Image, distances: Image, shown: Sequence[View], marks: Marks) -> list[Picture.Image]:
    """What was not measured stays grey and is hatched, so that it cannot pass for tissue that lies still."""
    # For each band, and then for plain and hatched pixels that were not measured, the colour of each grey.
    greys = np.repeat(np.arange(256)[:, None], 3, axis=1)
    tints = [_OPACITY * np.array(ImageColor.getrgb(colour)) + (1 - _OPACITY) * greys for colour in BANDS.values()]
    palette, window = np.array([*tints, 0.7 * greys, np.full_like(greys, 130)], np.uint8), wide_window(fixed)
    pictures = []
    for view in shown:
        moved = values_in(view, distances)
        bands = np.where(np.isnan(moved), len(BANDS) + _STRIPES, np.digitize(moved, list(BANDS)[1:]))
        pictures += [marks.drawn_on(palette[bands, brightness(values_in(view, fixed), window)], view)]
    return pictures
