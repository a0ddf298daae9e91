"""MetaImage files (.mha, .mhd).

ITK's reader is not used because, without an error, it stops at a comma in a number, overlooks a key in another
case, ignores the unit of length, and reads as much of the data as a wrong size asks for.
"""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...images.image import Image, check_size
from ...lie.matrices import Array
from ..files import reading
from .archives import open_file
from .arrays import MODALITY_KEY, check_one_volume, grey, placed
from .text import MAX_TEXT_BYTES, MM_PER_UNIT, Fields, decoded, spelled
from .voxels import data_files, is_list, read_stored, storable

_TYPES = {"uchar": "u1", "char": "i1", "ushort": "u2", "short": "i2", "uint": "u4", "int": "i4", "float": "f4"}
_TYPES |= {"double": "f8", "ulong_long": "u8", "long_long": "i8", "ulong": "u4", "long": "i4"}
_ELEMENT_TYPES = {f"met_{name}{array}": code for array in ("", "_array") for name, code in _TYPES.items()}
_TRUTH = {"true": True, "false": False, "t": True, "f": False, "1": True, "0": False}
_SYNONYMS = {"Position": "Offset", "Origin": "Offset", "Rotation": "TransformMatrix", "Orientation": "TransformMatrix"}
_SYNONYMS |= {"ElementByteOrderMSB": "BinaryDataByteOrderMSB"}
_OPTIONAL = ("Offset", "ElementSpacing", "TransformMatrix", "BinaryDataByteOrderMSB", "DistanceUnits")
_LOCAL = re.compile(rb"Element[ _]?Data[ _]?File[ \t]*[=:][ \t]*LOCAL[ \t]*\r?\n", re.IGNORECASE)


def read_metaimage(path: Path) -> tuple[Image, list[str]]:
    with reading(path, "a MetaImage"):
        fields, listed, start = _header(path)
        (dimension,) = fields.integers("NDims", 1, 2)
        size = fields.integers("DimSize", dimension, 1)
        (channels,) = fields.integers("ElementNumberOfChannels", 1, 1, [1])
        check_size([*size, channels], str(path))
        check_one_volume(tuple(size), str(path))
        scale = fields.one_of("DistanceUnits", MM_PER_UNIT, "mm")
        spacing_key = "ElementSpacing" if "ElementSpacing" in fields else "ElementSize"
        spacing = _per_axis(fields, spacing_key, dimension, 1) * scale
        if not spacing.all():
            raise fields.refusal(spacing_key, "A voxel's size cannot be 0.")
        origin = _per_axis(fields, "Offset", dimension, 0) * scale
        axes = fields.numbers("TransformMatrix", dimension**2, np.eye(dimension).flat).reshape(dimension, -1).T

        order = ">" if fields.one_of("BinaryDataByteOrderMSB", _TRUTH, "false") else "<"
        dtype = np.dtype(order + fields.one_of("ElementType", _ELEMENT_TYPES))
        encoding = "raw" if fields.one_of("BinaryData", _TRUTH, "true") else "text"
        encoding = "deflate" if fields.one_of("CompressedData", _TRUTH, "false") else encoding
        (skipped,) = fields.integers("HeaderSize", 1, -1, [0])
        files = [path] if start else data_files(fields, "ElementDataFile", listed)
        parts = [(file, skipped if skipped > 0 else start) for file in files]
        values = read_stored(parts, encoding, dtype, (*size[::-1], channels), min(skipped, 0), fields.line("DimSize"))
        image = placed(grey(values, str(path)), axes, spacing, origin, fields.text(MODALITY_KEY, "") or None, str(path))

        notes = [] if spacing_key in fields else ["The header gives no voxel size: 1 mm is assumed."]
        sides = fields.text("AnatomicalOrientation", "").upper()
        if "TransformMatrix" not in fields and re.fullmatch("[RLAPIS]{3}", sides) and sides != "RAI":
            notes.append(f"The header has no TransformMatrix. Its AnatomicalOrientation, {sides}, is not used.")
        return image, notes


def write_metaimage(path: Path, image: Image) -> None:
    voxels = storable(image.voxels)
    name = next(name for name, code in _TYPES.items() if code == voxels.dtype.str[1:])
    with path.open("wb") as file:
        file.write(
            f"ObjectType = Image\nNDims = {image.dimension}\nBinaryData = True\nBinaryDataByteOrderMSB = False\n"
            f"CompressedData = False\nTransformMatrix = {spelled(image.direction.T.flat)}\n"
            f"Offset = {spelled(image.origin)}\nElementSpacing = {spelled(image.spacing)}\n"
            f"DimSize = {spelled(image.size)}\nElementType = MET_{name.upper()}\nElementDataFile = LOCAL\n".encode()
        )
        file.write(voxels.data)


def _header(path: Path) -> tuple[Fields, list[str], int]:
    """The fields, the lines of a list of files, and where the voxels begin if they are in this file."""
    with open_file(path) as (file, _):
        data = file.read(2**16)
        if not _LOCAL.search(data):
            data += file.read(MAX_TEXT_BYTES)
    local = _LOCAL.search(data)
    start = local.end() if local else 0
    fields, lines = Fields(path, _SYNONYMS), iter(decoded(data[: start or None]).splitlines())
    for line in lines:
        if line.lstrip().startswith(("#", "//")):
            continue
        key, value = (
            re.split("[=:]", line, maxsplit=1) if re.search("[=:]", line) else [*line.split(None, 1), "", ""]
        )[:2]
        fields.add(key, value, line)
        if "ElementDataFile" in fields and is_list(fields.text("ElementDataFile")):
            break
    if "NDims" not in fields and "DimSize" not in fields:
        raise ValueError("no MetaImage")
    if not local and fields.text("ElementDataFile").upper() == "LOCAL":
        raise InputError(f"{path} has no voxels after its header: it is truncated, or was saved by a text editor.")
    fields.check_spelling(_OPTIONAL, (*_OPTIONAL, "ElementSize"))
    return fields, list(lines), start


def _per_axis(fields: Fields, key: str, dimension: int, default: float) -> Array:
    """Some programs give a slice three values."""
    count = 3 if dimension == 2 and len(fields.text(key, "").split()) == 3 else dimension
    return fields.numbers(key, count, [default] * count)[:dimension]
