"""Reading DICOM Spatial Registration objects. Each item's matrix takes its scan into the object's own frame."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...lie.matrices import Array, checked_matrix, invert, is_rigid
from ...messages import Note
from ..scan import Series
from .headers import Header, is_dicom, read_header
from .objects import RtObject

_MATRIX = "FrameOfReferenceTransformationMatrix"
_FEWEST_DECIMALS = 3  # with fewer, a stretch of a percent would pass for rounding


@dataclass(frozen=True)
class RegisteredScan:
    frame: str
    images: frozenset[str]
    matrix: Array = field(compare=False)  # into the object's own frame

    def is_of_other_images(self, series: Series) -> bool:
        return bool(self.images and series.instance_uids - {""}) and not self.images & series.instance_uids


@dataclass(frozen=True, kw_only=True)
class Registration(RtObject):
    entries: tuple[RegisteredScan, ...]  # the scans that it relates


def registration_of(header: Header) -> Registration:
    label = header.text("SeriesDescription") or header.text("ContentLabel")
    return Registration.of(header, "Content", label=label, entries=tuple(_items(header)))


def read_registration(path: Path, fixed: Series | None, moving: Series | None) -> tuple[Array, list[Note]]:
    """Moving -> fixed, and notes on what could not be checked."""
    header = read_header(path) if is_dicom(path) else Header(path)
    items, own_frame = _items(header), header.text("FrameOfReferenceUID")
    target = _item_of(fixed, "fixed", items, path) if fixed else None
    source = _item_of(moving, "moving", items, path) if moving else None
    if len(items) == 2 and not (target and source):
        target = target or (_other(items, source) if source else _registered(items, own_frame))
        source = source or (target and _other(items, target))
    if target is None or source is None:
        raise InputError(f"{path} does not show which two scans are meant. Load both from DICOM, or use a .tfm file.")
    if target is source:
        raise InputError(f"{path} does not relate these two scans: both fall under one entry. Use another file.")
    if moving and source.is_of_other_images(moving):
        raise InputError(
            f"{path} belongs to another scan in the moving scan's frame of reference: it lists that scan's images. "
            "Choose the registration of this pair."
        )
    notes = [] if fixed or moving else [Note("reg_unchecked")]
    if fixed and target.is_of_other_images(fixed):  # such as another phase of the planning CT
        notes.append(Note("reg_of_other_images"))
    return invert(target.matrix) @ source.matrix, notes


def _items(header: Header) -> list[RegisteredScan]:
    if "DeformableRegistrationSequence" in header:
        raise InputError(f"{header.path} is a deformable registration. Give a rigid or affine one.")
    by_scan: dict[object, list[Header]] = {}
    for item in header.items("RegistrationSequence"):
        by_scan.setdefault((item.text("FrameOfReferenceUID"), _images(item)), []).append(item)
    items = [_item(item) for results in by_scan.values() for item in _corrections(results)]
    if not items:
        raise InputError(f"{header.path} holds no registration. Give a .tfm, .h5 or DICOM REG file.")
    own_frame = header.text("FrameOfReferenceUID")
    if len(items) == 1 and items[0].frame != own_frame:
        items.insert(0, RegisteredScan(own_frame, frozenset(), np.eye(4)))  # the identity may go without saying
    return items


def _item(item: Header) -> RegisteredScan:
    results = _corrections(item.items("MatrixRegistrationSequence"))
    steps = _corrections(results[0].items("MatrixSequence")) if len(results) == 1 else []
    if {len(step.numbers(_MATRIX)) for step in steps} != {16}:
        raise InputError(f"{item.path} does not give each scan a matrix of 16 numbers. Export it again.")
    matrix = np.eye(4)
    for step in steps:  # in the order in which they apply
        matrix = _matrix(step) @ matrix
    return RegisteredScan(item.text("FrameOfReferenceUID"), _images(item), matrix)


def _images(item: Header) -> frozenset[str]:
    return frozenset(image.text("ReferencedSOPInstanceUID") for image in item.items("ReferencedImageSequence")) - {""}


def _is_correction(part: Header) -> bool:
    """XVI writes several results for a scan, and names the one to apply (XVI 5.1 Conformance Statement, F.1)."""
    inner = part.items("MatrixRegistrationSequence") + part.items("MatrixSequence")
    is_named = part.text("FrameOfReferenceTransformationComment").lower() == "correction"
    return is_named or any(map(_is_correction, inner))


def _corrections(parts: list[Header]) -> list[Header]:
    return list(filter(_is_correction, parts)) or parts


def _matrix(step: Header) -> Array:
    """One that is rigid to the decimals that were written is made exactly so."""
    matrix = checked_matrix(step.numbers(_MATRIX).reshape(4, 4), 3, f"the matrix in {step.path}")
    if step.text(f"{_MATRIX}Type").upper() in ("", "RIGID") and not is_rigid(matrix):
        written = np.reshape(step.text(_MATRIX).split("\\")[:16], (4, 4))[:3, :3]
        largest = written[np.abs(matrix[:3, :3]) >= 0.1]  # smaller numbers may be given more decimals
        decimals = max([_FEWEST_DECIMALS, *(len(re.findall(r"[.,](\d*)|$", text)[0]) for text in largest)])
        left, stretches, right = np.linalg.svd(matrix[:3, :3])
        if np.abs(stretches - 1).max() <= 1.5 * 10.0**-decimals and np.linalg.det(matrix) > 0:
            matrix[:3, :3] = left @ right
    return matrix


def _item_of(series: Series, role: str, items: list[RegisteredScan], path: Path) -> RegisteredScan:
    """The item that lists this scan's images, or else the one for its frame of reference."""
    by_image = [item for item in items if item.images & series.instance_uids]
    matches = by_image or [item for item in items if item.frame == series.frame_of_reference_uid != ""]
    if not matches:
        raise InputError(
            f"{path} belongs to other scans: it names neither the {role} scan's frame of reference nor its images. "
            "Choose the registration of this pair."
        )
    if len(matches) > 1:
        raise InputError(f"{path} has {len(matches)} matrices for the {role} scan. Use a .tfm file instead.")
    return matches[0]


def _other(pair: list[RegisteredScan], one: RegisteredScan) -> RegisteredScan:
    return pair[1] if one is pair[0] else pair[0]


def _registered(items: list[RegisteredScan], own_frame: str) -> RegisteredScan | None:
    """The one item that stays where it is."""
    still = [item for item in items if item.frame in (own_frame, "")]
    if len(still) > 1:
        still = [item for item in still if np.allclose(item.matrix, np.eye(4))]
    return still[0] if len(still) == 1 else None
