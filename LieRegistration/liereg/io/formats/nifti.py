"""NIfTI-1 files.

They are read here because ITK, without an error, fills a truncated file with zeros, drops the shear of a tilted
scan, and takes the voxels of x.nii.gz from an x.nii beside it.
"""

import gzip
import math
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...errors import InputError
from ...images.image import Image, check_size, corners
from ...lie.matrices import Array, apply, homogeneous
from ...messages import Note
from ..files import reading
from .archives import open_file
from .arrays import are_square, check_one_volume, grey, rescaled
from .voxels import GZIP, Part, read_voxels

_FIELDS: Any = {  # those of nifti1.h that are used here, each with its type and its offset
    "dim": ("8i2", 40),
    "datatype": ("i2", 70),
    "pixdim": ("8f4", 76),
    "vox_offset": ("f4", 108),
    "scl_slope": ("f4", 112),
    "scl_inter": ("f4", 116),
    "xyzt_units": ("u1", 123),
    "qform_code": ("i2", 252),
    "sform_code": ("i2", 254),
    "quatern": ("3f4", 256),
    "qoffset": ("3f4", 268),
    "srow": ("(3,4)f4", 280),
    "magic": ("S4", 344),
}
_HEADER = np.dtype(_FIELDS)
_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4", 1024: "i8", 1280: "u8"}
_COLOUR_CHANNELS = {128: 3, 2304: 4}
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}


def read_nifti(path: Path) -> tuple[Image, list[Note]]:
    with reading(path, "NIfTI"):
        with open_file(path) as (file, _):
            compressed = file.read(2) == GZIP
            file.seek(0)
            data = (gzip.GzipFile(fileobj=file) if compressed else file).read(_HEADER.itemsize)
        if data[4:7] == b"n+2":
            raise InputError(f"{path} is NIfTI-2, which is not supported. Save it as NIfTI-1 or NRRD.")
        order: Literal["<", ">"] = "<" if int.from_bytes(data[:4], "little") == _HEADER.itemsize else ">"
        (header,) = np.frombuffer(data, _HEADER.newbyteorder(order))
        if not header["magic"].startswith(b"n+1"):
            raise ValueError("no NIfTI-1 signature")
        size, code = tuple(header["dim"][1:][: header["dim"][0]].tolist()), int(header["datatype"])
        check_size(size, str(path))
        check_one_volume(size, str(path))
        if code not in _TYPES | _COLOUR_CHANNELS:
            raise InputError(f"{path} does not hold real numbers (NIfTI type {code}). Convert it first.")
        part = Part(path, "deflate" if compressed else "raw", skipped=max(int(header["vox_offset"]), len(data) + 4))
        shape, stated = (*size[:3][::-1], _COLOUR_CHANNELS.get(code, 1)), "dim = " + " ".join(map(str, size))
        channels, notes = read_voxels([part], np.dtype(order + _TYPES.get(code, "u1")), shape, stated)
        voxels = grey(channels, str(path))
        slope, intercept = (float(header[key]) if np.isfinite(header[key]) else 0 for key in ("scl_slope", "scl_inter"))
        if slope != 0 and (slope, intercept) != (1, 0):
            voxels = rescaled(voxels, slope, intercept, str(path))
        return _placed(voxels, header, path), notes


def _placed(voxels: Array, header: Any, path: Path) -> Image:
    """The voxels where the sform puts them, or else the qform."""
    has_qform, has_sform = header["qform_code"] > 0, header["sform_code"] > 0
    if not (has_qform or has_sform):
        raise InputError(f"{path} does not say which side is left: it has no qform or sform. Export it again.")
    scale = _MM_PER_UNIT.get(header["xyzt_units"] & 7, 1.0)
    kept = [*range(voxels.ndim), 3]

    def in_lps(index_to_ras: Array) -> Array:
        return (np.diag([-scale, -scale, scale, 1]) @ index_to_ras)[np.ix_(kept, kept)]

    if not has_sform:
        return Image.from_matrix(voxels, in_lps(_qform(header)))
    image = Image.from_matrix(voxels, in_lps(np.vstack([header["srow"], [0, 0, 0, 1]])))
    sheared = not are_square(image.direction)  # which a qform cannot express
    if has_qform and not sheared:
        sform_to_qform = in_lps(_qform(header)) @ np.linalg.inv(image.index_to_world)
        apart = np.linalg.norm(apply(sform_to_qform, corners(image)) - corners(image), axis=1).max()
        if apart > min(0.5, 2 * image.spacing.max()):
            raise InputError(
                f"{path} has two geometries, qform and sform, up to {round(apart, 3)} mm apart. Programs differ in "
                "which they use: set the wrong one's code to 0, or save the image as NRRD."
            )
    return image


def _qform(header: Any) -> Array:
    from scipy.spatial.transform import Rotation  # slow to import

    handedness, *spacing = header["pixdim"][:4].tolist()
    b, c, d = header["quatern"].tolist()
    rest = 1 - b * b - c * c - d * d
    turn = Rotation.from_quat([b, c, d, math.sqrt(rest) if rest > 1e-7 else 0.0]).as_matrix()
    return homogeneous(turn * spacing * [1, 1, -1 if handedness < 0 else 1], header["qoffset"].astype(float))
