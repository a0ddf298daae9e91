"""Masks, whatever holds them: a label map, a `.seg.nrrd`, a DICOM segmentation or an RTSTRUCT."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ..errors import InputError
from ..images.image import Image
from .dicom.folders import headers_in, modality_of
from .dicom.slices import holds_slices
from .files import existing
from .scan import PathLike, Scan
from .shapes.labels import all_labels, chosen_labels, label_mask, label_names, which_segment
from .structures import read_structure, structure_names
from .volumes import as_image, is_image_file, read_scan


def read_mask(path: Image | sitk.Image | PathLike, name: str | None = None, scan: Scan | None = None) -> Scan:
    """One structure of a file or an image, as an image of 0 and 1, with notes.

    `name` is the structure's, or in a label map a label, several as in "1+2", or "all". Without it, a file that
    leaves a choice raises `Ambiguous`. `scan` is the one that it was drawn on, which an RTSTRUCT needs.
    """
    if not isinstance(path, str | os.PathLike):
        return chosen_labels(Scan(as_image(path), "The mask"), name)
    source = existing(path)
    if is_image_file(source):
        return label_mask(source, name)
    if not (modalities := _structure_modalities(source)):
        return chosen_labels(read_scan(source), name)  # a mask saved as a series of images
    if name is None:
        names = mask_names(source)
        if len(names) != 1:
            raise which_segment(source.name, None, names, len(names))
        name = names[0]
    if scan is None and "RTSTRUCT" in modalities:
        raise InputError(f"{path} holds contours, which need their scan. Use read_structure(name, scan, path).")
    return Scan(read_structure(name, scan or Scan(Image(np.zeros((1, 1, 1))), ""), source), source.name)


def mask_names(path: PathLike) -> list[str]:
    """What can be chosen in a file."""
    source = existing(path)
    return structure_names(None, source) if _structure_modalities(source) else label_names(source)


def region_mask(source: Image | sitk.Image | PathLike, name: str | None = None, scan: Scan | None = None) -> Scan:
    """As `read_mask`, but unless a part is named, a region is whatever is not 0 in an image whose background is."""
    if name is None:
        with suppress(InputError):  # contours, layers and DICOM segments are no plain image
            values = read_scan(source) if isinstance(source, str | os.PathLike) else Scan(as_image(source), "The mask")
            if region := all_labels(values):
                return region
    return read_mask(source, name, scan)


def as_mask(source: Image | sitk.Image | PathLike, *, is_region: bool = False) -> Image:
    """As `as_image`, for a source that leaves no choice."""
    mask = region_mask(source) if is_region else read_mask(source)
    for note in mask.notes:
        warnings.warn(f"{mask.name}: {note}", stacklevel=2)
    return mask.image


def _structure_modalities(place: Path) -> set[str]:
    """Of a file, or of a folder or zip that holds no scan."""
    headers = [] if is_image_file(place) else list(headers_in([place]))
    return set() if any(map(holds_slices, headers)) else set(map(modality_of, headers)) & {"RTSTRUCT", "SEG"}
