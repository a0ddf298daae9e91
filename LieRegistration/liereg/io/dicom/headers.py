"""The header of a DICOM file.

pydicom finds the elements. Their values are converted here, since it refuses a decimal comma and is slow on contours.
pydicom returns what there is of a truncated object, such as a plan without its last beams, so that is checked here.
"""

from __future__ import annotations

import functools
import io
import math
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...lie.matrices import Array
from ..files import quietly, reading
from ..formats.archives import open_file

IMPLICIT, EXPLICIT = "1.2.840.10008.1.2", "1.2.840.10008.1.2.1"
_DEFLATED, _BIG_ENDIAN = "1.2.840.10008.1.2.1.99", "1.2.840.10008.1.2.2"
UNCOMPRESSED = (IMPLICIT, EXPLICIT, _DEFLATED, _BIG_ENDIAN)
STORAGE = "1.2.840.10008.5.1.4.1.1."  # begins the UID of each class of object
MAX_HEADER_BYTES = 2**28  # structure sets are the largest, and reach a few tens of megabytes

_PIXEL_TAGS = (0x7FE0_0008, 0x7FE0_0009, 0x7FE0_0010)  # floats, doubles, integers
_META_GROUP = 0x0002
_TRAILING_GROUPS = (0xFFFC, 0xFFFF)  # padding, by the standard or by a disk
_PRIVATE = 0x0001_0000  # the bit that makes a group odd
_OPEN_ITEM = b"\xfe\xff\x00\xe0\xff\xff\xff\xff"  # of no stated length. These marks are little-endian
_END_OF_ITEM = b"\xfe\xff\x0d\xe0"
_END_OF_SEQUENCE = b"\xfe\xff\xdd\xe0\0\0\0\0"
_UNDEFINED = 0xFFFF_FFFF  # as a length
_MOST_ZEROS = 2**12  # of those that end a file. In an open sequence, pydicom makes an item of every eight
_WIPED_BYTES = 2**24  # so many zeros in a row are damage, and nothing is looked for beyond them
_CHARSET = "SpecificCharacterSet"
_PADDING = b" \0\t\r\n\x1a"


class Pixels(NamedTuple):
    """Where a file's pixels are."""

    tag: int
    vr: str
    start: int
    length: int


