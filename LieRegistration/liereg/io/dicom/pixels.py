"""The stored values of a DICOM file."""

import io
import math
from contextlib import suppress

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...images.image import check_size
from ...lie.matrices import Array
from ..files import quietly, reading
from ..formats.arrays import check_surplus, grey
from ..formats.itk_files import scratch_folder
from .datasets import dataset_of, save_dataset
from .headers import EXPLICIT, IMPLICIT, STORAGE, UNCOMPRESSED, Header, Pixels
from .slices import frame_count

_MULTI_FRAME_CAPTURE = f"{STORAGE}7.3"
_LAYOUT = ("SamplesPerPixel", "PlanarConfiguration", "Rows", "Columns", "PixelRepresentation")
_BITS = ("BitsAllocated", "BitsStored", "HighBit")


def stored_frames(header: Header) -> Array:
    """The values before any rescale, indexed [frame, row, column]."""
    with reading(header.path, "a DICOM image"):
        shape, pixels = _shape(header), header.pixels
        if pixels is None:
            raise EOFError
        check_size(shape, str(header.path))
        # Whatever follows stays unread. Compression may enlarge pixels, and a zip verifies its checksum at the end.
        data = memoryview(header.first_bytes(pixels.start + 3 * _length(header) + 2**18)[0])[pixels.start :]
        data, bits = data[: pixels.length], int(header.binary("BitsAllocated"))
        if header.syntax in (IMPLICIT, EXPLICIT) and (shape[-1], bits) == (1, 16):  # nearly all scans, so kept quick
            values = np.frombuffer(data, "<i2" if header.binary("PixelRepresentation") else "<u2", math.prod(shape))
        else:
            values = _by_libraries(header, pixels, data)
        values = values.reshape(shape)
        if surplus_of(header) and bits >= 8:
            too_many = f"{header.path} has more pixels than its Rows and Columns say. Export it again."
            check_surplus(values, surplus_of(header), any(data[_length(header) :]), too_many)
        unused = bits - int(header.binary("BitsStored") or bits)
        if unused > 0 and values.dtype.kind in "iu":
            values = (values << unused) >> unused  # clears the spare bits, or extends the sign
        return grey(values, str(header.path))


def surplus_of(header: Header) -> int:
    """How many bytes follow the last pixel, beyond the one that makes their number even."""
    stated = header.pixels.length if header.pixels and header.syntax in UNCOMPRESSED else 0
    return stated - _length(header) if stated > _length(header) + 1 else 0


def _shape(header: Header) -> tuple[int, ...]:
    return frame_count(header), *(int(header.binary(keyword)) or 1 for keyword in ("Rows", "Columns", _LAYOUT[0]))


def _length(header: Header) -> int:
    return math.ceil(math.prod(_shape(header)) * header.binary("BitsAllocated") / 8)


def _by_libraries(header: Header, pixels: Pixels, data: memoryview) -> Array:
    """The GDCM inside SimpleITK decompresses, as pydicom alone has no lossless JPEG or JPEG-LS. pydicom does the rest.

    They get nothing but the pixels, or GDCM would apply one rescale to all frames.
    """
    from pydicom import DataElement, fileutil, tag

    layout = {keyword: int(header.binary(keyword)) for keyword in (*_LAYOUT, *_BITS) if keyword in header}
    bare = dataset_of(**layout, NumberOfFrames=frame_count(header))
    in_colour = header.binary("SamplesPerPixel") > 1  # ITK would invert MONOCHROME1
    bare.PhotometricInterpretation = header.text("PhotometricInterpretation") if in_colour else "MONOCHROME2"
    bare.SOPClassUID, bare.SOPInstanceUID = _MULTI_FRAME_CAPTURE, "1.2"
    if header.syntax in UNCOMPRESSED:
        bare.add_new(pixels.tag, pixels.vr, bytes(data[: _length(header) + _length(header) % 2]))
    else:
        fragments = fileutil.read_undefined_length_value(io.BytesIO(data), True, tag.SequenceDelimiterTag)
        bare.add(DataElement(pixels.tag, "OB", fragments, is_undefined_length=True))
        with scratch_folder() as scratch, suppress(RuntimeError, ValueError):
            save_dataset(scratch / "pixels.dcm", bare, header.syntax)
            return sitk.GetArrayFromImage(sitk.ReadImage(str(scratch / "pixels.dcm"), imageIO="GDCMImageIO"))
    bare.ensure_file_meta()
    bare.file_meta.TransferSyntaxUID = header.syntax
    try:
        with quietly():
            return bare.pixel_array
    except (RuntimeError, OSError) as error:
        cause = f"transfer syntax {header.syntax}"
        raise InputError(f"{header.path} cannot be decompressed ({cause}). Export it uncompressed.") from error
