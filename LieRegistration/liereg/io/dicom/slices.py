"""Where each slice of a DICOM file lies, whether the file holds one or many."""

import functools
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...lie.matrices import Array
from .headers import Header

# Objects with pixels that are no scan of the patient.
_NOT_SCANS = ("RTDOSE", "RTIMAGE", "SEG")
_PLACED = tuple(f"1.2.840.10008.5.1.4.1.1.{kind}" for kind in (2, 4, 128))  # CT, MR and PET images
_ENHANCED = tuple(f"1.2.840.10008.5.1.4.1.1.{kind}" for kind in (2.1, 2.2, 4.1, 4.4, 128.1, 130))


@dataclass(frozen=True, eq=False, kw_only=True)
class Slice:
    header: Header
    frame: int  # within the file
    number: int | None  # the scanner's count of its slices
    shape: tuple[int, int]  # rows, columns
    position: Array  # of the first pixel
    steps: Array  # columns: the move to the next pixel in a row, and to the next row
    thickness: float  # 0 if not stated
    slope: float
    intercept: float

    @property
    def normal(self) -> Array:
        normal = np.cross(*self.steps.T)
        return normal / np.linalg.norm(normal)

    @property
    def pixel(self) -> float:
        return float(np.linalg.norm(self.steps, axis=0).min())


def holds_slices(header: Header) -> bool:
    """False for scouts, screen captures, radiotherapy objects and all else that is not part of a scan."""
    kind = header.text("ImageType").upper()
    if header.text("Modality") in _NOT_SCANS or "LOCALIZER" in kind:
        return False
    if header.sop_class in _PLACED and "SECONDARY" not in kind:
        return True
    if "Columns" not in header:
        return header.sop_class in _PLACED + _ENHANCED  # an image that ends before its size
    try:
        return "ImagePositionPatient" in frames_of(header)[0].holder("ImagePositionPatient")
    except InputError:
        return True  # reading it gives the cause


def fault_of(header: Header) -> InputError | None:
    """What keeps a file of a scan from being read at all."""
    if header.fault or header.pixels:
        return header.fault
    return InputError(f"{header.path} has no pixels: it is truncated, or was saved without them. Export it again.")


def frame_count(header: Header) -> int:
    count = header.text("NumberOfFrames").lstrip("+")
    return max(int(count), 1) if count.isdecimal() and len(count) <= 12 else 1


def slices_of(header: Header) -> list[Slice]:
    if fault := fault_of(header):
        raise fault
    frames = frames_of(header)
    if frame_count(header) not in (1, len(frames)):
        raise InputError(f"{header.path} does not give the position of each of its frames. Export single slices.")
    return [_slice(frame, index) for index, frame in enumerate(frames[: frame_count(header)])]


def frames_of(header: Header) -> list["Frame"]:
    shared, own = header.items("SharedFunctionalGroupsSequence"), header.items("PerFrameFunctionalGroupsSequence")
    return [Frame(header, [groups, *shared]) for groups in own] or [Frame(header, shared)]


@dataclass(frozen=True)
class Frame:
    header: Header
    groups: list[Header]  # its own functional groups, and those of all frames. A classic file has neither

    def holder(self, keyword: str) -> Header:
        items = (item for group in self.groups for item in group.items(_GROUPS[keyword]))
        return next((item for item in items if keyword in item), self.header)

    def numbers(self, keyword: str, length: int) -> Array:
        values = self.holder(keyword).numbers(keyword)
        if len(values) != length or np.abs(values).max() > 1e9:
            raise InputError(f"{self.header.path} has no usable {keyword}, so it has no position. Export it again.")
        return values

    def number(self, keyword: str, default: float) -> float:
        return self.holder(keyword).number(keyword, default)


_GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "SliceThickness": "PixelMeasuresSequence",
    "SpacingBetweenSlices": "PixelMeasuresSequence",
    "ReferencedSegmentNumber": "SegmentIdentificationSequence",
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
}


def _slice(frame: Frame, index: int) -> Slice:
    header = frame.header
    position = frame.numbers("ImagePositionPatient", 3)
    steps = _steps(tuple(frame.numbers("ImageOrientationPatient", 6)), tuple(frame.numbers("PixelSpacing", 2)))
    shape = int(header.binary("Rows")), int(header.binary("Columns"))
    if steps is None or 0 in shape:
        raise InputError(f"{header.path} has an impossible orientation, size or pixel spacing. Export it again.")
    try:
        thickness = abs(frame.number("SliceThickness", 0.0))
    except InputError:
        thickness = 0.0  # it decides nothing about the place
    number = header.text("InstanceNumber")[:12]
    return Slice(
        header=header,
        frame=index,
        number=int(number) if frame_count(header) == 1 and number.isdecimal() else None,
        shape=shape,
        position=position,
        steps=steps,
        thickness=thickness,
        slope=frame.number("RescaleSlope", 1.0),
        intercept=frame.number("RescaleIntercept", 0.0),
    )


@functools.lru_cache(maxsize=4)
def _steps(orientation: tuple[float, ...], spacing: tuple[float, ...]) -> Array | None:
    axes = np.reshape(orientation, (2, 3)).T
    if np.abs(axes.T @ axes - np.eye(2)).max() > 0.02 or min(spacing) < 1e-9:
        return None
    return axes / np.linalg.norm(axes, axis=0) * spacing[::-1]
