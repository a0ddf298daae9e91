"""PNG and TIFF files: ITK reads them, and Pillow makes up for the two things that ITK gets wrong."""

import warnings
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ...images.image import Image, check_size
from ...lie.matrices import Array
from ..files import quietly, reading, suffix_of
from .arrays import from_sitk
from .itk_files import for_itk


def read_picture(path: Path) -> Image:
    with reading(path, f"a {suffix_of(path)} image"), for_itk(path) as name:
        if (voxels := _checked_grey_with_alpha(name)) is not None:
            return Image(voxels)
        reader = sitk.ImageFileReader()
        reader.SetFileName(name)
        reader.SetImageIO("PNGImageIO" if suffix_of(path) == ".png" else "TIFFImageIO")
        reader.ReadImageInformation()
        check_size((*reader.GetSize(), reader.GetNumberOfComponents()), str(path))
        return from_sitk(reader.Execute(), str(path))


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