class Header:
    """A file's attributes, or those of one item in it, by any keyword of the standard. What is absent is empty."""

    __slots__ = ("_deflated_from", "_explicit", "_order", "_values", "fault", "path", "pixels")

    def __init__(self, path: Path, fault: InputError | None = None) -> None:
        self.path = path
        self.fault = fault  # why the attributes end early
        self.pixels: Pixels | None = None
        self._values: dict[int, Any] = {}  # bytes, or the items of a sequence that pydicom has read
        self._order, self._explicit, self._deflated_from = "<", True, 0

    def __contains__(self, keyword: str) -> bool:
        value = self._values.get(_tag(keyword))
        return bool(value.strip(b" ") if isinstance(value, bytes) else value)

    def text(self, keyword: str) -> str:
        """Files that name no character set are in UTF-8 or Latin-1."""
        raw = self._bytes(keyword)
        if raw.isascii() and b"\x1b" not in raw:
            return raw.strip(_PADDING).decode()
        from pydicom.charset import convert_encodings, decode_bytes

        raw, charset = raw.rstrip(b" \0"), self._bytes(_CHARSET).strip(_PADDING).decode("latin-1")
        try:
            with quietly():
                encodings = convert_encodings(charset.split("\\"))
                return (decode_bytes(raw, encodings, set(b"^=\\")) if charset else raw.decode()).strip()
        except (ValueError, LookupError):
            return raw.decode("latin-1").strip()

    def numbers(self, keyword: str, most: int | None = None) -> Array:
        """Decimal or integer strings. A backslash parts the values, so a comma can only be a decimal one."""
        raw = self._bytes(keyword).strip(_PADDING + b"\\")
        try:
            words = raw.replace(b",", b".").split(b"\\", most or -1)[:most] if raw else []
            values = np.array([float(word) for word in words])
            if b"_" not in raw and np.isfinite(values).all():
                return values
        except ValueError:
            pass
        raise self._unusable(keyword)

    def number(self, keyword: str, default: float = 0.0) -> float:
        return float(next(iter(self.numbers(keyword)), default))

    def binary(self, keyword: str, layout: str = "H") -> float:
        """An unsigned short, or another of struct's layouts."""
        raw = self._bytes(keyword)
        if len(raw) % struct.calcsize(layout):
            raise self._unusable(keyword)
        return struct.unpack_from(self._order + layout, raw)[0] if raw else 0

    def items(self, keyword: str, *deeper: str) -> list[Header]:
        """The items at the end of a chain of nested sequences."""
        from pydicom.filereader import read_sequence

        value = self._values.get(_tag(keyword))
        if not value:
            return []
        with reading(self.path, "DICOM"), quietly():
            if isinstance(value, bytes):
                value = read_sequence(io.BytesIO(value), not self._explicit, self._order == "<", len(value), "ascii")
            found = [self._item(item.values()) for item in value]
        return [inner for item in found for inner in item.items(*deeper)] if deeper else found

    def with_values_of(self, items: Iterable[Header]) -> Header:
        """These attributes and those of the items. The last that has a value counts."""
        merged = self._item(())
        merged._values = dict(self._values)
        merged._values.update(entry for item in items for entry in item._values.items() if entry[1])
        return merged

    @property
    def syntax(self) -> str:
        return self.text("TransferSyntaxUID") or IMPLICIT

    @property
    def series_uid(self) -> str:
        return self.text("SeriesInstanceUID")

    @property
    def sop_class(self) -> str:
        return self.text("SOPClassUID") or self.text("MediaStorageSOPClassUID")

    def first_bytes(self, count: int) -> tuple[bytes, float]:
        """At most so much of the file, inflated if it is deflated, and the size of the whole."""
        with open_file(self.path) as (file, size):
            if not self._deflated_from:
                return file.read(min(count, size)), size
            inflater, meta = zlib.decompressobj(-zlib.MAX_WBITS), file.read(self._deflated_from)
            data = meta + inflater.decompress(file.read(min(2 * count, size)), count)
            return data, len(data) if inflater.eof else math.inf

    def _bytes(self, keyword: str) -> bytes:
        value = self._values.get(_tag(keyword))
        return value if isinstance(value, bytes) else b""

    def _unusable(self, keyword: str) -> InputError:
        value = self._bytes(keyword)[:60].decode("latin-1")
        return InputError(f"{self.path} has no usable {keyword}: {value!r}. Export it again.")

    def _item(self, elements: Iterable[Any]) -> Header:
        item = Header(self.path)
        item._order, item._explicit = self._order, self._explicit
        item._values[_tag(_CHARSET)] = self._bytes(_CHARSET)
        for element in elements:
            item._values[int(element.tag)] = element.value
            if element.is_raw:
                item._explicit = not element.is_implicit_VR  # the items of a sequence stored as UN are implicit
                if len(element.value or b"") < element.length < _UNDEFINED:
                    raise EOFError
        return item

    def _parse(self, data: bytes, size: float) -> bool:
        """Take the attributes from the first bytes of a file of this `size`. False if they must be inflated first."""
        kept = data[: len(data.rstrip(b"\0")) + _MOST_ZEROS]
        self._order, self._explicit = "<", True
        first = self._scan(kept, 132 if data[128:132] == b"DICM" else 0, size, only_meta=True)[0]
        if self.syntax == _DEFLATED and not self._deflated_from:
            self._deflated_from = first
            return False
        vr = data[first + 4 : first + 6]  # some files misstate their syntax
        self._order, self._explicit = ">" if self.syntax == _BIG_ENDIAN else "<", vr.isalpha() and vr.isupper()
        at, stopped = self._scan(kept, first, size)
        while not stopped and data[at : at + 4] == _END_OF_ITEM:  # a spare one
            at, stopped = self._scan(kept, at + 8, size)
        if not self.pixels and (at == first or (not stopped and (len(data) < size or data[at:].strip(_PADDING)))):
            raise EOFError
        return True

    def _scan(self, data: bytes, at: int, size: float, only_meta: bool = False) -> tuple[int, bool]:
        """Keep the public values from `at` on. Gives where the last ends, and whether the header ends there."""
        from pydicom.filereader import data_element_generator

        stream, stopped = io.BytesIO(data), False
        unread: dict[int, bytes] = {}

        def ends_header(pydicom_tag: int, vr: str | None, length: int) -> bool:
            nonlocal stopped
            tag, start = int(pydicom_tag), stream.tell()
            stopped = tag >> 16 > _META_GROUP if only_meta else tag >> 16 in _TRAILING_GROUPS and "Rows" not in self
            stopped |= not (tag or length or any(data[start : start + 64]))  # zeros pad some files
            if not stopped and length != _UNDEFINED and start + length > size:
                raise EOFError
            if not stopped and (stopped := tag in _PIXEL_TAGS):
                self.pixels = Pixels(tag, vr or "OW", start, length)
            if not stopped and length == _UNDEFINED and (items := _flat_items(data, start)):
                unread[tag] = items
                stream.seek(start + len(items))
            return stopped

        stream.seek(at)
        for element in data_element_generator(stream, not self._explicit, self._order == "<", ends_header):
            at = stream.tell()
            if not element.tag & _PRIVATE:
                tag = int(element.tag)
                self._values[tag] = unread.pop(tag, element.value)
        return at, stopped


