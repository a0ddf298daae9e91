"""ITK transform files, which hold the map from fixed points to moving points."""

import codecs
import functools
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...lie.matrices import Array, homogeneous
from ..files import itk_path, reading

_LINEAR: dict[str, Callable[[int], sitk.Transform]] = {
    "AffineTransform": sitk.AffineTransform,
    "MatrixOffsetTransformBase": sitk.AffineTransform,
    "Rigid3DTransform": sitk.AffineTransform,
    "IdentityTransform": lambda dimension: sitk.Transform(dimension, sitk.sitkIdentity),
    "TranslationTransform": sitk.TranslationTransform,
    "ScaleTransform": sitk.ScaleTransform,
    "Rigid2DTransform": lambda _: sitk.Euler2DTransform(),
    "Euler2DTransform": lambda _: sitk.Euler2DTransform(),
    "Euler3DTransform": lambda _: sitk.Euler3DTransform(),
    "Similarity2DTransform": lambda _: sitk.Similarity2DTransform(),
    "Similarity3DTransform": lambda _: sitk.Similarity3DTransform(),
    "VersorTransform": lambda _: sitk.VersorTransform(),
    "VersorRigid3DTransform": lambda _: sitk.VersorRigid3DTransform(),
    "ScaleVersor3DTransform": lambda _: sitk.ScaleVersor3DTransform(),
    "ScaleSkewVersor3DTransform": lambda _: sitk.ScaleSkewVersor3DTransform(),
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)


def read_binary(path: Path) -> Array:
    with reading(path, "an ITK transform"):
        transform = sitk.ReadTransform(itk_path(path))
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
    with reading(path, "an ITK transform"):
        data = path.read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        lines = data.decode("utf-16" if wide else "utf-8-sig", errors="replace").rstrip("\x1a").splitlines()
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
    if not match or match[1] not in _LINEAR:
        raise InputError(f"{path} holds a {block['transform'][:60]!r}. Give a rigid or affine transform.")
    transform = _LINEAR[match[1]](int(match[2]))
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


def _numbers(line: str, path: Path) -> list[float]:
    words = line.replace("\N{MINUS SIGN}", "-").split()
    for word in words:
        if not _NUMBER.fullmatch(word):
            raise InputError(f"{path} has {word[:30]!r} for a number. Use decimal points, and spaces between numbers.")
    return [float(word) for word in words]


def _matrix(transform: sitk.Transform) -> Array:
    dimension = transform.GetDimension()
    offset = np.array(transform.TransformPoint([0.0] * dimension))
    reach = 1024.0  # long against the offset, so that subtracting it costs no digits
    ends = np.array([transform.TransformPoint(axis) for axis in (reach * np.eye(dimension)).tolist()])
    return homogeneous((ends - offset).T / reach, offset)
