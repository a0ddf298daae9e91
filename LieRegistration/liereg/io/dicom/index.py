"""Finding the DICOM files in folders, zips and DICOMDIRs, from their headers alone."""

import enum
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from ...errors import InputError
from ..files import existing, reading
from ..formats.archives import archive_of, members_under
from ..scan import PathLike, Series
from .headers import Header, read_header, try_header

Progress = Callable[[int, int], object]  # files done, and in all
_RT_CLASSES = {"481.3": "RTSTRUCT", "481.5": "RTPLAN", "481.8": "RTPLAN", "66.1": "REG", "66.3": "REG"}


class Depth(enum.IntEnum):
    """How far into a folder to look. All of a zip is always searched."""

    FOLDER = 0
    SUBFOLDERS = 1
    ZIPS = 2


def headers_in(
    places: Iterable[PathLike],
    depth: Depth = Depth.ZIPS,
    modalities: Collection[str] = (),
    progress: Progress | None = None,
) -> Iterator[Header]:
    """The headers of the DICOM files; with `modalities`, not of those that state another. See `try_header`."""
    paths: dict[Path, None] = {}
    for place in dict.fromkeys(existing(place) for place in places):
        paths |= dict.fromkeys(_files(place, depth))
    for done, path in enumerate(paths):
        if progress and done % 100 == 0:
            progress(done, len(paths))
        header = _unreadable_zip(path) if path.suffix.lower() == ".zip" else try_header(path, modalities)
        if header is not None:
            yield header
    if progress:
        progress(len(paths), len(paths))


def searches(named: Iterable[PathLike], own: Iterable[Path]) -> list[tuple[list[PathLike], Depth]]:
    """Where to look for a scan's objects, until some are found: ever deeper in what was named, then beside it."""
    places = list(named)
    depths = list(Depth) if any(is_collection(existing(place)) for place in places) else [Depth.FOLDER]
    return [*((places, depth) for depth in depths), (list(own), Depth.FOLDER)]


def objects_for(
    series: Series | None, modality: str, places: Iterable[PathLike], depth: Depth, *, skip_damaged: bool = False
) -> Iterator[Header]:
    """The plans or structure sets that may be this scan's. A damaged one is refused: it may be the one that counts.

    Another patient's count only if their file is named.
    """
    named = [Path(place) for place in places]
    patient, frame = (series.patient.get("PatientID", ""), series.frame_of_reference_uid) if series else ("", "")
    for header in headers_in(named, depth, [modality]):
        if header.fault and header.path in named and not modality_of(header):
            raise header.fault
        foreign = patient and header.text("PatientID") not in ("", patient) and header.path not in named
        if foreign or modality_of(header) != modality:
            continue
        if not header.fault:
            yield header
        elif not skip_damaged:
            holders = [header, *header.items("ReferencedFrameOfReferenceSequence")]
            frames = {holder.text("FrameOfReferenceUID") for holder in holders} - {""}
            if frame in frames or not (frame and frames):
                raise header.fault


def modality_of(header: Header) -> str:
    return header.text("Modality") or _RT_CLASSES.get(header.sop_class.removeprefix("1.2.840.10008.5.1.4.1.1."), "")


def moment(header: Header, *kinds: str) -> tuple[str, str]:
    """The first date that is stated, as "Series" names SeriesDate, and the time that goes with it."""
    for kind in kinds:
        if date := header.text(f"{kind}Date"):
            return date.replace(".", "").replace("-", ""), header.text(f"{kind}Time").replace(":", "")
    return "", ""


def is_collection(path: Path) -> bool:
    """Whether this is a folder, a zip, a folder in a zip or a DICOMDIR."""
    with reading(path, "a zip"):
        return path.is_dir() or _is_dicomdir(path) or (archive_of(path) is not None and members_under(path) != [path])


def _files(place: Path, depth: Depth) -> list[Path]:
    if _is_dicomdir(place):
        return _listed(place)
    if place.is_dir():
        with reading(place, "a folder"):
            paths = list(_walk(place, depth, set()))
    else:
        with reading(place, "a zip"):
            if archive_of(place) is None:
                return [place]
            paths = members_under(place)
    return sorted((path for path in paths if not path.name.startswith("._") and not _is_dicomdir(path)), key=str)


def _walk(folder: Path, depth: Depth, seen: set[str]) -> Iterator[Path]:
    seen.add(os.path.realpath(folder))
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        path = folder / entry.name
        try:
            if entry.is_dir():
                if depth and os.path.realpath(path) not in seen:
                    yield from _walk(path, depth, seen)
            elif entry.is_file() and not entry.name.lower().endswith(".zip"):
                yield path
            elif entry.is_file() and depth == Depth.ZIPS:
                yield from _files(path, depth)
        except (OSError, InputError):
            yield path  # reading it gives the fault that is noted


def _unreadable_zip(path: Path) -> Header:
    header = Header(path)
    header.fault = InputError(f"{path} is a zip in a zip, or a damaged one. Unpack it first.")
    return header


def _is_dicomdir(path: Path) -> bool:
    return _on_disc(path.name) == "DICOMDIR" and not path.is_dir()


def _listed(dicomdir: Path) -> list[Path]:
    """The files that a DICOMDIR lists. Those that are missing keep a path in its folder, and so get a fault."""
    folder = dicomdir.parent
    there = {_on_disc(*path.relative_to(folder).parts): path for path in _files(folder, Depth.SUBFOLDERS)}
    names = (record.text("ReferencedFileID") for record in read_header(dicomdir).items("DirectoryRecordSequence"))
    keys = (_on_disc(*name.replace("\\", "/").split("/")) for name in names if name)
    return [there.get(key) or folder / re.sub(r"[^\w.-]", "_", key) for key in keys if key]


def _on_disc(*parts: str) -> str:
    """Systems show the names on a disc in either case, and some with a version."""
    return "/".join(filter(None, (part.strip().upper().removesuffix(";1").rstrip(".") for part in parts)))
