"""Poses from and to files. Matrices here take moving points to fixed points, in LPS millimetres."""

import functools
import warnings

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from ..errors import InputError
from ..images.image import itk_transform
from ..lie.matrices import Array, checked_matrix, invert
from .dicom.reg_reader import read_registration
from .dicom.reg_writer import check_replaceable, write_registration
from .files import existing, suffix_of
from .formats import tfm
from .formats.itk_files import write_with_itk
from .output import atomic_write
from .scan import PathLike, Series

_TEXT, _BINARY = (".tfm", ".txt"), (".h5", ".hdf5", ".mat")
_WRITTEN = (".tfm", ".h5", ".dcm")
_HDF5_BYTES = 2**14


def read_transform(path: PathLike, fixed: Series | None = None, moving: Series | None = None) -> Array:
    """Moving -> fixed from an ITK transform or a DICOM Spatial Registration.

    A registration object is checked against the series that are given, and inverted if it runs the other way.
    """
    matrix, notes = read_pose(path, fixed, moving)
    for note in notes if fixed or moving else ():
        warnings.warn(note, stacklevel=2)
    return matrix


def read_pose(path: PathLike, fixed: Series | None, moving: Series | None) -> tuple[Array, list[str]]:
    """As `read_transform`, with notes on what could not be checked."""
    source = existing(path)
    if source.is_dir():
        raise InputError(f"{path} is a folder. Give a .tfm, .h5 or DICOM REG file.")
    if not is_itk_transform(source):
        matrix, notes = read_registration(source, fixed, moving)
        return matrix, [note.sentence() for note in notes]
    fixed_to_moving = tfm.read_text(source) if suffix_of(source) in _TEXT else tfm.read_binary(source)
    return invert(checked_matrix(fixed_to_moving, len(fixed_to_moving) - 1, f"the transform in {path}")), []


def is_itk_transform(path: PathLike) -> bool:
    return suffix_of(path) in _TEXT + _BINARY


def check_transform_format(path: PathLike) -> None:
    """Refuse an unknown extension, and any DICOM file but an earlier registration as the target."""
    if suffix_of(path) not in _WRITTEN:
        raise InputError(f"{path} must end in one of {', '.join(_WRITTEN)}.")
    if suffix_of(path) == ".dcm":
        check_replaceable(path)


def write_transform(
    path: PathLike,
    matrix: ArrayLike,
    *,
    fixed: Series | None = None,
    moving: Series | None = None,
    by_hand: bool = False,
    description: str = "",
) -> None:
    """Save moving -> fixed as .tfm or .h5, or as a DICOM Spatial Registration (.dcm), which needs both series.

    A REG or .tfm also records whether the pose was set `by_hand`, and a REG its `description`.
    """
    check_transform_format(path)
    moving_to_fixed = checked_matrix(matrix, 2 if np.shape(matrix) == (3, 3) else 3, "the registration matrix")
    with atomic_write(path) as draft:
        if suffix_of(path) == ".dcm":
            write_registration(draft, moving_to_fixed, fixed, moving, by_hand, description)
            return
        write = functools.partial(sitk.WriteTransform, itk_transform(moving_to_fixed))
        write_with_itk(draft, write, tfm.read_text if suffix_of(path) == ".tfm" else tfm.read_binary, _HDF5_BYTES)
        if by_hand and suffix_of(path) == ".tfm":
            draft.write_bytes(draft.read_bytes() + b"# Set by hand\n")
