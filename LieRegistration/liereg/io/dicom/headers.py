"""The header of a DICOM file (PS3.5, section 7).

pydicom is not used here: it takes several times as long over an export, and returns what there is of a truncated
object, such as a plan without its last beams.
"""

from __future__ import annotations

import re
import struct
import zlib
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...lie.matrices import Array
from ..files import reading
from ..formats.archives import open_file
from .tags import TAGS

IMPLICIT, EXPLICIT = "1.2.840.10008.1.2", "1.2.840.10008.1.2.1"
_DEFLATED, _BIG_ENDIAN = "1.2.840.10008.1.2.1.99", "1.2.840.10008.1.2.2"
UNCOMPRESSED = (IMPLICIT, EXPLICIT, _DEFLATED, _BIG_ENDIAN)
MAX_HEADER_BYTES = 2**28  # structure sets are the largest, and reach a few tens of megabytes

_WANTED = frozenset(TAGS.values())
_AFTER_META, _FIRST_PIXEL_TAG, _ITEM, _END_OF_ITEMS = 0x0003_0000, 0x7FE0_0008, 0xFFFE_E000, 0xFFFE_E0DD
_UNDEFINED = 0xFFFF_FFFF
_LONG_VRS = frozenset(re.findall(b"..", b"OBODOFOLOVOWSQSVUCUNURUTUV"))
_SHORT_VRS = frozenset(re.findall(b"..", b"AEASATCSDADSDTFDFLISLOLTPNSHSLSSSTTMUIULUS"))
_LAYOUTS = {order: (struct.Struct(f"{order}HHI"), struct.Struct(f"{order}H")) for order in "<>"}
_PADDING = b" \0\t\r\n\x1a"


class Header:
    """A file's attributes, or those of one item in it, by keyword. What is absent reads as empty."""

    __slots__ = ("_charset", "_explicit", "_order", "_values", "fault", "path", "pixels_at")

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fault: InputError | None = None  # why the attributes end early
        self.pixels_at: int | None = None  # where the pixels begin in the file
        self._values: dict[int, bytes] = {}
        self._order, self._explicit, self._charset = "<", True, b""

    def __contains__(self, keyword: str) -> bool:
        return bool(self._values.get(TAGS[keyword], b"").strip(b" "))

    def text(self, keyword: str) -> str:
        raw = self._values.get(TAGS[keyword], b"")
        if raw.isascii() and b"\x1b" not in raw:
            return raw.strip(_PADDING).decode()
        from .datasets import decoded  # only other alphabets need pydicom

        return decoded(raw.rstrip(b" \0"), self._charset.strip(_PADDING).decode("latin-1")).strip()

    def numbers(self, keyword: str, most: int | None = None) -> Array:
        """Decimal or integer strings. A backslash parts the values, so a comma can only be a decimal one."""
        raw = self._values.get(TAGS[keyword], b"").strip(_PADDING + b"\\")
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
        raw = self._values.get(TAGS[keyword])
        return struct.unpack_from(self._order + layout, raw)[0] if raw else 0

    def items(self, keyword: str, *deeper: str) -> list[Header]:
        """The items at the end of a chain of nested sequences."""
        found, raw = [], self._values.get(TAGS[keyword], b"")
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

    def _item(self, data: bytes) -> Header:
        item = Header(self.path)
        item._order, item._charset = self._order, self._charset
        item._explicit = self._explicit and _has_vr(data, 0)  # the items of a sequence stored as UN are implicit
        if _elements(data, 0, item._order, item._explicit, item._values, _ITEM) + 8 < len(data):
            raise ValueError("an item that ends early")
        return item

    def _parse(self, data: bytes, size: int, modalities: Collection[str]) -> bool:
        """Whether the file is of interest. EOFError if it takes more than `data`, the first of `size` bytes."""
        at = _elements(data, 132 if data[128:132] == b"DICM" else 0, "<", True, self._values, _AFTER_META)
        if self.syntax == _DEFLATED:
            inflater = zlib.decompressobj(-zlib.MAX_WBITS)
            data, at = inflater.decompress(data[at:], MAX_HEADER_BYTES), 0
            size = len(data) + (0 if inflater.eof else _UNDEFINED)
        first = at
        self._order = ">" if self.syntax == _BIG_ENDIAN else "<"
        self._explicit = _has_vr(data, at)  # some files misstate their syntax
        at = _elements(data, at, self._order, self._explicit, self._values, TAGS["Modality"] + 1)
        self._charset = self._values.get(TAGS["SpecificCharacterSet"], b"")
        if modalities and "Modality" in self and self.text("Modality") not in modalities:
            return False
        at = _elements(data, at, self._order, self._explicit, self._values, _FIRST_PIXEL_TAG)
        if data[at : at + 2] == struct.pack(self._order + "H", _FIRST_PIXEL_TAG >> 16):
            start = at + (12 if data[at + 4 : at + 6] in _LONG_VRS else 8)
            (length,) = struct.unpack_from(self._order + "I", data, start - 4)
            if length != _UNDEFINED and start + length > size:
                raise ValueError("the pixels end early")
            self.pixels_at = start
        elif at + 8 > len(data) and (len(data) < size or data[at:].strip(_PADDING)):
            raise EOFError
        if at == first and self.pixels_at is None:
            raise ValueError("nothing follows the file's own header")
        return True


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


