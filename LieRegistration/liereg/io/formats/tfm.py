"""ITK transform files, which hold the map from fixed points to moving points."""

import functools
import re
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...lie.matrices import Array, homogeneous
from ..files import reading
from .archives import open_file
from .itk_files import for_itk, scratch_folder
from .text import MAX_TEXT_BYTES, NUMBER, lines_of


def read_binary(path: Path) -> Array:
    with reading(path, "an ITK transform"), for_itk(path) as name:
        transform = sitk.ReadTransform(name)
    if not transform.IsLinear():
        raise InputError(f"{path} is not a linear transform. Give a rigid or affine one.")
    return _matrix(transform)


def read_text(path: Path) -> Array:
    """ITK's own parser takes a line that is cut short, or has decimal commas, for other numbers."""
    blocks = _blocks(path)
    if blocks and blocks[0]["transform"].startswith("CompositeTransform"):
        del blocks[0]
    elif len(blocks) > 1:
        raise InputError(f"{path} holds {len(blocks)} separate transforms. Save the one you mean on its own.")
    if not blocks:
        raise InputError(f"{path} holds no ITK transform. Give a .tfm, .h5 or DICOM REG file.")
    with reading(path, "an ITK transform"):
        return functools.reduce(np.matmul, (_matrix(_transform(block, path)) for block in blocks))


def _blocks(path: Path) -> list[dict[str, str]]:
    with reading(path, "an ITK transform"), open_file(path) as (file, _):
        lines = lines_of(file.read(MAX_TEXT_BYTES))
    blocks: list[dict[str, str]] = []
    for number, line in enumerate(lines, 1):
        key, _, value = (part.strip() for part in line.partition(":"))
        key = key.lower()
        if key == "transform":
            blocks.append({key: value})
        elif blocks and key in ("parameters", "fixedparameters") and key not in blocks[-1]:
            blocks[-1][key] = value
        elif blocks and key and not key.startswith("#"):
            raise InputError(f"Line {number} of {path} is not part of an ITK transform. Save the transform again.")
    return blocks


def _transform(block: dict[str, str], path: Path) -> sitk.Transform:
    match = re.fullmatch(r"(\w+?)_(?:double|float)_([23])_\2", block["transform"])
    blank = _blank(match[1], int(match[2])) if match else None
    if not match or blank is None:
        raise InputError(f"{path} holds a {block['transform'][:60]!r}. Give a rigid or affine transform.")
    transform = sitk.Transform(blank)
    centre, parameters = (_numbers(block.get(key, ""), path) for key in ("fixedparameters", "parameters"))
    if match[1] == "Euler3DTransform" and len(centre) == 3:
        centre.append(0.0)  # older files leave out the order of the angles
    needed = len(transform.GetParameters()), len(transform.GetFixedParameters())
    if (len(parameters), len(centre)) != needed:
        raise InputError(
            f"{path} is truncated or damaged: it has {len(parameters)} Parameters and {len(centre)} FixedParameters, "
            f"not {needed[0]} and {needed[1]}. Save the transform again."
        )
    transform.SetFixedParameters(centre)
    transform.SetParameters(parameters)
    return transform


@functools.lru_cache(maxsize=32)
def _blank(kind: str, dimension: int) -> sitk.Transform | None:
    """A linear transform of this kind, if ITK knows one. It makes most kinds only from a file."""
    if kind in ("AffineTransform", "MatrixOffsetTransformBase", "Rigid3DTransform"):  # it refuses the last if rounded
        return sitk.AffineTransform(dimension)
    if re.search("Spline|Field|Composite", kind):
        return None
    with scratch_folder() as scratch:
        (scratch / "blank.tfm").write_text(f"Transform: {kind}_double_{dimension}_{dimension}\n")
        try:
            transform = sitk.ReadTransform(str(scratch / "blank.tfm"))
        except (RuntimeError, KeyError):  # the second if SimpleITK has no class for it
            return None
    return transform if transform.IsLinear() else None


def _numbers(line: str, path: Path) -> list[float]:
    words = line.replace("\N{MINUS SIGN}", "-").split()
    for word in words:
        if not NUMBER.fullmatch(word):
            raise InputError(f"{path} has {word[:30]!r} for a number. Use decimal points, and spaces between numbers.")
    return [float(word) for word in words]


def _matrix(transform: sitk.Transform) -> Array:
    dimension = transform.GetDimension()
    offset = np.array(transform.TransformPoint([0.0] * dimension))
    reach = 1024.0  # long against the offset, so that subtracting it costs no digits
    ends = np.array([transform.TransformPoint(axis) for axis in (reach * np.eye(dimension)).tolist()])
    return homogeneous((ends - offset).T / reach, offset)
