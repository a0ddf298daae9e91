"""NRRD files (.nrrd, .nhdr).

They are read here because ITK, without an error, ignores the unit of length, reads and writes numbers by the program's
locale, and reads as much of the data as a wrong size asks for.
"""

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
from .text import MM_PER_UNIT, Fields, beginning, folded, lines_of
from .voxels import Part, data_files, is_list, read_voxels

_INTEGERS = {"1": ["char"], "2": ["short", "short int"], "4": ["int"], "8": ["long long", "long long int", "longlong"]}
_SIGNS = {"": "i", "signed ": "i", "unsigned ": "u", "u": "u"}
_TYPES = {"float": "f4", "double": "f8"} | {
    sign + name: kind + size
    for size, names in _INTEGERS.items()
    for name in (*names, f"int{8 * int(size)}", f"int{8 * int(size)}_t")
    for sign, kind in _SIGNS.items()
}
_ENCODINGS = {"raw": "raw", "gzip": "deflate", "gz": "deflate", "hex": "hex"}
_ENCODINGS |= dict.fromkeys(("ascii", "text", "txt"), "text")
_TO_LPS = {"left-posterior-superior": (1, 1), "right-anterior-superior": (-1, -1), "left-anterior-superior": (1, -1)}
_TO_LPS |= {"lps": (1, 1), "ras": (-1, -1), "las": (1, -1)}
_TO_LPS |= dict.fromkeys(("scanner-xyz", "3d-right-handed", "3d-left-handed"), (1, 1))
_SPACES = {name + time: signs for time in ("", "-time", "t") for name, signs in _TO_LPS.items()}
_SPACES |= {name.replace("-", between): signs for between in ("", " ", "_") for name, signs in _SPACES.items()}
_GRID_KINDS = ("domain", "space", "time", "none", "???")
_BLANK_LINE = re.compile(rb"\n\r?\n|\r\r")
_FIELDS = re.compile(
    "dimension|type|blocksize|encoding|endian|content|(old)?(min|max)|datafile|(line|byte)skip|number|sampleunits|"
    "sizes|spacings|thicknesses|axis(mins|maxs)|center(ing)?s|labels|units|kinds|measurementframe|"
    "space(dimension|units|origin|directions)?"
)


def read_nrrd(path: Path, layer: int | None = None) -> tuple[Image, list[Note]]:
    """The image, or one `layer` of a segmentation, and notes."""
    with reading(path, "NRRD"):
        fields, pairs, rest, start = _header(path)
        (dimension,) = fields.integers("dimension", 1, 2)
        size = fields.integers("sizes", dimension, 1)
        check_size(size, str(path))
        kinds = _words(fields, "kinds", dimension, "domain")
        directions = _words(fields, "space directions", dimension, "")
        grid = [axis for axis in range(dimension) if kinds[axis] in _GRID_KINDS and directions[axis] != "none"]
        others = [axis for axis in range(dimension) if axis not in grid]
        if len(grid) < 2:
            raise InputError(f"{path} has fewer than two axes in space. Give a volume or a slice.")
        check_one_volume(tuple(size[axis] for axis in grid), str(path))
        steps, origin = _in_space(fields, directions, grid) if directions[0] else _on_axes(fields, size, grid)
        spacing = np.linalg.norm(steps, axis=0)
        if not spacing.all():
            raise InputError(f"{path} gives its voxels a size of 0. Correct the header.")

        values, notes = _stored(fields, size, rest, start)
        values = values[..., 0].T.transpose(*grid[::-1], *others).reshape(*(size[axis] for axis in grid[::-1]), -1)
        if layer is not None:
            values = values[..., layer : layer + 1]
        elif any(kinds[axis] in ("list", *_GRID_KINDS) for axis in others) and (values != values[..., :1]).any():
            check_one_volume((1, 1, 1, values.shape[-1]), str(path))
        image = placed(grey(values, str(path)), steps / spacing, spacing, origin, pairs.get(MODALITY_KEY), str(path))
        if image.dimension == 3 and not any(key in fields for key in ("space directions", "spacings", "axis maxs")):
            notes.append(Note("no_voxel_size"))
        if not is_list(fields.text("data file", "")) and any(map(_is_field, rest)):
            notes.append(Note("lines_after_header", {"end": "An empty line"}))
        return image, notes


def own_keys(path: Path) -> dict[str, str]:
    """What programs have added to the header."""
    with reading(path, "NRRD"):
        return _header(path)[1]


