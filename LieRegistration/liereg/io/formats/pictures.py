"""The two things that ITK gets wrong in PNG and TIFF files."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image as Picture
from PIL import ImageSequence, UnidentifiedImageError

from ...lie.matrices import Array


def checked_grey_with_alpha(path: Path) -> Array | None:
    """The grey values of a grey-and-alpha picture, which ITK would interleave; None for any other picture.

    Raises if a stack is truncated, which ITK would take for a shorter one.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "(?i)corrupt|truncated")  # all that Pillow says about a broken page
        try:
            picture = Picture.open(path, formats=("PNG", "TIFF"))
        except (UnidentifiedImageError, Picture.DecompressionBombError):  # ITK knows more types, and larger sizes
            return None
        with picture:
            pages = [np.asarray(page)[..., 0] for page in ImageSequence.Iterator(picture) if page.mode == "LA"]
    return None if not pages else pages[0] if len(pages) == 1 else np.stack(pages)
