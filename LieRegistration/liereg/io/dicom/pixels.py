"""The stored values of a DICOM file."""

import tempfile
from pathlib import Path

import SimpleITK as sitk
from pydicom.dataset import Dataset
from pydicom.uid import UID, generate_uid

from ...errors import InputError
from ...lie.matrices import Array
from ..files import itk_path, reading
from ..formats.arrays import grey
from .datasets import read_dataset, save_dataset

_MULTI_FRAME_CAPTURE = UID("1.2.840.10008.5.1.4.1.1.7.3")
_PIXEL_ATTRIBUTES = (
    *("Rows", "Columns", "NumberOfFrames", "SamplesPerPixel", "PhotometricInterpretation", "PlanarConfiguration"),
    *("BitsAllocated", "BitsStored", "HighBit", "PixelRepresentation", "PixelData"),
)


def stored_frames(path: Path) -> Array:
    """The values before any rescale, indexed [frame, row, column]."""
    dataset = read_dataset(path, pixels=True)
    with reading(path, "a DICOM image"):
        shape = (int(dataset.get("NumberOfFrames") or 1), dataset.Rows, dataset.Columns, dataset.SamplesPerPixel)
        if not dataset.file_meta.TransferSyntaxUID.is_compressed:
            values = dataset.pixel_array
        elif "PixelData" in dataset:
            values = _decompressed(dataset, path)
        else:
            raise EOFError
        unused = dataset.BitsAllocated - dataset.get("BitsStored", dataset.BitsAllocated)
        if unused and values.dtype.kind in "iu":
            values = (values << unused) >> unused  # pydicom 2 neither clears the spare bits nor extends the sign
        return grey(values.reshape(shape), str(path))


def _decompressed(dataset: Dataset, path: Path) -> Array:
    """Decode with the GDCM inside SimpleITK, as pydicom alone has no lossless JPEG or JPEG-LS.

    GDCM gets a copy with nothing but pixels: it would otherwise apply one rescale to all frames.
    """
    bare = Dataset()
    for keyword in _PIXEL_ATTRIBUTES:
        if keyword in dataset:
            bare.add(dataset[keyword])
    if bare.SamplesPerPixel == 1:
        bare.PhotometricInterpretation = "MONOCHROME2"  # or ITK inverts the values
    bare.SOPClassUID, bare.SOPInstanceUID = _MULTI_FRAME_CAPTURE, generate_uid()
    syntax = dataset.file_meta.TransferSyntaxUID
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "pixels.dcm")
        save_dataset(copy, bare, syntax)
        try:
            return sitk.GetArrayFromImage(sitk.ReadImage(itk_path(copy), imageIO="GDCMImageIO"))
        except RuntimeError as error:
            raise InputError(f"{path} cannot be decompressed ({syntax.name}). Export it uncompressed.") from error
