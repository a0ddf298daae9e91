"""Finding the DICOM files in folders, zips and DICOMDIRs, from their headers alone."""

import contextlib
import enum
import os
import re
from collections.abc import Callable, Container, Iterable, Iterator
from datetime import datetime
from pathlib import Path

from ...errors import InputError
from ..files import existing, reading
from ..formats.archives import archive_of, is_archive_name, members_under
from ..scan import PathLike
from .headers import STORAGE, Header, read_header, try_header

OnFiles = Callable[[int, int], object]  # files done, and in all
MOST_NESTED = 64  # folders within folders; an export has about five
_TIME = re.compile(r"([01][0-9]|2[0-3])([0-5][0-9]([0-5][0-9](\.[0-9]*)?)?)?")
_RT_CLASSES = {"481.3": "RTSTRUCT", "481.5": "RTPLAN", "481.8": "RTPLAN", "66.1": "REG", "66.3": "REG", "66.4": "SEG"}


class Depth(enum.IntEnum):
    """How far into a folder to look. All of a zip is always searched."""

    FOLDER = 0
    SUBFOLDERS = 1
    ZIPS = 2


def headers_in(
    places: Iterable[PathLike],
    depth: Depth = Depth.ZIPS,
    progress: OnFiles | None = None,
    without: Container[Path] = (),
) -> Iterator[Header]:
    """The headers of the DICOM files, but for the absolute paths in `without`. See `try_header`."""
    paths: dict[Path, None] = {}
    for place in dict.fromkeys(existing(place) for place in places):
        paths |= dict.fromkeys(path for path in _files(place, depth) if not (without and path.absolute() in without))
    for done, path in enumerate(paths):
        if progress and done % 100 == 0:
            progress(done, len(paths))
        if is_archive_name(path):
            yield Header(path, InputError(f"{path} is not a whole zip, or lies within another. Unpack it first."))
        elif header := try_header(path):
            yield header
    if progress:
        progress(len(paths), len(paths))


def path_list(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """From one path or several."""
    return [existing(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def modality_of(header: Header) -> str:
    return header.text("Modality") or _RT_CLASSES.get(header.sop_class.removeprefix(STORAGE), "")


def moment(header: Header, *kinds: str) -> tuple[str, str]:
    """The first true date that is stated, as "Series" names SeriesDate, and the time that goes with it, if any."""
    for kind in kinds:
        date, time = (re.sub(r"[-:/ ]", "", header.text(kind + part)) for part in ("Date", "Time"))
        if kind == "Acquisition" and not date:  # as enhanced objects state it
            date, time = (stamp := re.split("[-+]", header.text("AcquisitionDateTime"))[0])[:8], stamp[8:]
        if re.fullmatch(r"[0-9]{8}", date := date.replace(".", "")):
            with contextlib.suppress(ValueError):
                datetime.strptime(date, "%Y%m%d")
                return date, time if _TIME.fullmatch(time) else ""
    return "", ""


def is_collection(path: Path) -> bool:
    """Whether this is a folder, a zip, a folder in a zip or a DICOMDIR."""
    with reading(path, "a zip"):
        return path.is_dir() or _is_dicomdir(path) or (archive_of(path) is not None and members_under(path) != [path])


def _files(place: Path, depth: Depth) -> list[Path]:
    if _is_dicomdir(place):
        return _listed(place)
    with reading(place, "a folder" if place.is_dir() else "a zip"):
        if not place.is_dir() and archive_of(place) is None:
            return [place]
        paths = list(_walk(place, depth)) if place.is_dir() else members_under(place)
    return sorted((path for path in paths if not path.name.startswith("._") and not _is_dicomdir(path)), key=str)


def _walk(top: Path, depth: Depth) -> Iterator[Path]:
    waiting, seen = [top], set()
    while waiting:
        path = waiting.pop()
        if len(path.parts) - len(top.parts) > MOST_NESTED:
            raise InputError(f"{top} has folders nested over {MOST_NESTED} deep. Give the folder that holds the files.")
        try:
            if path.is_file():
                yield from [path] if not is_archive_name(path) else _files(path, depth) if depth == Depth.ZIPS else []
            elif path.is_dir() and (depth or path is top) and os.path.realpath(path) not in seen:
                seen.add(os.path.realpath(path))
                waiting += sorted(path.iterdir(), reverse=True)
        except (OSError, InputError):
            if path is top:
                raise
            yield path  # reading it gives the fault that is noted


def _is_dicomdir(path: Path) -> bool:
    return _on_disc(path.name) == "DICOMDIR" and not path.is_dir()


def _listed(dicomdir: Path) -> list[Path]:
    """The files that a DICOMDIR lists. Those that are missing keep a path in its folder, and so get a fault."""
    folder = dicomdir.parent
    there = {_on_disc(*path.relative_to(folder).parts): path for path in _files(folder, Depth.SUBFOLDERS)}
    names = (record.text("ReferencedFileID") for record in read_header(dicomdir).items("DirectoryRecordSequence"))
    keys = (_on_disc(*name.replace("\\", "/").split("/")) for name in names if name)
    return [there.get(key) or folder.joinpath(*re.sub(r"[^\w/-]", "_", key).split("/")) for key in keys if key]


def _on_disc(*parts: str) -> str:
    """Systems show the names on a disc in either case, some with a version, and some add an extension."""
    name = "/".join(filter(None, (part.strip().upper().removesuffix(";1").rstrip(".") for part in parts)))
    return re.sub(r"\.(DCM|IMA|DICOM)$", "", name)
