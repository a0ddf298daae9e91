"""PNG and TIFF files: ITK reads them, and Pillow makes up for the two things that ITK gets wrong."""

import warnings
from pathlib import Path

import numpy as np

from ...images.image import Image
from ...lie.matrices import Array
from ...messages import Note
from ..files import quietly, reading, suffix_of
from .itk_files import for_itk, read_with_itk


def read_picture(path: Path) -> tuple[Image, list[Note]]:
    with reading(path, f"a {suffix_of(path)} image"), for_itk(path) as name:
        voxels = _checked_grey_with_alpha(name)
    image = read_with_itk(path) if voxels is None else Image(voxels)
    if image.dimension == 3:
        return image, [Note("picture_stack")]
    pixel = Note("picture_resolution", {"width": float(image.spacing[0]), "height": float(image.spacing[1])})
    return image, [] if np.allclose(image.spacing, 1) else [pixel]


def _checked_grey_with_alpha(path: str) -> Array | None:
    """The grey values of a grey-and-alpha picture, which ITK would interleave; None for any other picture.

    Raises if a stack is truncated, which ITK would take for a shorter one.
    """
    from PIL import Image as Picture  # only pictures need Pillow
    from PIL import ImageSequence, UnidentifiedImageError

    with quietly():
        warnings.filterwarnings("error", "(?i)corrupt|truncated")  # all that Pillow says about a broken page
        try:
            picture = Picture.open(path, formats=("PNG", "TIFF"))
        except (UnidentifiedImageError, Picture.DecompressionBombError):  # ITK knows more types, and larger sizes
            return None
        with picture:
            pages = [np.asarray(page)[..., 0] for page in ImageSequence.Iterator(picture) if page.mode == "LA"]
    return None if not pages else pages[0] if len(pages) == 1 else np.stack(pages)
