"""Finding DICOM files and reading their headers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pydicom
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import UID, ImplicitVRLittleEndian

from ..files import existing, reading
from ..scan import PathLike


@dataclass(frozen=True, eq=False)
class DicomFile:
    path: Path
    header: Dataset


def is_dicom(path: Path) -> bool:
    """By content, since names say nothing. Old files have no preamble and begin at their first element."""
    with reading(path, "DICOM"), path.open("rb") as file:
        start = file.read(132)
    return start[128:] == b"DICM" or (len(start) == 132 and start[:2] in (b"\2\0", b"\x08\0") and start[3] == 0)


def read_dataset(path: Path, *, pixels: bool = False) -> Dataset:
    with reading(path, "DICOM"):
        dataset = pydicom.dcmread(path, force=True, stop_before_pixels=not pixels)
        if "TransferSyntaxUID" not in dataset.file_meta:
            dataset.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
        return dataset


def save_dataset(path: Path, dataset: Dataset, syntax: UID) -> None:
    """Write a complete DICOM file, with pydicom 2 or 3."""
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.file_meta.MediaStorageSOPClassUID = dataset.SOPClassUID
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    if pydicom.__version__.startswith("2."):
        dataset.is_little_endian, dataset.is_implicit_VR = syntax.is_little_endian, syntax.is_implicit_VR
        pydicom.dcmwrite(path, dataset, write_like_original=False)
    else:
        pydicom.dcmwrite(path, dataset, enforce_file_format=True)


def check_complete(path: Path, dataset: Dataset) -> None:
    """pydicom returns what there is of a truncated object, such as a plan without its last beams."""
    with reading(path, "DICOM"):
        last: Any = dataset.get_item(max(dataset.keys()))
        if last.is_raw and last.length != 0xFFFFFFFF and len(last.value or b"") < last.length:
            raise EOFError


def dicom_files(folder: Path, *, recursive: bool = False) -> list[DicomFile]:
    with reading(folder, "a folder"):
        paths = sorted(folder.rglob("*") if recursive else folder.iterdir())
        paths = [path for path in paths if path.is_file() and not path.name.startswith("._")]
    return [DicomFile(path, read_dataset(path)) for path in paths if is_dicom(path)]


def objects_of(modalities: tuple[str, ...], places: Iterable[PathLike]) -> Iterator[DicomFile]:
    """The objects of these modalities among some files and folders."""
    for place in dict.fromkeys(existing(place).resolve() for place in places):
        if place.is_dir():
            files = dicom_files(place)
        else:
            files = [DicomFile(place, read_dataset(place))] if is_dicom(place) else []
        for file in files:
            if text(file.header, "Modality") in modalities:
                check_complete(file.path, file.header)
                yield file


def text(dataset: Dataset, keyword: str) -> str:
    value = dataset.get(keyword)
    return "" if value is None else str(value).strip()


def items(dataset: Dataset, *keywords: str) -> list[Dataset]:
    """The items at the end of a chain of nested sequences, any of which may be absent."""
    found = [dataset]
    for keyword in keywords:
        found = [item for parent in found for item in parent.get(keyword) or ()]
    return found


def sop_class(dataset: Dataset) -> UID:
    return UID(text(dataset, "SOPClassUID") or text(dataset.file_meta, "MediaStorageSOPClassUID"))
