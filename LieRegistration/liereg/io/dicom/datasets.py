"""What is left to pydicom: writing files, and text in other alphabets."""

from pathlib import Path

import pydicom
from pydicom.charset import convert_encodings, decode_bytes
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import UID

from ..files import quietly


def save_dataset(path: Path, dataset: Dataset, syntax: str) -> None:
    """Write a complete DICOM file, with pydicom 2 or 3."""
    syntax = UID(syntax)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.file_meta.MediaStorageSOPClassUID = dataset.SOPClassUID
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    if pydicom.__version__.startswith("2."):
        dataset.is_little_endian, dataset.is_implicit_VR = syntax.is_little_endian, syntax.is_implicit_VR
        pydicom.dcmwrite(path, dataset, write_like_original=False)
    else:
        pydicom.dcmwrite(path, dataset, enforce_file_format=True)


def decoded(raw: bytes, charset: str) -> str:
    """Text in a file's SpecificCharacterSet. Files that name none are in UTF-8 or Latin-1."""
    try:
        with quietly():
            return decode_bytes(raw, convert_encodings(charset.split("\\")), set(b"^=\\")) if charset else raw.decode()
    except (ValueError, LookupError):
        return raw.decode("latin-1")