def try_header(path: Path, modalities: Collection[str] = ()) -> Header | None:
    """As much as can be read, with any `fault`. None for a file that is not DICOM, or of none of the `modalities`."""
    header = Header(path)
    try:
        with reading(path, "DICOM"), open_file(path) as (file, size):
            data = file.read(2**13)
            if not _begins_as_dicom(data):
                return None
            while True:
                try:
                    return header if header._parse(data, size, modalities) else None
                except (EOFError, struct.error):
                    if len(data) >= MAX_HEADER_BYTES:
                        raise InputError(f"The header of {path} is over {MAX_HEADER_BYTES:,} bytes long.") from None
                    if not (more := file.read(min(7 * len(data), MAX_HEADER_BYTES - len(data)))):
                        raise
                    data += more
    except InputError as error:
        header.fault = InputError(str(error))  # without the traceback, which holds the file's bytes
        return header


def whole_fragments(data: bytes) -> bytes:
    """Compressed pixels, from their first fragment to the mark after their last."""
    end = _items(data, 0, "<", True)[1]
    if end is None:
        raise EOFError
    return data[:end]


def _begins_as_dicom(data: bytes) -> bool:
    """By content, since names say nothing. Old files have no preamble and begin at their first element."""
    return data[128:132] == b"DICM" or (len(data) >= 132 and data[:2] in (b"\2\0", b"\x08\0") and data[3] == 0)


def _has_vr(data: bytes, at: int) -> bool:
    return data[at + 4 : at + 6] in _SHORT_VRS or data[at + 4 : at + 6] in _LONG_VRS


def _elements(data: bytes, at: int, order: str, explicit: bool, values: dict[int, bytes], stop: int) -> int:
    """Collect the values from `at` on, and return the place of the first tag from `stop` up, or of the end."""
    head, short = (layout.unpack_from for layout in _LAYOUTS[order])
    size = len(data)
    while at + 8 <= size:
        group, element, length = head(data, at)
        tag = group << 16 | element
        if tag >= stop or not (tag or length):  # zeros pad some files
            break
        start = at + 8
        if explicit:
            vr = data[at + 4 : at + 6]
            if vr in _SHORT_VRS:
                (length,) = short(data, at + 6)
            elif vr in _LONG_VRS:
                length, start = head(data, at + 4)[2], at + 12
        end = _items(data, start, order, explicit)[1] if length == _UNDEFINED else start + length
        if end is None or end > size:
            raise EOFError
        if tag in _WANTED:
            values[tag] = data[start:end]
        at = end
    return at


def _items(data: bytes, at: int, order: str, explicit: bool) -> tuple[list[tuple[int, int]], int | None]:
    """Where each item's elements begin and end, and the place after the sequence's closing mark, if it has one."""
    head = _LAYOUTS[order][0].unpack_from
    spans: list[tuple[int, int]] = []
    while at < len(data):
        group, element, length = head(data, at)
        start = at + 8
        if group << 16 | element == _END_OF_ITEMS:
            return spans, start
        if group << 16 | element != _ITEM:
            raise ValueError("not an item")
        if length == _UNDEFINED:
            end = _elements(data, start, order, explicit and _has_vr(data, start), {}, _ITEM)
            if head(data, end)[:2] != (0xFFFE, 0xE00D):
                raise ValueError("an item without an end")
            at = end + 8
        else:
            at = end = start + length
        if at > len(data):
            raise EOFError
        spans.append((start, end))
    return spans, None
