"""Reading DICOM Spatial Registration objects. Each item's matrix takes its scan into the object's own frame."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydicom import Dataset

from ...errors import InputError
from ...lie.matrices import Array, checked_matrix, invert
from ..files import reading
from ..scan import Series
from .datasets import check_complete, is_dicom, items, read_dataset, text


@dataclass(frozen=True, eq=False)
class _Item:
    frame: str
    images: set[str]
    to_registered: Array


def read_registration(path: Path, fixed: Series | None, moving: Series | None) -> Array:
    dataset = read_dataset(path) if is_dicom(path) else Dataset()
    if "DeformableRegistrationSequence" in dataset:
        raise InputError(f"{path} is a deformable registration. Give a rigid or affine one.")
    if "RegistrationSequence" not in dataset:
        raise InputError(f"{path} holds no registration. Give a .tfm, .h5 or DICOM REG file.")
    check_complete(path, dataset)
    with reading(path, "a DICOM registration"):
        entries = [_item(item, path) for item in dataset.RegistrationSequence]
    own_frame = text(dataset, "FrameOfReferenceUID")
    if len(entries) == 1 and entries[0].frame != own_frame:
        entries.insert(0, _Item(own_frame, set(), np.eye(4)))  # the identity may go without saying

    target = _item_of(fixed, "fixed", entries, path) if fixed else None
    source = _item_of(moving, "moving", entries, path) if moving else None
    if len(entries) == 2 and not (target and source):
        target = target or (_other(entries, source) if source else _registered(entries, own_frame))
        source = source or (target and _other(entries, target))
    if target is None or source is None:
        raise InputError(f"{path} does not show which two scans are meant. Load both from DICOM, or use a .tfm file.")
    if target is source:
        raise InputError(f"{path} does not relate these two scans: both fall under one entry. Use another file.")
    return invert(target.to_registered) @ source.to_registered


def _item(item: Dataset, path: Path) -> _Item:
    (registration,) = item.MatrixRegistrationSequence
    if not registration.MatrixSequence:
        raise ValueError("no matrix")
    to_registered = np.eye(4)
    for entry in registration.MatrixSequence:  # in the order in which they apply
        values = np.array(entry.FrameOfReferenceTransformationMatrix, float).reshape(4, 4)
        to_registered = checked_matrix(values, 3, f"the matrix in {path}") @ to_registered
    images = {text(image, "ReferencedSOPInstanceUID") for image in items(item, "ReferencedImageSequence")}
    return _Item(text(item, "FrameOfReferenceUID"), images, to_registered)


def _item_of(series: Series, role: str, entries: list[_Item], path: Path) -> _Item:
    """The item that lists this scan's images, or else the one for its frame of reference."""
    by_image = [entry for entry in entries if entry.images & series.instance_uids]
    matches = by_image or [entry for entry in entries if entry.frame and entry.frame == series.frame_of_reference_uid]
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


def _registered(entries: list[_Item], own_frame: str) -> _Item | None:
    """The one item that stays where it is."""
    still = [entry for entry in entries if entry.frame in (own_frame, "")]
    if len(still) > 1:
        still = [entry for entry in still if np.allclose(entry.to_registered, np.eye(4))]
    return still[0] if len(still) == 1 else None
