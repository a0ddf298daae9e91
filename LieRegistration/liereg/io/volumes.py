"""Images from and to files."""

import functools
import os
import warnings
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ..errors import InputError
from ..images.image import Image, to_sitk
from ..messages import Note
from .dicom.series import read_dicom
from .dicom.series import read_series as read_series
from .files import existing, suffix_of
from .formats.arrays import are_square, from_sitk
from .formats.itk_files import distance_from_itk, read_with_itk, write_with_itk
from .formats.metaimage import read_metaimage
from .formats.nifti import read_nifti
from .formats.nrrd import read_nrrd
from .formats.pictures import read_picture
from .formats.text import LeftToItk
from .modality import by_its_values
from .output import atomic_write
from .scan import PathLike, Scan

_NIFTI = (".nii", ".nii.gz")
_PICTURES = (".png", ".tif", ".tiff")
_WRITTEN = (".nrrd", ".mha", *_NIFTI, *_PICTURES)
_WITH_TEXT_HEADERS = {".nrrd": read_nrrd, ".nhdr": read_nrrd, ".mha": read_metaimage, ".mhd": read_metaimage}
_READERS = _WITH_TEXT_HEADERS | dict.fromkeys(_NIFTI, read_nifti) | dict.fromkeys(_PICTURES, read_picture)


def as_image(source: Image | sitk.Image | PathLike) -> Image:
    """An image from a `liereg.Image`, a SimpleITK image or a path. A scan's notes become warnings."""
    if isinstance(source, Image):
        return source
    if isinstance(source, sitk.Image):
        scan = by_its_values(Scan(from_sitk(source, "The image"), "The image"))
    elif isinstance(source, str | os.PathLike):
        scan = read_scan(source)
    else:
        raise InputError(
            f"An image must be a path, a SimpleITK image or a liereg.Image, not {type(source).__name__}. "
            "Wrap an array as liereg.Image(voxels, spacing, origin)."
        )
    for note in scan.notes:
        warnings.warn(f"{scan.name}: {note}", stacklevel=2)
    return scan.image


def read_scan(path: PathLike, series: str | int | None = None) -> Scan:
    """Read an image file, a folder, zip or DICOMDIR of DICOM files, or the series that one DICOM file belongs to.

    `series` chooses among several in a folder, by series number, description or UID.
    """
    source = existing(path)
    if not is_image_file(source):
        return read_dicom(source, series)
    if series is not None:
        raise InputError(f"{path} is not DICOM, so there is no series to choose. Leave the series out.")
    image, notes = _read_file(source)
    if image.dimension == 3 and np.array_equal(image.index_to_world, np.eye(4)) and suffix_of(source) not in _PICTURES:
        notes = notes if Note("no_voxel_size") in notes else [Note("no_geometry"), *notes]
    return by_its_values(Scan(image, source.name).noting(*notes))


def is_image_file(path: PathLike) -> bool:
    """Whether it is named as a file of a format other than DICOM."""
    return suffix_of(path) in _READERS and not os.path.isdir(path)


def _read_file(path: Path) -> tuple[Image, list[Note]]:
    """ITK reads what is unfamiliar here. If it would put the rest in another place, that is noted."""
    try:
        image, notes = _READERS[suffix_of(path)](path)
    except LeftToItk as refusal:
        try:
            return read_with_itk(path), []
        except InputError:
            raise refusal from None
    if suffix_of(path) in _WITH_TEXT_HEADERS and (mm := distance_from_itk(path, image)) > image.spacing.min() / 10:
        notes.append(Note("itk_differs", {"mm": mm}))
    return image, notes


def check_volume_format(path: PathLike, grid: Image | None = None, voxel_type: np.dtype | None = None) -> None:
    """Refuse a format that is unknown, or that would lose this grid's geometry or this type's values."""
    suffix = suffix_of(path)
    if suffix not in _WRITTEN:
        raise InputError(f"{path} must end in one of {', '.join(_WRITTEN)}.")
    if grid is None:
        return
    if suffix in _NIFTI and not are_square(grid.direction):
        raise InputError(f"{path} would lose the shear of the fixed image's grid (gantry tilt). Use .nrrd or .mha.")
    if suffix in _PICTURES and not np.array_equal(grid.index_to_world, np.eye(3)):
        raise InputError(f"{path} would lose the image's position and voxel size. Use .nrrd or .mha.")
    holds = ("uint8", "uint16") if suffix == ".png" else ("uint8", "uint16", "int8", "int16", "float32")
    if suffix in _PICTURES and voxel_type is not None and voxel_type.name not in holds:
        raise InputError(f"{path} cannot hold {voxel_type.name} values. Use .nrrd or .mha.")


def write_volume(path: PathLike, image: Image) -> None:
    check_volume_format(path, image, image.voxels.dtype)
    with atomic_write(path) as draft:
        write_with_itk(draft, functools.partial(sitk.WriteImage, to_sitk(image)), _READERS[suffix_of(path)])
