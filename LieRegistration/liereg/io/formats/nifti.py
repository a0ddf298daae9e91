"""NIfTI-1 files.

ITK's reader is not used because, without an error, it fills a truncated file with zeros, drops the shear of a
tilted scan, and takes the voxels of x.nii.gz from an x.nii beside it.
"""

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...images.image import Image, check_size, corners
from ...lie.matrices import Array, apply, homogeneous
from ..files import reading
from .archives import open_file
from .arrays import check_one_volume, grey, rescaled
from .voxels import Inflated, read_values, skip

_HEADER_BYTES = 348
_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4", 1024: "i8", 1280: "u8"}
_COLOUR_CHANNELS = {128: 3, 2304: 4}
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}


class _Header:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.order = "<" if int.from_bytes(data[:4], "little") == _HEADER_BYTES else ">"

    def at(self, offset: int, layout: str) -> tuple[Any, ...]:
        return struct.unpack_from(self.order + layout, self.data, offset)


def read_nifti(path: Path) -> Image:
    with reading(path, "NIfTI"):
        with open_file(path) as (raw, room):
            compressed = raw.read(2) == b"\x1f\x8b"
            raw.seek(0)
            file = Inflated(raw) if compressed else raw
            header = _Header(file.read(_HEADER_BYTES))
            if header.data[4:7] == b"n+2":
                raise InputError(f"{path} is NIfTI-2, which is not supported. Save it as NIfTI-1 or NRRD.")
            if header.data[344:347] != b"n+1":
                raise ValueError("no NIfTI-1 signature")
            axes, *lengths = header.at(40, "8h")
            size = tuple(lengths[:axes])
            check_size(size, str(path))
            check_one_volume(size, str(path))
            (code,) = header.at(70, "h")
            if code not in _TYPES | _COLOUR_CHANNELS:
                raise InputError(f"{path} does not hold real numbers (NIfTI type {code}). Convert it first.")
            offset, slope, intercept = header.at(108, "3f")
            skip(file, max(int(offset) - _HEADER_BYTES, 4))
            stored = np.dtype(header.order + _TYPES.get(code, "u1"))
            shape = (*size[:3][::-1], _COLOUR_CHANNELS.get(code, 1))
            channels = read_values(file, room, stored, shape, path, "dim = " + " ".join(map(str, size)))
        voxels = grey(channels, str(path))
        if math.isfinite(slope) and slope != 0 and (slope, intercept) != (1, 0):
            voxels = rescaled(voxels, slope, intercept, str(path))
        return _placed(voxels, header, path)


def _placed(voxels: Array, header: _Header, path: Path) -> Image:
    """The voxels where the sform puts them, or else the qform."""
    has_qform, has_sform = (code > 0 for code in header.at(252, "2h"))
    if not (has_qform or has_sform):
        raise InputError(f"{path} does not say which side is left: it has no qform or sform. Export it again.")
    scale = _MM_PER_UNIT.get(header.data[123] & 7, 1.0)
    kept = [*range(voxels.ndim), 3]

    def in_lps(index_to_ras: Array) -> Array:
        return (np.diag([-scale, -scale, scale, 1]) @ index_to_ras)[np.ix_(kept, kept)]

    if not has_sform:
        return Image.from_matrix(voxels, in_lps(_qform(header)))
    image = Image.from_matrix(voxels, in_lps(np.reshape([*header.at(280, "12f"), 0, 0, 0, 1], (4, 4))))
    sheared = not has_square_axes(image)  # which a qform cannot express
    if has_qform and not sheared:
        sform_to_qform = in_lps(_qform(header)) @ np.linalg.inv(image.index_to_world)
        apart = np.linalg.norm(apply(sform_to_qform, corners(image)) - corners(image), axis=1).max()
        if apart > min(0.5, 2 * image.spacing.max()):
            raise InputError(
                f"{path} has two geometries, qform and sform, up to {round(apart, 3)} mm apart. Programs differ in "
                "which they use: set the wrong one's code to 0, or save the image as NRRD."
            )
    return image


def has_square_axes(image: Image) -> bool:
    return bool(np.abs(image.direction.T @ image.direction - np.eye(image.dimension)).max() < 1e-4)


def _qform(header: _Header) -> Array:
    from scipy.spatial.transform import Rotation  # slow to import

    handedness, *spacing = header.at(76, "4f")
    b, c, d, *origin = header.at(256, "6f")
    rest = 1 - b * b - c * c - d * d
    turn = Rotation.from_quat([b, c, d, math.sqrt(rest) if rest > 1e-7 else 0.0]).as_matrix()
    return homogeneous(turn * spacing * [1, 1, -1 if handedness < 0 else 1], origin)
