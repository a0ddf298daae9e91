"""Text headers as programs write them and people edit them."""

import codecs
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...errors import InputError
from ...lie.matrices import Array
from .archives import open_file

Meaning = TypeVar("Meaning")

MAX_TEXT_BYTES = 2**24  # room for a header that lists 65,000 files
NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 1e-3, "μm": 1e-3, "nm": 1e-6, "in": 25.4, "inch": 25.4}
MM_PER_UNIT |= {"micron": 1e-3, "microns": 1e-3, "": 1.0, "?": 1.0, "???": 1.0, "unknown": 1.0, "pixel": 1.0}
MM_PER_UNIT |= dict.fromkeys(("pixels", "px", "voxel", "voxels", "none", "arbitrary", "a.u."), 1.0)
MM_PER_UNIT |= {
    prefix + word: MM_PER_UNIT[unit]
    for prefix, unit in {"": "m", "centi": "cm", "milli": "mm", "micro": "um", "nano": "nm"}.items()
    for word in ("meter", "meters", "metre", "metres")
}


def beginning(path: Path, end: re.Pattern[bytes], whole: bool = False) -> tuple[bytes, int]:
    """Enough of a file to hold its header, and the place after the `end` of that, or 0."""
    with open_file(path) as (file, _):
        data = file.read(2**16)
        data += file.read(MAX_TEXT_BYTES) if whole or not end.search(data) else b""
    return data, match.end() if (match := end.search(data)) else 0


def lines_of(data: bytes) -> list[str]:
    """Bytes that are not UTF-8 are kept as `os.fsdecode` keeps them: they may be part of a file's name."""
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    wide = next((encoding for mark, encoding in marks.items() if data.startswith(mark)), None)
    text = data.decode(wide, "replace") if wide else data.decode("utf-8-sig", "surrogateescape")
    return re.split("\r\n|\r|\n", text.rstrip("\x1a"))  # splitlines would also break within a value


class LeftToItk(InputError):
    """A way of storing voxels that is left to ITK, which cannot misread it."""


class Fields:
    """A header's lines by key. Case and spaces in a key do not count. Any doubt is a refusal that quotes the line."""

    def __init__(self, path: Path, synonyms: Mapping[str, str]) -> None:
        self.path = path
        self._synonyms = {folded(name): folded(usual) for name, usual in synonyms.items()}
        self._lines: dict[str, list[tuple[str, str]]] = {}

    def add(self, key: str, value: str, line: str) -> None:
        self._lines.setdefault(self._key(key), []).append((value.strip(" \t\0").strip(), line.strip()))

    def __contains__(self, key: str) -> bool:
        return self._key(key) in self._lines

    def text(self, key: str, default: str | None = None) -> str:
        if key not in self:
            if default is None:
                raise InputError(f"{self.path} has no {key!r} line: its header is truncated or incomplete.")
            return default
        (value, _), *repeats = self._lines[self._key(key)]
        for other, line in repeats:
            if _comparable(other) != _comparable(value):
                raise self.refusal(key, f"It contradicts {line[:120]!r}: remove one of them.")
        return value

    def line(self, key: str) -> str:
        return self._lines[self._key(key)][0][1][:200]

    def refusal(self, key: str, remedy: str) -> InputError:
        return InputError(f"{self.path} has the line {self.line(key)!r}. {remedy}")

    def one_of(self, key: str, meanings: Mapping[str, Meaning], default: str | None = None) -> Meaning:
        return self.meaning(key, self.text(key, default), meanings)

    def meaning(self, key: str, word: str, meanings: Mapping[str, Meaning]) -> Meaning:
        plain = " ".join(word.casefold().split())
        if plain not in meanings:
            refusal = self.refusal(key, f"That is not supported. Use one of: {', '.join(list(meanings)[:8])}.")
            raise LeftToItk(*refusal.args) if key in ("type", "encoding", "ElementType") else refusal
        return meanings[plain]

    def numbers(self, key: str, count: int, default: Iterable[float] | None = None) -> Array:
        if default is not None and key not in self:
            return np.array(list(default), float)
        return self.parsed(key, self.text(key), count)

    def integers(self, key: str, count: int, low: int, default: Iterable[int] | None = None) -> list[int]:
        values = self.numbers(key, count, default)
        if (values % 1).any() or values.min() < low:
            raise self.refusal(key, f"Give whole numbers from {low} up.")
        return [int(value) for value in values]

    def parsed(self, key: str, text: str, count: int) -> Array:
        """Commas may part the numbers or be decimal ones, if only one reading gives `count` of them."""
        plain = re.split("#|//", text)[0].strip().removesuffix("mm").strip(" \t()[]\"'")
        plain = re.sub("[\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}]", "-", plain)
        spaced = [word.removesuffix(",") for word in plain.replace(";", " ").split() if word != ","]
        with_commas = [word for word in spaced if "," in word]
        thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", word) for word in with_commas)
        readings = [[word.strip() for word in plain.split(",")]]
        if not with_commas or not (thousands or "." in plain):
            readings.append([word.replace(",", ".") for word in spaced])
        for words in readings:
            if len(words) == count and all(NUMBER.fullmatch(word) and abs(float(word)) < 1e15 for word in words):
                return np.array([float(word) for word in words])
        raise self.refusal(key, f"Give {count} plain number{'s' * (count > 1)}, with decimal points.")

    def _key(self, key: str) -> str:
        return self._synonyms.get(folded(key), folded(key))


def folded(key: str) -> str:
    return re.sub(r"[\s_\"\ufeff\u200b]", "", key).casefold()


def _comparable(value: str) -> list[object]:
    return [float(word) if NUMBER.fullmatch(word) else word for word in value.casefold().split()]