def is_dicom(path: Path) -> bool:
    with reading(path, "DICOM"), open_file(path) as (file, _):
        return _begins_as_dicom(file.read(132))


def read_header(path: Path) -> Header:
    header = try_header(path)
    if header is None:
        raise InputError(f"{path} is not a DICOM file. Give the DICOM files of the scan.")
    if header.fault:
        raise header.fault
    return header


def try_header(path: Path) -> Header | None:
    """As much as can be read, with any `fault`. None for a file that is not DICOM."""
    header = Header(path)
    try:
        with reading(path, "DICOM"), quietly():
            for count in (MAX_HEADER_BYTES // 8**power for power in range(5, -1, -1)):
                data, size = header.first_bytes(count)
                if not _begins_as_dicom(data):
                    return None
                try:
                    if header._parse(data, size):
                        return header
                except (EOFError, OSError, struct.error):  # as pydicom runs out of bytes
                    if not count <= len(data) < size or len(data) - len(data.rstrip(b"\0")) > _WIPED_BYTES:
                        raise
            raise InputError(f"The header of {path} is over {MAX_HEADER_BYTES:,} bytes long.")
    except InputError as error:
        header.fault = InputError(str(error))  # without the traceback, which holds the file's bytes
        return header


@functools.cache
def _tag(keyword: str) -> int:
    from pydicom.datadict import keyword_dict  # slow to import, and only DICOM needs it

    return keyword_dict[keyword]


def _flat_items(data: bytes, start: int) -> bytes:
    """The items of a sequence without a stated length, unless it holds another such.

    They can be left for later. pydicom would read them all to find their end, which doubles the time for a slice.
    """
    items = data[start : max(data.find(_END_OF_SEQUENCE, start), 0)]
    return items if items.count(_OPEN_ITEM[4:]) == items.count(_OPEN_ITEM) else b""


def _begins_as_dicom(data: bytes) -> bool:
    """By content, since names say nothing. Old files have no preamble and begin at their first element."""
    return data[128:132] == b"DICM" or (len(data) >= 132 and data[:2] in (b"\2\0", b"\x08\0") and data[3] == 0)
