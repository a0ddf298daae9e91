"""The header of a DICOM file (PS3.5, section 7).

Plain elements are scanned here, because pydicom takes seven times as long over an export, and returns what there is
of a truncated object, such as a plan without its last beams. Any other element is pydicom's to read.
"""

from __future__ import annotations

import functools
import io
import math
import re
import struct
import zlib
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
MAX_HEADER_BYTES = 2**28  # structure sets are the largest, and reach a few tens of megabytes

_PIXEL_TAGS = (0x7FE0_0008, 0x7FE0_0009, 0x7FE0_0010)  # floats, doubles, integers
_AFTER_META, _PRIVATE = 0x0003_0000, 0x0001_0000
_ITEM, _END_OF_ITEM, _END_OF_ITEMS = 0xFFFE_E000, 0xFFFE_E00D, 0xFFFE_E0DD
_UNDEFINED = 0xFFFF_FFFF
_LONG_VRS = frozenset(re.findall(b"..", b"OBODOFOLOVOWSQSVUCUNURUTUV"))
_SHORT_VRS = frozenset(re.findall(b"..", b"AEASATCSDADSDTFDFLISLOLTPNSHSLSSSTTMUIULUS"))
_LAYOUTS = {order: (struct.Struct(f"{order}HHI"), struct.Struct(f"{order}H")) for order in "<>"}
_PADDING = b" \0\t\r\n\x1a"


class Pixels(NamedTuple):
    """Where a file's pixels are."""

    tag: int
    vr: str
    start: int
    length: int


