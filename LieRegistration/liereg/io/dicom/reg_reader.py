"""Reading DICOM Spatial Registration objects. Each item's matrix takes its scan into the object's own frame."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...lie.matrices import Array, checked_matrix, invert
from ..scan import Series, labelled
from .headers import Header, is_dicom, read_header
from .index import moment


@dataclass(frozen=True)
class Entry:
    frame: str
    images: frozenset[str]

    def is_of_other_images(self, series: Series) -> bool:
        return bool(self.images and series.instance_uids - {""}) and not self.images & series.instance_uids


@dataclass(frozen=True, kw_only=True)
class Registration:
    """Which scans an object relates."""

    path: Path = field(compare=False)  # copies of an object are equal
    uid: str
    label: str
    date: str
    time: str
    entries: tuple[Entry, ...]

    @property
    def description(self) -> str:
        return labelled("REG", self.label, self.date, self.time)


@dataclass(frozen=True, eq=False)
class _Item:
    entry: Entry
    to_registered: Array


def registration_of(header: Header) -> Registration:
    date, time = moment(header, "Content", "InstanceCreation", "Series")
    return Registration(
        path=header.path,
        uid=header.text("SOPInstanceUID"),
        label=header.text("SeriesDescription") or header.text("ContentLabel"),
        date=date,
        time=time,
        entries=tuple(item.entry for item in _items(header)),
    )


def read_registration(path: Path, fixed: Series | None, moving: Series | None) -> tuple[Array, list[str]]:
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
    if moving and source.entry.is_of_other_images(moving):
        raise InputError(
            f"{path} belongs to another scan in the moving scan's frame of reference: it lists that scan's images. "
            "Choose the registration of this pair."
        )
    notes = [] if fixed or moving else ["Neither scan is DICOM, so the REG could not be checked against them."]
    if fixed and target.entry.is_of_other_images(fixed):  # such as another phase of the planning CT
        notes.append("The REG lists the images of another scan in the fixed scan's frame of reference.")
    return invert(target.to_registered) @ source.to_registered, notes


def _items(header: Header) -> list[_Item]:
    if "DeformableRegistrationSequence" in header:
        raise InputError(f"{header.path} is a deformable registration. Give a rigid or affine one.")
    items = [_item(item) for item in header.items("RegistrationSequence")]
    if not items:
        raise InputError(f"{header.path} holds no registration. Give a .tfm, .h5 or DICOM REG file.")
    own_frame = header.text("FrameOfReferenceUID")
    if len(items) == 1 and items[0].entry.frame != own_frame:
        items.insert(0, _Item(Entry(own_frame, frozenset()), np.eye(4)))  # the identity may go without saying
    return items


def _item(item: Header) -> _Item:
    matrices = item.items("MatrixRegistrationSequence", "MatrixSequence")
    steps = [matrix.numbers("FrameOfReferenceTransformationMatrix") for matrix in matrices]
    if len(item.items("MatrixRegistrationSequence")) != 1 or {len(values) for values in steps} != {16}:
        raise InputError(f"{item.path} does not give each scan a matrix of 16 numbers. Export it again.")
    to_registered = np.eye(4)
    for values in steps:  # in the order in which they apply
        to_registered = checked_matrix(values.reshape(4, 4), 3, f"the matrix in {item.path}") @ to_registered
    images = {image.text("ReferencedSOPInstanceUID") for image in item.items("ReferencedImageSequence")}
    return _Item(Entry(item.text("FrameOfReferenceUID"), frozenset(images - {""})), to_registered)


def _item_of(series: Series, role: str, items: list[_Item], path: Path) -> _Item:
    """The item that lists this scan's images, or else the one for its frame of reference."""
    by_image = [item for item in items if item.entry.images & series.instance_uids]
    matches = by_image or [item for item in items if item.entry.frame == series.frame_of_reference_uid != ""]
    if not matches:
        raise InputError(
            f"{path} belongs to other scans: it names neither the {role} scan's frame of reference nor its images. "
            "Choose the registration of this pair."
        )
    if len(matches) > 1:
        raise InputError(f"{path} has {len(matches)} matrices for the {role} scan. Use a .tfm file instead.")
    return matches[0]


def _other(pair: list[_Item], one: _Item) -> _Item:
    return pair[1] if one is pair[0] else pair[0]


def _registered(items: list[_Item], own_frame: str) -> _Item | None:
    """The one item that stays where it is."""
    still = [item for item in items if item.entry.frame in (own_frame, "")]
    if len(still) > 1:
        still = [item for item in still if np.allclose(item.to_registered, np.eye(4))]
    return still[0] if len(still) == 1 else None
