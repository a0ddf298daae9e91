"""MetaImage files (.mha, .mhd).

They are read here because ITK, without an error, stops at a comma in a number, overlooks a key in another case,
ignores the unit of length, and reads as much of the data as a wrong size asks for.
"""

import difflib
import math
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...images.image import Image, check_size
from ...lie.matrices import Array
from ...messages import Note
from ..files import reading
from .arrays import MODALITY_KEY, check_one_volume, grey, placed
from .text import MM_PER_UNIT, NUMBER, Fields, beginning, folded, lines_of
from .voxels import Part, data_files, is_list, read_voxels

_TYPES = {"uchar": "u1", "char": "i1", "ushort": "u2", "short": "i2", "uint": "u4", "int": "i4", "float": "f4"}
_TYPES |= {"double": "f8", "ulong_long": "u8", "long_long": "i8", "ulong": "u4", "long": "i4"}
_ELEMENT_TYPES = {f"met_{name}{array}": code for array in ("", "_array") for name, code in _TYPES.items()}
_TRUTH = {"true": True, "false": False, "t": True, "f": False, "1": True, "0": False, "no": False}
_SYNONYMS = {"Position": "Offset", "Origin": "Offset", "Rotation": "TransformMatrix", "Orientation": "TransformMatrix"}
_SYNONYMS |= {"ElementByteOrderMSB": "BinaryDataByteOrderMSB", "ImagePosition": "Offset"}
_OUTRANKED = ("Position", "Rotation", "Orientation", "ElementByteOrderMSB")  # in ITK, by the usual name
_NEEDED = ("NDims", "DimSize", "ElementType", "ElementDataFile")
_OPTIONAL = ("Offset", "ElementSpacing", "TransformMatrix", "BinaryDataByteOrderMSB", "DistanceUnits")
_STORAGE = ("BinaryData", "CompressedData", "HeaderSize", "ElementNumberOfChannels", "ElementSize", MODALITY_KEY)
_KEYS = (*_NEEDED, *_OPTIONAL, *_STORAGE, *_SYNONYMS)
_ALWAYS_WRITTEN = {"BinaryData", "BinaryDataByteOrderMSB", "TransformMatrix", "Offset", "ElementSpacing"}  # by ITK
_MORE_NUMBERS = re.compile(r"\s*[-+.\d][-+.\deE\s]*")
_LOCAL = re.compile(rb"(?im)(^|\r)[ \t]{0,99}Element[ _]?Data[ _]?File[ \t]*[=:]+[ \t]*LOCAL[ \t]*\r?\n")


def read_metaimage(path: Path) -> tuple[Image, list[Note]]:
    with reading(path, "a MetaImage"):
        fields, rest, start = _header(path)
        (dimension,) = fields.integers("NDims", 1, 2)
        size = fields.integers("DimSize", _count(fields, "DimSize", dimension), 1)[:dimension]
        (channels,) = fields.integers("ElementNumberOfChannels", 1, 1, [1])
        check_size([*size, channels], str(path))
        check_one_volume(tuple(size), str(path))
        scale = fields.one_of("DistanceUnits", MM_PER_UNIT, "mm")
        spacing_key = "ElementSpacing" if "ElementSpacing" in fields else "ElementSize"
        spacing = _per_axis(fields, spacing_key, dimension, 1) * scale
        if not spacing[:3].all():
            raise fields.refusal(spacing_key, "A voxel's size cannot be 0.")
        origin = _per_axis(fields, "Offset", dimension, 0) * scale
        axes = fields.numbers("TransformMatrix", dimension**2, np.eye(dimension).flat).reshape(dimension, -1).T

        values, notes = _stored(fields, (*size[::-1], channels), rest, start)
        image = placed(grey(values, str(path)), axes, spacing, origin, fields.text(MODALITY_KEY, ""), str(path))
        if spacing_key not in fields:
            notes.append(Note("no_voxel_size"))
        if any(_split(line)[0] in _KEYS for line in rest):
            notes.append(Note("lines_after_header", {"end": "ElementDataFile"}))
        for key in _OUTRANKED:
            if f"unused {key}" in fields and fields.text(f"unused {key}") != fields.text(key):
                notes.append(Note("key_outranked", {"key": key, "usual": _SYNONYMS[key]}))
        sides = fields.text("AnatomicalOrientation", "").upper()
        if "TransformMatrix" not in fields and re.fullmatch("[RLAPIS]{3}", sides) and sides != "RAI":
            notes.append(Note("sides_unused", {"sides": sides}))
        return image, notes


