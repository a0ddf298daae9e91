"""The regions, targets and watched structures that the options name."""

import functools
import os
from argparse import ArgumentTypeError, Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..assessment.measurement import BONES, TARGET
from ..errors import InputError
from ..images.image import Image
from ..images.region import Box
from ..io.choices import Ambiguous, Choice, called
from ..io.masks import read_mask, region_mask
from ..io.scan import Scan
from ..io.structures import StructureSet, read_structure
from ..lie.matrices import Array
from ..messages import Note
from ..treatment import wording
from . import typed

Sets = Sequence[Sequence[StructureSet]]  # in groups: the first that has a structure counts


class Shapes:
    """In the space of one fixed scan. Each is read once. The region and the target come with words for a report."""

    def __init__(self, arguments: Namespace, fixed: Scan) -> None:
        self._arguments, self._fixed = arguments, fixed
        self._read_structure = functools.cache(lambda name, places: read_structure(name, fixed, places))
        self._mask = functools.cache(self._read_mask)
        self.notes: list[Note] = []

    def region(self, sets: Sets) -> tuple[Box | Image | None, str]:
        arguments = self._arguments
        if arguments.box:
            first, second = np.reshape(arguments.box, (2, 3))[:, : self._fixed.image.dimension]
            return Box(first, second), f"box from {wording.point(first, 1)} to {wording.point(second, 1)}"
        return self._either(arguments.mask, "--mask", arguments.structure, sets)

    def target(self, sets: Sets) -> tuple[Array | Image | None, str]:
        if point := self._arguments.target_point:
            return np.array(point), f"the point {wording.point(point, 1)}"
        return self._either(self._arguments.target_mask, "--target-mask", self._arguments.target, sets)

    def watched(self, sets: Sets) -> dict[str, Array | Image]:
        found: list[tuple[str, Array | Image]] = []
        for text in self._arguments.watch:
            name = watched_file(text)
            found += [(name, self._mask(text, "--watch")) if name else (text, self._structure(text, sets))]
        for name, *numbers in self._arguments.watch_point:
            try:
                found += [(name, np.array(list(map(typed.finite, numbers))))]
            except ArgumentTypeError as error:
                raise InputError(f"--watch-point {name}: {error}.") from error
        names = [name.capitalize() if name in (TARGET, BONES) else name for name, _ in found]  # those rows are taken
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two watched structures are called {twice[0]!r}. Leave one out, or rename it.")
        return {name: shape for name, (_, shape) in zip(names, found, strict=True)}

    def _either(self, mask: str | None, option: str, structure: str | None, sets: Sets) -> tuple[Image | None, str]:
        if mask is not None:
            return self._mask(mask, option), "a mask"
        return (None, "") if structure is None else (self._structure(structure, sets), "a structure")

    def _structure(self, name: str, sets: Sets) -> Image:
        holders = (group for group in sets if any(called(name, each.names, lambda own: [own]) for each in group))
        return self._read_structure(name, self._arguments.rtstruct or tuple(s.path for s in next(holders, sets[-1])))

    def _read_mask(self, text: str, option: str) -> Image:
        path, segment = file_and_segment(text) or (text, None)
        try:
            mask = (region_mask if option == "--mask" else read_mask)(path, segment, self._fixed)
        except Ambiguous as error:
            choices = (Choice(f"{path}:{key}", label) for key, label in error.candidates)
            raise Ambiguous(error.problem, candidates=choices).naming(option) from error
        self.notes += [Note("mask_file", {"option": option, "text": note}) for note in mask.notes]
        return mask.image


def file_and_segment(text: str) -> tuple[str, str | None] | None:
    """From FILE or FILE:SEGMENT. Either may hold a colon. None if no such file exists."""
    cuts = [len(text), *(index for index, letter in enumerate(text) if letter == ":")]
    return next(((text[:cut], text[cut + 1 :] or None) for cut in cuts if os.path.exists(text[:cut])), None)


def watched_file(text: str) -> str | None:
    """Its name in the table, if this is a file. A bare word is a structure, even if a folder has that name."""
    path, segment = file_and_segment(text) or ("", None)
    if not (os.path.isfile(path) or os.sep in path):
        return None
    stem = Path(path).name.partition(".")[0] or Path(path).name
    return f"{stem} {segment}" if segment and not segment[0].isalpha() else segment or stem
