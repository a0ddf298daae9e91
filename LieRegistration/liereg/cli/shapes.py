"""The regions, targets and watched structures that the options name."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path

from ..images.image import Image
from ..io.choices import Ambiguous, Candidate, called
from ..io.masks import read_mask
from ..io.plans import Plan
from ..io.scan import Scan
from ..io.structures import StructureSet, read_structure
from .console import say


class Shapes:
    """Masks in the space of one fixed scan. Each is read once."""

    def __init__(self, fixed: Scan, named_place: str | None) -> None:
        self._fixed, self._named_place = fixed, named_place
        self._structure = functools.cache(lambda name, places: read_structure(name, fixed, places))
        self.mask = functools.cache(self._mask)

    def structure(self, name: str, sets: Sequence[StructureSet], plan: Plan | None) -> Image:
        """From the place that was named, or else from the plan's own set, or else from any of the scan's `sets`."""
        own = [each for each in sets if plan and each.uid == plan.structure_set_uid and _has(each, name)]
        places = (self._named_place,) if self._named_place else tuple(each.path for each in own or sets)
        return self._structure(name, places)

    def _mask(self, typed: str, option: str) -> Image:
        path, segment = file_and_segment(typed) or (typed, None)
        try:
            mask = read_mask(path, segment, self._fixed)
        except Ambiguous as error:
            choices = (Candidate(f"{path}:{key}", label) for key, label in error.candidates)
            raise Ambiguous(error.problem, candidates=choices).naming(option) from error
        for note in mask.notes:
            say(f"liereg: note: {path}: {note}")
        return mask.image


def file_and_segment(typed: str) -> tuple[str, str | None] | None:
    """From FILE or FILE:SEGMENT. Either may hold a colon. None if no such file exists."""
    cuts = [len(typed), *(index for index, letter in enumerate(typed) if letter == ":")]
    return next(((typed[:cut], typed[cut + 1 :] or None) for cut in cuts if os.path.exists(typed[:cut])), None)


def watched_file(typed: str) -> tuple[str, str] | None:
    """The file, and the name in the table. A bare word is a structure, even if a folder has that name."""
    path, segment = file_and_segment(typed) or ("", None)
    if not (os.path.isfile(path) or os.sep in path):
        return None
    stem = Path(path).name.partition(".")[0]
    return path, f"{stem} {segment}" if segment and not segment[0].isalpha() else segment or stem


def _has(structures: StructureSet, name: str) -> bool:
    return bool(called(name, structures.names, lambda each: [each]))