def _stored(fields: Fields, shape: tuple[int, ...], listed: list[str], start: int) -> tuple[Array, list[Note]]:
    order = ">" if fields.one_of("BinaryDataByteOrderMSB", _TRUTH, "false") else "<"
    dtype = np.dtype(order + fields.one_of("ElementType", _ELEMENT_TYPES))
    encoding = "deflate" if fields.one_of("CompressedData", _TRUTH, "false") else "raw"
    encoding = encoding if fields.one_of("BinaryData", _TRUTH, "true") else "text"
    (skipped,) = fields.integers("HeaderSize", 1, -1, [0])
    held = re.fullmatch(r"LIST\s+(\d)D?", fields.text("ElementDataFile"))  # the axes in each file
    needed = math.prod(shape[: max(len(shape) - 1 - int(held[1]), 1)]) if held else shape[0]
    files = [Part(fields.path, "")] if start else data_files(fields, "ElementDataFile", listed, needed)
    parts = [Part(file.path, file.encoding or encoding, max(skipped, 0) or start, 0, min(skipped, 0)) for file in files]
    return read_voxels(parts, dtype, shape, fields.line("DimSize"))


def _header(path: Path) -> tuple[Fields, list[str], int]:
    """The fields, the lines that follow them, and where the voxels begin if they are in this file."""
    data, start = beginning(path, _LOCAL)
    lines, missing = iter(lines_of(data[: start or None])), set(map(folded, _NEEDED))
    entries: list[tuple[str, str, str]] = []  # key, value and line
    for line in lines:
        if entries and len(entries[-1][2]) < 2000 and _MORE_NUMBERS.fullmatch(line):  # a matrix's next row
            entries[-1] = (entries[-1][0], f"{entries[-1][1]} {line}", entries[-1][2] + line)
        elif not line.lstrip().startswith(("#", "//")):
            key, value = _split(line)
            entries.append((key, value, line))
            missing.discard(folded(key))
            if folded(key) == "elementdatafile" and (is_list(value) or not missing):
                break
    if len(missing) == len(_NEEDED):
        raise ValueError("no MetaImage")
    fields = _fields(path, entries)
    if not start and fields.text("ElementDataFile").upper() == "LOCAL":
        raise InputError(f"{path} has no voxels after its header: it is truncated, or was saved by a text editor.")
    return fields, list(lines), start


def _split(line: str) -> tuple[str, str]:
    key, value = [*re.split(r"[=:]+" if re.search("[=:]", line) else r"\s", line.strip(), maxsplit=1), ""][:2]
    return key.strip(), value.strip()


def _fields(path: Path, entries: list[tuple[str, str, str]]) -> Fields:
    """Users may add keys of their own. One counts as the format's, loosely spelt, only where that one is missing.

    "origin" or "position" with a word for its value is the user's even then.
    """
    fields, written = Fields(path, _SYNONYMS), {key for key, _, _ in entries}
    exact = {_SYNONYMS.get(key, key) for key in written}
    by_hand, taken = not exact >= _ALWAYS_WRITTEN, {folded(key) for key in _KEYS if _SYNONYMS.get(key, key) in exact}
    for key, value, line in entries:
        is_word = _SYNONYMS.get(key.title(), key.title()) in ("Offset", "TransformMatrix") and value[:1].isalpha()
        if key in _OUTRANKED and _SYNONYMS[key] in written:
            fields.add(f"unused {key}", value, line)
        elif key in _KEYS or (by_hand and folded(key) not in taken and not is_word):
            fields.add(key, value, line)
    unknown = set(map(folded, written)) - set(map(folded, _KEYS))
    for key in _OPTIONAL if by_hand else ():
        if key not in fields and (close := difflib.get_close_matches(folded(key), unknown, 1, 0.8)):
            raise fields.refusal(close[0], f"If that means {key!r}, spell it so. If not, remove it.")
    return fields


def _per_axis(fields: Fields, key: str, dimension: int, default: float) -> Array:
    return fields.numbers(key, _count(fields, key, dimension), [default] * dimension)[:dimension]


def _count(fields: Fields, key: str, dimension: int) -> int:
    """Some programs give one value more, as for the third axis of a slice."""
    words = fields.text(key, "").replace(",", "").split()
    return dimension + (len(words) == dimension + 1 and all(map(NUMBER.fullmatch, words)))
