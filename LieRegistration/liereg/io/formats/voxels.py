"""The voxels that a header announces. ITK does not say if a file holds more, and not always if it holds fewer."""

import io
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ...errors import InputError
from ...lie.matrices import Array
from ..files import existing
from .archives import open_file
from .arrays import SURPLUS_NOTE, check_surplus
from .text import MAX_TEXT_BYTES, Fields

GZIP = b"\x1f\x8b"
_CHUNK = 2**20
_MOST_INFLATION = 1032  # deflate cannot do better
_MOST_PHASES = 20  # no more than these are looked at after the voxels


class Part(NamedTuple):
    """Where some voxels are stored."""

    path: Path
    encoding: str  # "raw", "deflate", "text" or "hex"
    start: int = 0  # in the file
    skipped: int = 0  # of the decoded bytes. With -1 the voxels come last, with -2 a byte before that, and so on


def read_voxels(parts: Sequence[Part], dtype: np.dtype, shape: Sequence[int], stated: str) -> tuple[Array, list[str]]:
    """From equal parts, with notes. `shape` ends with the channels, and `stated` is the header's line on it."""
    count, rest = divmod(math.prod(shape), len(parts))
    if rest:
        raise InputError(f"{len(parts)} files, from {parts[0].path} on, cannot make up {stated!r}. Correct the header.")
    each = shape if len(parts) == 1 else shape[1:] if len(parts) == shape[0] else (count, 1)
    pieces, surpluses = zip(*(_read_part(part, dtype, each, stated) for part in parts), strict=True)
    voxels = pieces[0] if len(pieces) == 1 else np.stack(pieces)
    return voxels.reshape(shape), [SURPLUS_NOTE] if any(surpluses) else []


def _read_part(part: Part, dtype: np.dtype, shape: Sequence[int], stated: str) -> tuple[Array, bool]:
    length, skipped = math.prod(shape) * dtype.itemsize, part.skipped
    wrong = f"voxels than the header says ({stated!r})"
    too_few = InputError(f"{part.path} has fewer {wrong}: it is truncated, or the header is wrong.")
    if skipped < 0:
        with _decoded(part, dtype, length) as (file, _):
            skipped += sum(map(len, _chunks(file, math.inf))) + 1 - length
    with _decoded(part, dtype, length) as (file, room):
        if not 0 < length <= room or skipped < 0:
            raise too_few
        sum(map(len, _chunks(file, skipped)))
        data, filled = np.empty(length, np.uint8), 0
        for piece in _chunks(file, length):
            data[filled : filled + len(piece)] = np.frombuffer(piece, np.uint8)
            filled += len(piece)
        if filled < length:
            raise too_few
        # Reaching the end also verifies a checksum.
        after = [(len(piece), bool(piece.strip(b"\0"))) for piece in _chunks(file, _MOST_PHASES * length)]
    values = data.view(dtype).reshape(shape)
    values = values if dtype.isnative else values.byteswap(inplace=True).view(dtype.newbyteorder("="))
    surplus = sum(size for size, _ in after)
    if part.skipped < 0 or surplus <= len(b"\r\n"):
        return values, False
    too_many = f"{part.path} has more {wrong}. Correct the size or the type."
    check_surplus(values, surplus, any(has_content for _, has_content in after), too_many)
    return values, True


@contextmanager
def _decoded(part: Part, dtype: np.dtype, length: int) -> Iterator[tuple["IO[bytes] | Inflated", int]]:
    """The bytes of a part, and the most that there can be."""
    with open_file(part.path) as (file, size):
        file.seek(part.start)
        if part.encoding in ("raw", "deflate"):
            yield (file, size) if part.encoding == "raw" else (Inflated(file), size * _MOST_INFLATION)
            return
        skipped = min(max(part.skipped, 0), size)  # of the text
        text = file.read(min(size, skipped + 64 * length + _CHUNK))[skipped:]
    if part.encoding == "hex":
        data = bytes.fromhex("".join(text.decode().split()))
    else:
        data = np.array(text.replace(b",", b" ").split(), float).astype(dtype).tobytes()
    yield io.BytesIO(bytes(skipped) + data), len(data)


def _chunks(file: "IO[bytes] | Inflated", count: float) -> Iterator[bytes]:
    while count > 0 and (piece := file.read(int(min(count, _CHUNK)))):
        count -= len(piece)
        yield piece


class Inflated:
    """A gzip or zlib stream, unpacked a piece at a time. Python's gzip knows only the first, and no data after it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._inflater = file, zlib.decompressobj(32 + zlib.MAX_WBITS)

    def read(self, size: int) -> bytes:
        pieces = []
        while size > 0:
            packed = self._inflater.unconsumed_tail
            if self._inflater.eof:
                packed = self._inflater.unused_data + self._file.read(2)
                if not packed.startswith(GZIP):  # or another gzip member follows
                    break
                self._inflater = zlib.decompressobj(32 + zlib.MAX_WBITS)
            packed = packed or self._file.read(2**16)
            pieces.append(self._inflater.decompress(packed, size))
            if not (packed or pieces[-1]):
                raise EOFError
            size -= len(pieces[-1])
        return b"".join(pieces)


def data_files(fields: Fields, key: str, listed: Sequence[str], slices: int) -> list[Part]:
    """The files that a detached header names: one, those `listed` after it, or a numbered run.

    A file that has been packed since, as x.raw to x.raw.gz, has the encoding "deflate". The others have none yet.
    """
    value = fields.text(key)
    if run := re.fullmatch(r"([^%]*%\d{0,2}(?:\.\d)?[di][^%]*?)((?: +-?\d{1,9}){0,4})", value):
        first, last, step = ([*map(int, run[2].split()), 0, 0] if run[2] else [1, 0, 0])[:3]
        numbers = range(first, last + (1 if step > 0 else -1), step) if step else range(first, first + slices)
        names = [run[1] % number for number in numbers[: MAX_TEXT_BYTES // 256]]
    else:
        names = [name.strip() for name in listed if name.strip()] if is_list(value) else [value]
    if not (names and all(names)):
        raise fields.refusal(key, "It names no file.")
    return [_beside(fields, name) for name in ([value] if run and (fields.path.parent / value).is_file() else names)]


def is_list(value: str) -> bool:
    return bool(re.fullmatch(r"LIST(\s+\dD?)?", value, re.IGNORECASE))


def storable(voxels: Array) -> Array:
    """In a type that the formats have, little-endian."""
    dtype = np.dtype({"b1": "u1", "f2": "f4", "f16": "f8"}.get(voxels.dtype.str[1:], voxels.dtype))
    return np.ascontiguousarray(voxels, dtype.newbyteorder("<"))


def _beside(fields: Fields, name: str) -> Part:
    legacy = name.encode(errors="surrogateescape").decode("cp1252", errors="replace")
    for spelling in dict.fromkeys((name, name.strip('"').replace("\\", "/"), legacy)):
        for packed in ("", ".gz", ".Z"):
            with suppress(InputError):
                return Part(existing(fields.path.parent / (spelling + packed)), "deflate" if packed else "")
    raise InputError(f"{fields.path} keeps its voxels in {name[:200]!r}, which is missing. Copy it to the same folder.")