def _header(path: Path) -> tuple[Fields, dict[str, str], list[str], int]:
    """The fields, the key-value pairs, the lines that follow them, and where the header ends."""
    data, end = beginning(path, _BLANK_LINE, whole=path.suffix.lower() == ".nhdr")
    detached = path.suffix.lower() == ".nhdr" and re.search(rb"(?im)^\s{0,9}data ?file *:(?!=)", data[: 2**16])
    start = end if end and not detached else len(data)
    fields, pairs, lines = Fields(path, {"centerings": "centers"}), {}, iter(lines_of(data[:start]))
    if not next(line for line in lines if line.strip()).lstrip().startswith("NRRD"):
        raise ValueError("no NRRD signature")
    for line in lines:
        if _is_field(line):
            fields.add(*line.partition(":")[::2], line)
        elif ":=" in line:
            key, _, value = line.partition(":=")
            pairs[key] = value.strip().replace("\\\\", "\\")
        elif line.strip() and not line.lstrip().startswith("#"):
            cut = "" if end else ", or the file is truncated"
            raise InputError(f"{path} has the line {line[:120]!r}, which is no NRRD field{cut}. Correct it.")
        if "data file" in fields and (is_list(fields.text("data file")) or not line):
            break
    return fields, pairs, list(lines), start


def _is_field(line: str) -> bool:
    key, _, value = line.partition(":")
    return bool(_FIELDS.fullmatch(folded(key))) and not value.startswith("=")


def _stored(fields: Fields, size: list[int], listed: list[str], start: int) -> tuple[Array, list[Note]]:
    code, encoding = fields.one_of("type", _TYPES), fields.one_of("encoding", _ENCODINGS)
    orderless = code[1] == "1" or encoding == "text"
    dtype = np.dtype(fields.one_of("endian", {"little": "<", "big": ">"}, "little" if orderless else None) + code)
    (lines,), (skipped,) = fields.integers("line skip", 1, 0, [0]), fields.integers("byte skip", 1, -(2**31), [0])
    attached = [Part(fields.path, "", start)]
    files = data_files(fields, "data file", listed, math.prod(size)) if "data file" in fields else attached
    parts = [Part(file.path, file.encoding or encoding, file.start, lines, skipped) for file in files]
    return read_voxels(parts, dtype, (*size[::-1], 1), fields.line("sizes"))


def _words(fields: Fields, key: str, count: int, default: str) -> list[str]:
    """One word, quoted string or vector for each axis."""
    if key not in fields:
        return [default] * count
    words = [word.strip('"') for word in re.findall(r'"[^"]*"|\([^()]*\)|\S+', fields.text(key).lower())]
    if len(words) != count:
        raise fields.refusal(key, f"Give {count} values.")
    return words


def _in_space(fields: Fields, directions: list[str], grid: list[int]) -> tuple[Array, Array]:
    """The step along each axis, in columns, and the origin: in LPS millimetres."""
    named = fields.text("space", "").lower()
    count = (4 if named.endswith(("time", "st")) else 3) if named else fields.integers("space dimension", 1, 2)[0]
    if min(count, 3) != min(len(grid), 3) or count > 16:
        raise fields.refusal("space directions", f"That is {len(grid)} axes in a space of {count}. Save a volume.")
    kept = min(count, 3)
    steps = np.array([fields.parsed("space directions", directions[axis], count) for axis in grid[:kept]]).T
    unknown = re.fullmatch(r"none|\((\s*[-+]?nan\s*,?)+\)", fields.text("space origin", "none").lower())
    origin = np.zeros(count) if unknown else fields.numbers("space origin", count)
    units = _words(fields, "space units", count, "mm")[:kept]
    scales = np.array([fields.meaning("space units", unit, MM_PER_UNIT) for unit in units])
    scales[:2] *= fields.one_of("space", _SPACES, "lps")
    return steps[:kept] * scales[:, None], origin[:kept] * scales


def _on_axes(fields: Fields, size: list[int], grid: list[int]) -> tuple[Array, Array]:
    """The older way to place a grid: by each axis's spacing and extent."""

    def per_axis(key: str) -> Array:
        words = _words(fields, key, len(size), "nan")
        return np.array([np.nan if words[a] == "nan" else fields.parsed(key, words[a], 1)[0] for a in grid[:3]])

    centres, units = _words(fields, "centers", len(size), "cell"), _words(fields, "units", len(size), "mm")
    cells = np.array([centres[axis] != "node" for axis in grid[:3]])
    scales = np.array([fields.meaning("units", units[axis], MM_PER_UNIT) for axis in grid[:3]])
    lows, spacing = per_axis("axis mins"), per_axis("spacings")
    by_extent = (per_axis("axis maxs") - lows) / np.maximum(np.take(size, grid[:3]) - ~cells, 1)
    spacing = np.nan_to_num(np.where(np.isnan(spacing), by_extent, spacing), nan=1.0)
    origin = np.nan_to_num(lows + cells * spacing / 2) * scales
    signs = np.append(fields.one_of("space", _SPACES, "lps"), 1)[: len(origin)]
    if "space origin" in fields:
        origin = fields.numbers("space origin", len(origin)) * signs
    return np.diag(spacing * scales), origin
