"""The voxels that a header announces: all of them, and no more."""

import io
import math
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from ...errors import InputError
from ...lie.matrices import Array
from ..files import existing
from .archives import open_file
from .text import MAX_TEXT_BYTES, Fields

_CHUNK = 2**20
_MOST_INFLATION = 1032  # deflate cannot do better


class Inflated:
    """A gzip or zlib stream, unpacked a piece at a time."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._inflater = file, zlib.decompressobj(32 + zlib.MAX_WBITS)

    def read(self, size: int) -> bytes:
        pieces = []
        while size > 0:
            packed = self._inflater.unconsumed_tail
            if self._inflater.eof:
                packed = self._inflater.unused_data + self._file.read(2)
                if not packed.startswith(b"\x1f\x8b"):  # or another gzip member follows
                    break
                self._inflater = zlib.decompressobj(32 + zlib.MAX_WBITS)
            packed = packed or self._file.read(2**16)
            pieces.append(self._inflater.decompress(packed, size))
            if not (packed or pieces[-1]):
                raise EOFError
            size -= len(pieces[-1])
        return b"".join(pieces)


def skip(file: IO[bytes] | Inflated, count: int) -> None:
    while count > 0:
        piece = file.read(min(count, _CHUNK))
        if not piece:
            raise EOFError
        count -= len(piece)


def read_values(
    file: IO[bytes] | Inflated, room: int, dtype: np.dtype, shape: Sequence[int], path: Path, stated: str
) -> Array:
    """In the machine's byte order. `room` is the size of the file, and `stated` the header's words on `shape`."""
    length = math.prod(shape) * dtype.itemsize
    too_few = f"{path} has fewer voxels than the header says ({stated!r}): it is truncated, or the header is wrong."
    if not 0 < length <= room * (_MOST_INFLATION if isinstance(file, Inflated) else 1):
        raise InputError(too_few)
    data = np.empty(length, np.uint8)
    for start in range(0, length, _CHUNK):
        piece = file.read(min(_CHUNK, length - start))
        if len(piece) < min(_CHUNK, length - start):
            raise InputError(too_few)
        data[start : start + _CHUNK] = np.frombuffer(piece, np.uint8)
    # Less than any wrong size would leave over is padding. Reaching the end also verifies a checksum.
    spare = max(min(length // max(shape), 2**24), 3)
    if len(file.read(spare)) == spare:
        raise InputError(f"{path} has more voxels than the header says ({stated!r}). Correct the size or the type.")
    values = data.view(dtype).reshape(shape)
    return values if dtype.isnative else values.byteswap(inplace=True).view(dtype.newbyteorder("="))


def read_stored(
    parts: Sequence[tuple[Path, int]], encoding: str, dtype: np.dtype, shape: Sequence[int], skipped: int, stated: str
) -> Array:
    """From equal parts, each a file and the place where it begins, encoded as "raw", "deflate", "text" or "hex".

    The first `skipped` bytes of each part's values are left out; -1 leaves out all but the last.
    """
    count, rest = divmod(math.prod(shape), len(parts))
    if rest:
        raise InputError(f"{len(parts)} files, from {parts[0][0]} on, cannot make up {stated!r}. Correct the header.")
    each = shape if len(parts) == 1 else shape[1:] if len(parts) == shape[0] else (count,)
    pieces = []
    for path, start in parts:
        with open_file(path) as (file, room):
            file.seek(start)
            source: IO[bytes] | Inflated = Inflated(file) if encoding == "deflate" else file
            skip(source, room - start - count * dtype.itemsize if skipped < 0 and encoding == "raw" else skipped)
            if encoding == "text":
                source = io.BytesIO(_from_text(file.read(), dtype))
            elif encoding == "hex":
                source = io.BytesIO(bytes.fromhex(file.read().decode()))
            pieces.append(read_values(source, 8 * room if encoding == "text" else room, dtype, each, path, stated))
    return (pieces[0] if len(pieces) == 1 else np.stack(pieces)).reshape(shape)


def data_files(fields: Fields, key: str, listed: Sequence[str]) -> list[Path]:
    """The files that a detached header names: one, those `listed` after it, or a numbered run."""
    value = fields.text(key)
    if run := re.fullmatch(r"([^%]*%\d{0,2}[di][^%]*?)((?: +-?\d{1,9}){3,4})", value):
        first, last, step = map(int, run[2].split()[:3])
        numbers = range(first, last + (1 if step > 0 else -1), step or 1)
        names = [run[1] % number for number in numbers[: MAX_TEXT_BYTES // 256]]
    else:
        names = [name.strip() for name in listed if name.strip()] if is_list(value) else [value]
    if not (names and all(names)):
        raise fields.refusal(key, "It names no file.")
    return [_beside(fields, name) for name in names]


def is_list(value: str) -> bool:
    return bool(re.fullmatch(r"LIST(\s+\dD?)?", value, re.IGNORECASE))


def storable(voxels: Array) -> Array:
    """In a type that the formats have, little-endian."""
    dtype = np.dtype({"b1": "u1", "f2": "f4", "f16": "f8"}.get(voxels.dtype.str[1:], voxels.dtype))
    return np.ascontiguousarray(voxels, dtype.newbyteorder("<"))


def _beside(fields: Fields, name: str) -> Path:
    legacy = name.encode(errors="surrogateescape").decode("cp1252", errors="replace")
    for spelling in dict.fromkeys((name, name.strip('"').replace("\\", "/"), legacy)):
        try:
            return existing(fields.path.parent / spelling)
        except InputError:
            continue
    raise InputError(f"{fields.path} keeps its voxels in {name[:200]!r}, which is missing. Copy it to the same folder.")


def _from_text(text: bytes, dtype: np.dtype) -> bytes:
    return np.array(text.replace(b",", b" ").split(), float).astype(dtype).tobytes()
