"""The stored values of a DICOM file."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...lie.matrices import Array
from ..files import quietly, reading
from ..formats.archives import open_file
from ..formats.arrays import grey
from ..formats.itk_files import scratch_folder
from .headers import EXPLICIT, IMPLICIT, Header
from .slices import frame_count

if TYPE_CHECKING:
    from pydicom import Dataset

_MULTI_FRAME_CAPTURE = "1.2.840.10008.5.1.4.1.1.7.3"
_PIXEL_ATTRIBUTES = (
    *("Rows", "Columns", "NumberOfFrames", "SamplesPerPixel", "PhotometricInterpretation", "PlanarConfiguration"),
    *("BitsAllocated", "BitsStored", "HighBit", "PixelRepresentation", "PixelData"),
)


def is_plain(header: Header) -> bool:
    """Whether the pixels are uncompressed 16-bit grey, as nearly all scans are."""
    layout = header.binary("SamplesPerPixel"), header.binary("BitsAllocated")
    return layout == (1, 16) and header.syntax in (IMPLICIT, EXPLICIT)


def stored_frames(header: Header) -> Array:
    """The values before any rescale, indexed [frame, row, column]."""
    with reading(header.path, "a DICOM image"):
        shape = (frame_count(header), int(header.binary("Rows")), int(header.binary("Columns")))
        values = _plain(header, shape) if is_plain(header) else _decoded(header, shape)
        unused = int(header.binary("BitsAllocated") - (header.binary("BitsStored") or header.binary("BitsAllocated")))
        if unused > 0 and values.dtype.kind in "iu":
            values = (values << unused) >> unused  # clears the spare bits, or extends the sign
        return values


def _plain(header: Header, shape: tuple[int, ...]) -> Array:
    length, start = 2 * math.prod(shape), header.pixels_at or 0
    with open_file(header.path) as (file, size):
        stated = int.from_bytes(file.read(start)[-4:], "little")
        if not length <= stated <= size - start:
            raise EOFError
        if stated >= length + 2 * min(shape[1:]):
            raise InputError(f"{header.path} has more pixels than its Rows and Columns say. Export it again.")
        data = file.read(length)
        file.read(2**16)  # a zip verifies its checksum on reaching the end
    return np.frombuffer(data, "<i2" if header.binary("PixelRepresentation") else "<u2").reshape(shape)


def _decoded(header: Header, shape: tuple[int, ...]) -> Array:
    import pydicom  # slow to import, and seldom needed

    with quietly(), open_file(header.path) as (file, _):
        dataset = pydicom.dcmread(file, force=True)
        syntax = dataset.file_meta.TransferSyntaxUID = pydicom.uid.UID(header.syntax)
        if not syntax.is_transfer_syntax:
            raise InputError(f"{header.path} is in a private encoding ({syntax}). Export it uncompressed.")
        if syntax.is_compressed and "PixelData" not in dataset:
            raise EOFError
        values = _decompressed(dataset, header.path) if syntax.is_compressed else dataset.pixel_array
    return grey(values.reshape(*shape, -1), str(header.path))


def _decompressed(dataset: "Dataset", path: Path) -> Array:
    """Decode with the GDCM inside SimpleITK, as pydicom alone has no lossless JPEG or JPEG-LS.

    GDCM gets a copy with nothing but pixels: it would otherwise apply one rescale to all frames.
    """
    from pydicom import Dataset

    from .datasets import save_dataset

    bare = Dataset()
    for keyword in _PIXEL_ATTRIBUTES:
        if keyword in dataset:
            bare.add(dataset[keyword])
    if bare.SamplesPerPixel == 1:
        bare.PhotometricInterpretation = "MONOCHROME2"  # or ITK inverts the values
    bare.SOPClassUID, bare.SOPInstanceUID = _MULTI_FRAME_CAPTURE, "1.2.3"
    syntax = dataset.file_meta.TransferSyntaxUID
    with scratch_folder() as scratch:
        save_dataset(scratch / "pixels.dcm", bare, syntax)
        try:
            return sitk.GetArrayFromImage(sitk.ReadImage(str(scratch / "pixels.dcm"), imageIO="GDCMImageIO"))
        except RuntimeError as error:
            raise InputError(f"{path} cannot be decompressed ({syntax.name}). Export it uncompressed.") from error
