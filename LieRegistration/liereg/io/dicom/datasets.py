"""Writing DICOM files. pydicom is slow to import, so that waits until it is needed."""

from pathlib import Path
from typing import Any


def dataset_of(**values: object) -> Any:
    """A pydicom dataset, from keywords and their values."""
    from pydicom import Dataset

    dataset = Dataset()
    for keyword, value in values.items():
        setattr(dataset, keyword, value)
    return dataset


def save_dataset(path: Path, dataset: Any, syntax: str) -> None:
    """Write a complete DICOM file, with pydicom 2 or 3."""
    import pydicom

    dataset.ensure_file_meta()
    syntax = dataset.file_meta.TransferSyntaxUID = pydicom.uid.UID(syntax)
    if pydicom.__version__.startswith("2."):
        dataset.is_little_endian, dataset.is_implicit_VR = syntax.is_little_endian, syntax.is_implicit_VR
        pydicom.dcmwrite(path, dataset, write_like_original=False)
    else:
        pydicom.dcmwrite(path, dataset, enforce_file_format=True)
