"""Where each slice of a DICOM file lies, whether the file holds one or many."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydicom import uid

from ...errors import InputError
from ...lie.matrices import Array
from ..files import reading
from .datasets import DicomFile, items, sop_class, text

# Objects with pixels that are no scan of the patient.
_NOT_SCANS = ("RTDOSE", "RTIMAGE", "SEG")
_PLACED = (uid.CTImageStorage, uid.MRImageStorage, uid.PositronEmissionTomographyImageStorage)


@dataclass(frozen=True, eq=False, kw_only=True)
class Slice:
    file: DicomFile
    frame: int  # within the file
    number: int | None  # the scanner's count of its slices
    shape: tuple[int, int]  # rows, columns
    position: Array  # of the first pixel
    steps: Array  # columns: the move to the next pixel in a row, and to the next row
    thickness: float
    slope: float
    intercept: float


def slices_of(file: DicomFile) -> list[Slice]:
    """Empty for scouts, screen captures, radiotherapy objects and all else that is not part of a scan."""
    header = file.header
    with reading(file.path, "DICOM"):
        if "Columns" not in header:
            announced = uid.UID(text(header.file_meta, "MediaStorageSOPClassUID") or sop_class(header))
            if "Image Storage" in announced.name or len(header) == 0:  # an image that ends before its size
                raise EOFError
            return []
        if text(header, "Modality") in _NOT_SCANS or "LOCALIZER" in text(header, "ImageType").upper():
            return []
        count = int(header.get("NumberOfFrames") or 1)
        if _value(file, 0, "PlanePositionSequence", "ImagePositionPatient") is None:
            if sop_class(header) in _PLACED and "SECONDARY" not in text(header, "ImageType"):
                raise InputError(f"{file.path} has no slice position, so it cannot be placed. Export it again.")
            return []
        if count > 1 and len(items(header, "PerFrameFunctionalGroupsSequence")) != count:
            raise InputError(f"{file.path} does not give the position of each of its frames. Export single slices.")
        return [_slice(file, frame, count) for frame in range(count)]


def _slice(file: DicomFile, frame: int, count: int) -> Slice:
    def numbers(group: str, keyword: str, length: int) -> Array:
        values = np.array(_value(file, frame, group, keyword), float)
        if values.shape != (length,) or not np.isfinite(values).all():
            raise InputError(f"{file.path} has no usable {keyword}, so it cannot be placed. Export it again.")
        return values

    def optional(group: str, keyword: str, default: float) -> float:
        value = _value(file, frame, group, keyword)
        return default if value is None else float(value)

    axes = numbers("PlaneOrientationSequence", "ImageOrientationPatient", 6).reshape(2, 3).T
    between_rows, between_columns = numbers("PixelMeasuresSequence", "PixelSpacing", 2)
    if np.abs(axes.T @ axes - np.eye(2)).max() > 0.02 or min(between_rows, between_columns) <= 0:
        raise InputError(f"{file.path} has an impossible orientation or pixel spacing. Export it again.")
    number = text(file.header, "InstanceNumber")
    return Slice(
        file=file,
        frame=frame,
        number=int(number) if count == 1 and number.isdigit() else None,
        shape=(int(file.header.Rows), int(file.header.Columns)),
        position=numbers("PlanePositionSequence", "ImagePositionPatient", 3),
        steps=axes / np.linalg.norm(axes, axis=0) * [between_columns, between_rows],
        thickness=abs(optional("PixelMeasuresSequence", "SliceThickness", 1.0)) or 1.0,
        slope=optional("PixelValueTransformationSequence", "RescaleSlope", 1.0),
        intercept=optional("PixelValueTransformationSequence", "RescaleIntercept", 0.0),
    )


def _value(file: DicomFile, frame: int, group: str, keyword: str) -> Any:
    """An enhanced file keeps an attribute with the frame or with all frames; a classic one at the top."""
    header = file.header
    own = header.get("PerFrameFunctionalGroupsSequence")
    holders = [*([own[frame]] if own else []), *items(header, "SharedFunctionalGroupsSequence")]
    for dataset in [*(item for holder in holders for item in items(holder, group)), header]:
        if dataset.get(keyword) not in (None, ""):
            return dataset.get(keyword)
    return None
