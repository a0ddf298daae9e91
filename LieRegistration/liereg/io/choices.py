"""Choosing one among several series, plans or patients, or asking the user to."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from ..errors import InputError

Each = TypeVar("Each")


class Choice(NamedTuple):
    key: str  # what to pass to choose it
    label: str  # may identify the patient


class Ambiguous(InputError):
    """The files leave a choice of `subject`: a patient, series, ct, plan, structure set or isocentre."""

    def __init__(self, problem: str, subject: str = "", candidates: Iterable[Choice] = (), remedy: str = "") -> None:
        self.problem, self.subject, self.candidates = problem, subject, tuple(candidates)
        listing = "".join(f"\n  {candidate.label}" for candidate in self.candidates)
        super().__init__(f"{problem} {remedy or 'Choose one'}:{listing}" if listing else problem)

    def naming(self, option: str) -> Ambiguous:
        """The same question, with the option that gives each answer."""
        quoted = ((key if key.replace(".", "").isalnum() else f'"{key}"', label) for key, label in self.candidates)
        return Ambiguous(self.problem, candidates=(Choice(key, f"{option} {key}  ({label})") for key, label in quoted))


def called(choice: object, items: Sequence[Each], names: Callable[[Each], Iterable[str]]) -> list[Each]:
    """The items that have this name exactly or, failing that, in another case or with other spaces."""
    for fold in (str.strip, _folded):
        wanted = fold(str(choice))
        if matches := [item for item in items if wanted and wanted in map(fold, names(item))]:
            return matches
    return []


def candidates(
    items: Sequence[Each], among: Sequence[Each], names: Callable[[Each], Sequence[str]], label: Callable[[Each], str]
) -> list[Choice]:
    """Each item, with the first of its names that nothing else `among` them has."""

    def key(item: Each) -> str:
        return next((name for name in names(item) if len(called(name, among, names)) == 1), names(item)[-1])

    return [Choice(key(item), label(item)) for item in items]


def _folded(name: str) -> str:
    words = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return words.lstrip("0") or "0" if words.isdigit() else words
