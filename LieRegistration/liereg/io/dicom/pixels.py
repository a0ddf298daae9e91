"""The stored values of a DICOM file."""

import math
import struct

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...lie.matrices import Array
from ..files import quietly, reading
from ..formats.archives import open_file
from ..formats.arrays import grey
from ..formats.itk_files import scratch_folder
from .headers import EXPLICIT, IMPLICIT, UNCOMPRESSED, Header, whole_fragments
from .slices import frame_count
from .tags import TAGS

_MULTI_FRAME_CAPTURE = "1.2.840.10008.5.1.4.1.1.7.3"
_ENCAPSULATED_PIXELS = b"\xe0\x7f\x10\0OB\0\0\xff\xff\xff\xff"
_LAYOUT = (
    "SamplesPerPixel",
    "PlanarConfiguration",
    "Rows",
    "Columns",
    "BitsAllocated",
    "BitsStored",
    "HighBit",
    "PixelRepresentation",
)


def stored_frames(header: Header) -> Array:
    """The values before any rescale, indexed [frame, row, column]."""
    with reading(header.path, "a DICOM image"):
        shape = (frame_count(header), int(header.binary("Rows")), int(header.binary("Columns")))
        depth = header.binary("SamplesPerPixel"), header.binary("BitsAllocated")
        if header.syntax in (IMPLICIT, EXPLICIT) and depth == (1, 16):  # as nearly all scans are
            values = _plain(header, shape)
        else:
            values = _uncommon(header) if header.syntax in UNCOMPRESSED else _decompressed(header)
            values = grey(values.reshape(*shape, -1), str(header.path))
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
        data = file.read(length)
        spare = file.read(2**16)[: stated - length]  # a zip verifies its checksum on reaching the end
    if len(spare) >= 2 * min(shape[1:]) and (len(spare) >= 512 or any(spare)):  # or it is padding
        raise InputError(f"{header.path} has more pixels than its Rows and Columns say. Export it again.")
    return np.frombuffer(data, "<i2" if header.binary("PixelRepresentation") else "<u2").reshape(shape)


def _uncommon(header: Header) -> Array:
    """Uncompressed pixels of another depth, order or colour."""
    import pydicom  # slow to import, and seldom needed

    with quietly(), open_file(header.path) as (file, _):
        dataset = pydicom.dcmread(file, force=True)
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.UID(header.syntax)
        return dataset.pixel_array


def _decompressed(header: Header) -> Array:
    """Decode with the GDCM inside SimpleITK, as pydicom alone has no lossless JPEG or JPEG-LS.

    GDCM gets a copy with nothing but pixels: it would otherwise apply one rescale to all frames.
    """
    with open_file(header.path) as (file, _):
        file.seek(header.pixels_at or 0)
        fragments = whole_fragments(file.read())
    colours = header.text("PhotometricInterpretation") if header.binary("SamplesPerPixel") > 1 else "MONOCHROME2"
    meta = _element("MediaStorageSOPClassUID", "UI", _MULTI_FRAME_CAPTURE)
    meta += _element("TransferSyntaxUID", "UI", header.syntax)
    elements = {
        "SOPClassUID": ("UI", _MULTI_FRAME_CAPTURE),
        "PhotometricInterpretation": ("CS", colours),  # ITK would invert MONOCHROME1
        "NumberOfFrames": ("IS", str(frame_count(header))),
    } | {keyword: ("US", int(header.binary(keyword))) for keyword in _LAYOUT if keyword in header}
    with scratch_folder() as scratch:
        with (scratch / "pixels.dcm").open("wb") as copy:
            copy.write(bytes(128) + b"DICM" + struct.pack("<HH2sHI", 2, 0, b"UL", 4, len(meta)) + meta)
            copy.writelines(_element(keyword, *elements[keyword]) for keyword in sorted(elements, key=TAGS.__getitem__))
            copy.writelines([_ENCAPSULATED_PIXELS, fragments])
        try:
            return sitk.GetArrayFromImage(sitk.ReadImage(str(scratch / "pixels.dcm"), imageIO="GDCMImageIO"))
        except RuntimeError as error:
            cause = f"transfer syntax {header.syntax}"
            raise InputError(f"{header.path} cannot be decompressed ({cause}). Export it uncompressed.") from error


def _element(keyword: str, vr: str, value: object) -> bytes:
    raw = struct.pack("<H", value) if vr == "US" else str(value).encode()
    raw += (b"\0" if vr == "UI" else b" ") * (len(raw) % 2)
    return struct.pack("<HH2sH", *divmod(TAGS[keyword], 2**16), vr.encode(), len(raw)) + raw
