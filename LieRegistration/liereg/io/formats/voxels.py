"""The voxels that a header announces. ITK does not say if a file holds more, and not always if it holds fewer."""

import itertools
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ...errors import InputError
from ...lie.matrices import Array
from ...messages import Note
from ..files import existing
from .archives import open_file
from .arrays import check_surplus
from .text import MAX_TEXT_BYTES, Fields

GZIP = b"\x1f\x8b"
_NUMERAL = re.compile(rb"(?i)[-+]?(\.?\d|nan|inf)")
_CHUNK = 2**20
_MOST_INFLATION = 1032  # deflate cannot do better
_MOST_PHASES = 20  # no more than these are looked at after the voxels


class Part(NamedTuple):
    """Where some voxels are stored."""

    path: Path
    encoding: str  # "raw", "deflate", "text" or "hex"
    start: int = 0  # in the file
    lines: int = 0  # to skip from there
    skipped: int = 0  # bytes, after inflating. With -1 the voxels come last, with -2 a byte before that, and so on


def read_voxels(parts: Sequence[Part], dtype: np.dtype, shape: Sequence[int], stated: str) -> tuple[Array, list[Note]]:
    """From equal parts, with notes. `shape` ends with the channels, and `stated` is the header's line on it."""
    count, rest = divmod(math.prod(shape), len(parts))
    if rest:
        raise InputError(f"{len(parts)} files, from {parts[0].path} on, cannot make up {stated!r}. Correct the header.")
    each = shape if len(parts) == 1 else shape[1:] if len(parts) == shape[0] else (count, 1)
    pieces, surpluses = zip(*(_read_part(part, dtype, each, stated) for part in parts), strict=True)
    voxels = pieces[0] if len(pieces) == 1 else np.stack(pieces)
    return voxels.reshape(shape), [Note("surplus_data")] if any(surpluses) else []


def _read_part(part: Part, dtype: np.dtype, shape: Sequence[int], stated: str) -> tuple[Array, bool]:
    length, wrong = math.prod(shape) * dtype.itemsize, f"voxels than the header says ({stated!r})"
    too_few = InputError(f"{part.path} has fewer {wrong}: it is truncated, or the header is wrong.")
    with open_file(part.path) as (file, size):
        skipped = 0 if part.encoding in ("text", "hex") else part.skipped
        if skipped < 0:
            skipped += sum(map(len, _decoded(file, part, dtype, length))) + 1 - length
        if skipped < 0 or not 0 < length <= size * {"raw": 1, "deflate": _MOST_INFLATION}.get(part.encoding, 8):
            raise too_few
        data, at, has_content = np.empty(length, np.uint8), -skipped, False
        for piece in _decoded(file, part, dtype, length):  # to the end, which verifies a checksum
            wanted = piece[max(-at, 0) : max(length - at, 0)]
            data[max(at, 0) :][: len(wanted)] = np.frombuffer(wanted, np.uint8)
            has_content |= bool(piece[max(length - at, 0) :].strip(b"\0"))
            if (at := at + len(piece)) > _MOST_PHASES * length + _CHUNK:
                at = _MOST_PHASES * length
                break
    if at < length:
        raise too_few
    values = data.view(dtype).reshape(shape)
    values = values if dtype.isnative else values.byteswap(inplace=True).view(dtype.newbyteorder("="))
    if has_surplus := part.skipped >= 0 and at - length > len(b"\r\n"):
        check_surplus(values, at - length, has_content, f"{part.path} has more {wrong}. Correct the size or the type.")
    return values, has_surplus


def _decoded(file: IO[bytes], part: Part, dtype: np.dtype, length: int) -> Iterator[bytes]:
    file.seek(part.start)
    if not all(file.readline(MAX_TEXT_BYTES) for _ in range(part.lines)):
        raise EOFError
    if part.encoding in ("raw", "deflate"):
        return _inflated(file) if part.encoding == "deflate" else iter(lambda: file.read(_CHUNK), b"")
    text = b"".join(itertools.islice(iter(lambda: file.read(_CHUNK), b""), 2 + 64 * length // _CHUNK))
    words = text[max(part.skipped, 0) :].replace(b",", b" ").split()
    if part.encoding == "hex":
        return iter([bytes.fromhex(b"".join(words).decode())])
    return iter([np.array([*itertools.takewhile(_NUMERAL.match, words)], float).astype(dtype).tobytes()])


def _inflated(file: IO[bytes]) -> Iterator[bytes]:
    """A zlib stream or gzip members, in pieces. Python's gzip knows only the second, and allows nothing after them."""
    inflater, packed = zlib.decompressobj(32 + zlib.MAX_WBITS), b""
    while not inflater.eof:
        packed = packed or file.read(2**16)
        piece = inflater.decompress(packed, _CHUNK)
        if not (packed or piece):
            raise EOFError
        yield piece
        packed = inflater.unconsumed_tail
        if inflater.eof and (packed := inflater.unused_data + file.read(2)).startswith(GZIP):
            inflater = zlib.decompressobj(32 + zlib.MAX_WBITS)


def data_files(fields: Fields, key: str, listed: Sequence[str], most: int) -> list[Part]:
    """The files that a detached header names: one, those `listed` after it, or a numbered run; ITK uses no more
    than it needs, which is the `most`.

    A file that has been packed since, as x.raw to x.raw.gz, has the encoding "deflate". The others have none yet.
    """
    value = fields.text(key)
    if run := re.fullmatch(r"([^%]*%\d{0,2}(?:\.\d)?[di][^%]*?)((?: +-?\d{1,9}){0,4})", value):
        first, last, step = ([*map(int, run[2].split()), 0, 0] if run[2] else [1, 0, 0])[:3]
        numbers = range(first, last + (1 if step > 0 else -1), step) if step else range(first, first + most)
        names = [run[1] % number for number in numbers[: min(most, MAX_TEXT_BYTES // 256)]]
    else:
        names = [name.strip() for name in listed if name.strip()][:most] if is_list(value) else [value]
    if not (names and all(names)):
        raise fields.refusal(key, "It names no file.")
    return [_beside(fields, name) for name in ([value] if run and (fields.path.parent / value).is_file() else names)]


def is_list(value: str) -> bool:
    return bool(re.fullmatch(r"LIST(\s+\dD?)?", value, re.IGNORECASE))


def _beside(fields: Fields, name: str) -> Part:
    legacy = name.encode(errors="surrogateescape").decode("cp1252", errors="replace")
    for spelling in dict.fromkeys((name, name.strip('"').replace("\\", "/"), legacy)):
        for packed in ("", ".gz", ".Z"):
            with suppress(InputError):
                return Part(existing(fields.path.parent / (spelling + packed)), "deflate" if packed else "")
    raise InputError(f"{fields.path} keeps its voxels in {name[:200]!r}, which is missing. Copy it to the same folder.")
