"""Where each scan's outputs go, checked before any work starts."""

import os
from argparse import Namespace
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..io.files import suffix_of
from ..io.output import check_writable
from ..io.transforms import check_transform_format
from ..io.volumes import check_volume_format
from .shape_options import file_and_segment


@dataclass(frozen=True)
class Destinations:
    transforms: tuple[str, ...]
    resampled: str | None
    report: str | None

    @property
    def paths(self) -> list[str]:
        return [path for path in (*self.transforms, self.resampled, self.report) if path is not None]


def plan_destinations(arguments: Namespace, names: Sequence[str]) -> list[Destinations]:
    """One for each of the `names` that stand for {name}."""
    return [_filled_in(arguments, name, number) for number, name in enumerate(names, 1)]


def check_destinations(arguments: Namespace, planned: Sequence[Destinations], scans: Sequence[str] = ()) -> None:
    """No output may replace one of the `scans`."""
    inputs = [*filter(os.path.isfile, scans), *input_files(arguments)]
    taken: set[str] = set()
    for destinations in planned:
        for path in destinations.paths:
            check_writable(path, inputs)
            place = os.path.realpath(path).casefold()  # some disks ignore case
            if place in taken:
                raise InputError(f"{path} would be written twice. Put {{name}} or {{number}} in the output's path.")
            taken.add(place)
        for path in destinations.transforms:
            check_transform_format(path)
        if destinations.resampled is not None:
            check_volume_format(destinations.resampled)
        if destinations.report is not None:
            check_output(destinations.report, (".html", ".htm"))
    if arguments.csv is not None:
        check_output(arguments.csv, (".csv",), inputs)


def input_files(arguments: Namespace) -> list[str]:
    """In a DICOM folder only DICOM files are inputs, and `check_transform_format` protects those."""
    masks = (file_and_segment(text) for text in (arguments.mask, arguments.target_mask, *arguments.watch) if text)
    named = (*(mask[0] for mask in masks if mask), arguments.start, arguments.rtstruct, arguments.plan)
    return [path for path in named if path and os.path.isfile(path)]


def check_output(path: str, suffixes: tuple[str, ...], inputs: Iterable[str] = ()) -> None:
    """Insisting on the extension also keeps a mistyped command from writing a report over a scan."""
    if suffix_of(path) not in suffixes:
        raise InputError(f"{path} must end in {' or '.join(suffixes)}.")
    check_writable(path, inputs)


def make_folder(path: str) -> Path:
    try:
        Path(path).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be made: {error.strerror}. Choose another folder.") from error
    return Path(path)


def _filled_in(arguments: Namespace, name: str, number: int) -> Destinations:
    def fill(pattern: str) -> str:
        return pattern.replace("{number}", str(number)).replace("{name}", name)

    resampled, report = (None if path is None else fill(path) for path in (arguments.resampled, arguments.report))
    return Destinations(tuple(map(fill, arguments.output)), resampled, report)