class Header:
    """A file's attributes, or those of one item in it, by any keyword of the standard. What is absent is empty."""

    __slots__ = ("_charset", "_deflated_from", "_explicit", "_order", "_values", "fault", "path", "pixels")

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fault: InputError | None = None  # why the attributes end early
        self.pixels: Pixels | None = None
        self._values: dict[int, bytes] = {}
        self._order, self._explicit, self._charset, self._deflated_from = "<", True, "", 0

    def __contains__(self, keyword: str) -> bool:
        return bool(self._values.get(_tag(keyword), b"").strip(b" "))

    def text(self, keyword: str) -> str:
        """Files that name no character set are in UTF-8 or Latin-1."""
        raw = self._values.get(_tag(keyword), b"")
        if raw.isascii() and b"\x1b" not in raw:
            return raw.strip(_PADDING).decode()
        from pydicom.charset import convert_encodings, decode_bytes

        raw = raw.rstrip(b" \0")
        try:
            with quietly():
                encodings = convert_encodings(self._charset.split("\\"))
                return (decode_bytes(raw, encodings, set(b"^=\\")) if self._charset else raw.decode()).strip()
        except (ValueError, LookupError):
            return raw.decode("latin-1").strip()

    def numbers(self, keyword: str, most: int | None = None) -> Array:
        """Decimal or integer strings. A backslash parts the values, so a comma can only be a decimal one."""
        raw = self._values.get(_tag(keyword), b"").strip(_PADDING + b"\\")
        try:
            words = raw.replace(b",", b".").split(b"\\", most or -1)[:most] if raw else []
            values = np.array([float(word) for word in words])
            if b"_" not in raw and np.isfinite(values).all():
                return values
        except ValueError:
            pass
        raise InputError(f"{self.path} has no usable {keyword}: {raw[:60].decode('latin-1')!r}. Export it again.")

    def number(self, keyword: str, default: float = 0.0) -> float:
        return float(next(iter(self.numbers(keyword)), default))

    def binary(self, keyword: str, layout: str = "H") -> float:
        """An unsigned short, or another of struct's layouts."""
        raw = self._values.get(_tag(keyword))
        return struct.unpack_from(self._order + layout, raw)[0] if raw else 0

    def items(self, keyword: str, *deeper: str) -> list[Header]:
        """The items at the end of a chain of nested sequences."""
        found, raw = [], self._values.get(_tag(keyword), b"")
        if raw:
            with reading(self.path, "DICOM"):
                found = [self._item(raw[start:end]) for start, end in _items(raw, 0, self._order, self._explicit)[0]]
        return [inner for item in found for inner in item.items(*deeper)] if deeper else found

    @property
    def syntax(self) -> str:
        return self.text("TransferSyntaxUID") or IMPLICIT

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

    def _item(self, data: bytes) -> Header:
        item = Header(self.path)
        item._order, item._charset = self._order, self._charset
        item._explicit = self._explicit and _has_vr(data, 0)  # the items of a sequence stored as UN are implicit
        if _elements(data, 0, item._order, item._explicit, item._values, _ITEM) + 8 < len(data):
            raise ValueError("an item that ends early")
        return item

    def _parse(self, count: int) -> bool | None:
        """Whether the file is DICOM. None if it takes more than `count` bytes to tell."""
        data, size = self.first_bytes(count)
        try:
            if not _begins_as_dicom(data):
                return False
            first = _elements(data, 132 if data[128:132] == b"DICM" else 0, "<", True, self._values, _AFTER_META)
            if self.syntax == _DEFLATED and not self._deflated_from:
                self._deflated_from = first
                return None
            self._explicit = _has_vr(data, first)  # some files misstate their syntax
            self._order = ">" if self.syntax == _BIG_ENDIAN else "<"
            if self._scan_to_pixels(data, first, size) == first and not self.pixels:
                raise ValueError("nothing follows the file's own header")
        except (EOFError, struct.error):
            if count <= len(data) < size:
                return None
            raise
        finally:
            self._charset = self._values.get(_tag("SpecificCharacterSet"), b"").strip(_PADDING).decode("latin-1")
        return True

    def _scan_to_pixels(self, data: bytes, at: int, size: float) -> int:
        while (at := _elements(data, at, self._order, self._explicit, self._values, _PIXEL_TAGS[0])) + 8 <= len(data):
            tag = _tag_at(data, at, self._order)[0]
            if tag in _PIXEL_TAGS:
                vr = data[at + 4 : at + 6].decode() if data[at + 4 : at + 6] in _LONG_VRS else ""
                start = at + (12 if vr else 8)
                length = _tag_at(data, start - 8, self._order)[1]
                if length != _UNDEFINED and start + length > size:
                    raise ValueError("the pixels end early")
                self.pixels = Pixels(tag, vr or "OW", start, length)
                return at
            if tag in (_END_OF_ITEM, _END_OF_ITEMS):  # a spare one
                at += 8
            elif tag and "Rows" in self:  # out of its order, before the pixels
                at = _by_pydicom(data, at, self._order, self._explicit)[1]
            else:
                return at
        if len(data) < size or at > len(data) or data[at:].strip(_PADDING):
            raise EOFError
        return at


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
        with reading(path, "DICOM"):
            for count in (MAX_HEADER_BYTES // 8**power for power in range(5, -1, -1)):
                if (found := header._parse(count)) is not None:
                    return header if found else None
            raise InputError(f"The header of {path} is over {MAX_HEADER_BYTES:,} bytes long.")
    except InputError as error:
        header.fault = InputError(str(error))  # without the traceback, which holds the file's bytes
        return header


@functools.cache
def _tag(keyword: str) -> int:
    from pydicom.datadict import keyword_dict  # slow to import, and only DICOM needs it

    return keyword_dict[keyword]


def _begins_as_dicom(data: bytes) -> bool:
    """By content, since names say nothing. Old files have no preamble and begin at their first element."""
    return data[128:132] == b"DICM" or (len(data) >= 132 and data[:2] in (b"\2\0", b"\x08\0") and data[3] == 0)


def _has_vr(data: bytes, at: int) -> bool:
    return data[at + 4 : at + 6].isalpha() and data[at + 4 : at + 6].isupper()


def _tag_at(data: bytes, at: int, order: str) -> tuple[int, int]:
    """A tag, and the four bytes after it as a length."""
    group, element, length = _LAYOUTS[order][0].unpack_from(data, at)
    return group << 16 | element, length


def _elements(data: bytes, at: int, order: str, explicit: bool, values: dict[int, bytes], stop: int) -> int:
    """Collect the public values from `at` on, and return the place of the first tag from `stop` up, or of the end."""
    head, short = (layout.unpack_from for layout in _LAYOUTS[order])
    size = len(data)
    while at + 8 <= size:
        group, element, length = head(data, at)
        tag = group << 16 | element
        if tag >= stop or not (tag or length or any(data[at : at + 64])):  # zeros pad some files
            break
        start, vr = at + 8, data[at + 4 : at + 6]
        if explicit and vr in _SHORT_VRS:
            (length,) = short(data, at + 6)
        elif explicit and vr in _LONG_VRS:
            length, start = head(data, at + 4)[2], at + 12
        elif explicit:
            start, end = _by_pydicom(data, at, order, explicit)
            length = end - start
        try:
            at = (_items(data, start, order, explicit)[1] or size + 1) if length == _UNDEFINED else start + length
        except ValueError:  # no sequence
            at = _by_pydicom(data, at, order, explicit)[1]
        if at > size:
            raise EOFError
        if not tag & _PRIVATE:
            values[tag] = data[start:at]
    return at


def _items(data: bytes, at: int, order: str, explicit: bool) -> tuple[list[tuple[int, int]], int | None]:
    """Where each item's elements begin and end, and the place after the sequence's closing mark, if it has one."""
    spans: list[tuple[int, int]] = []
    while at < len(data):
        (tag, length), start = _tag_at(data, at, order), at + 8
        if tag == _END_OF_ITEMS:
            return spans, start
        if tag != _ITEM:
            raise ValueError("not an item")
        if length == _UNDEFINED:
            end = _elements(data, start, order, explicit and _has_vr(data, start), {}, _ITEM)
            if _tag_at(data, end, order)[0] != _END_OF_ITEM:
                raise ValueError("an item without an end")
            at = end + 8
        else:
            at = end = start + length
        if at > len(data):
            raise EOFError
        spans.append((start, end))
    return spans, None


def _by_pydicom(data: bytes, at: int, order: str, explicit: bool) -> tuple[int, int]:
    """Where the value of one element begins and ends."""
    from pydicom.filereader import data_element_generator

    stream = io.BytesIO(data)
    stream.seek(at)
    try:
        with quietly():
            element: Any = next(data_element_generator(stream, not explicit, order == "<", defer_size=0))
    except OSError as error:  # as it reports a sequence without an end
        raise EOFError from error
    return element.value_tell if element.is_raw else element.file_tell, stream.tell()
