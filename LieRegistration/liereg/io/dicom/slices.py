"""Where each slice of a DICOM file lies, whether the file holds one or many."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...lie.matrices import Array
from ..formats.arrays import ROUNDED_COSINES, are_square
from .headers import STORAGE, Header

# Objects with pixels that are no scan of the patient.
_NOT_SCANS = ("RTDOSE", "RTIMAGE", "SEG")
_PLACED = tuple(f"{STORAGE}{kind}" for kind in (2, 4, 128))  # CT, MR and PET images
_ENHANCED = tuple(f"{STORAGE}{kind}" for kind in (2.1, 2.2, 4.1, 4.4, 128.1, 130))
_GROUPS = ("PlanePosition", "PlaneOrientation", "PixelMeasures", "PixelValueTransformation", "SegmentIdentification")
FURTHEST_MM = 1e9  # a coordinate beyond this is damage, and would overflow later


@dataclass(frozen=True, eq=False, kw_only=True)
class Slice:
    header: Header  # its file's
    attributes: Header  # its own, which differ in a file of many frames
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
        return "ImagePositionPatient" in next(frames_of(header))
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
    frames = list(frames_of(header))
    if frame_count(header) not in (1, len(frames)):
        raise InputError(f"{header.path} does not give the position of each of its frames. Export single slices.")
    return [_slice(header, frame, index) for index, frame in enumerate(frames[: frame_count(header)])]


def frames_of(header: Header) -> Iterator[Header]:
    """Each frame's attributes, as a classic file has them: its own functional groups, those of all, and the file's."""
    shared, own = header.items("SharedFunctionalGroupsSequence"), header.items("PerFrameFunctionalGroupsSequence")

    def within(holders: list[Header]) -> list[Header]:
        return [item for holder in holders for group in _GROUPS for item in holder.items(f"{group}Sequence")]

    common = header.with_values_of(within(shared)) if shared else header
    return (common.with_values_of(within([groups])) for groups in own) if own else iter([common])


def _slice(header: Header, frame: Header, index: int) -> Slice:
    def numbers(keyword: str, length: int) -> Array:
        values = frame.numbers(keyword)
        if len(values) != length or np.abs(values).max() > FURTHEST_MM:
            raise InputError(f"{header.path} has no usable {keyword}, so it has no position. Export it again.")
        return values

    position = numbers("ImagePositionPatient", 3)
    steps = _steps(tuple(numbers("ImageOrientationPatient", 6)), tuple(numbers("PixelSpacing", 2)))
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
        attributes=frame,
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
    if not are_square(axes, ROUNDED_COSINES) or min(spacing) < 1 / FURTHEST_MM:
        return None
    return axes / np.linalg.norm(axes, axis=0) * spacing[::-1]
