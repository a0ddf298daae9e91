"""What people type: it is understood or questioned, never guessed."""

import argparse
import math
import os
import re
from collections.abc import Callable, Sequence
from typing import Any

from .. import options
from .console import say

_OTHER_SPELLINGS = {"centers": "centres", "center": "centres", "centre": "centres", "headers": "header"}


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # argparse takes -1e2 and -5. for options
        self.register("action", None, _LastCounts)


class _LastCounts(argparse.Action):
    _is_given = False

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option: str | None = None) -> None:
        if self._is_given:
            warn_of_repeat(str(option))
        self._is_given = True
        setattr(namespace, self.dest, values)


def warn_of_repeat(option: str) -> None:
    say(f"liereg: warning: {option} is given more than once. Only the last one counts.")


def one_of(words: Sequence[str]) -> dict[str, Any]:
    return {"choices": words, "type": lambda typed: _word(typed, words)}


def start(typed: str) -> str:
    """A word, or else a file."""
    return typed if os.path.isfile(typed) else _word(typed, options.STARTS)


def _word(typed: str, words: Sequence[str]) -> str:
    """The word that this spells, whatever its case, hyphens and spaces; or else what was typed."""

    def plain(word: str) -> str:
        letters = re.sub(r"[-_\s]", "", word.casefold())
        return _OTHER_SPELLINGS.get(letters, letters)

    return next((word for word in words if plain(word) == plain(typed)), typed)


def finite(typed: str) -> float:
    try:
        value = float(typed.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{typed!r} is not a number. Use a decimal point, and spaces between numbers")
    return value


def size(typed: str) -> float:
    if finite(typed) < 0:
        raise argparse.ArgumentTypeError(f"{typed} is negative. Give zero or more")
    return finite(typed)


def length(typed: str) -> float:
    return size(typed.strip().lower().removesuffix("mm"))


def pair(typed: str, form: str, kind: Callable[[str], object]) -> tuple[str, object]:
    name, _, value = typed.rpartition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{typed!r} is not of the form {form}")
    return name, kind(value)


def levels(typed: str) -> int | tuple[float, ...] | None:
    if _word(typed, ["auto"]) == "auto":
        return None
    if re.fullmatch(r"-?[0-9]+", typed.strip()):
        return int(typed)
    spacings = tuple(map(length, typed.split(",")))
    if list(spacings) != sorted(spacings, reverse=True):  # as when 1,5 was meant as one and a half
        say(f"liereg: warning: --levels {typed} is taken as {len(spacings)} spacings. Decimals need a point.")
    return spacings
