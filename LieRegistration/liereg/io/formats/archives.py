"""Files in zips, which are read where they are: nothing is unpacked. Such a file has the path `export.zip/CT/1.dcm`."""

import functools
import io
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ...errors import InputError

_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # Python unpacks the others without a bound on memory


@contextmanager
def open_file(path: Path) -> Iterator[tuple[IO[bytes], int]]:
    """A file on disk or in a zip, and its size."""
    try:
        file: IO[bytes] = path.open("rb")
        size = os.fstat(file.fileno()).st_size
    except (NotADirectoryError, FileNotFoundError):
        archive = archive_of(path)
        zipped, members = _directory(archive) if archive else (None, {})
        if zipped is None or path not in members:
            raise
        member = members[path]
        if member.flag_bits & 1 or member.compress_type not in _METHODS:
            cause = "is protected by a password" if member.flag_bits & 1 else "is not compressed in the usual way"
            raise InputError(f"{archive} {cause}. Unpack it first.") from None
        file, size = zipped.open(member), member.file_size
    with file:
        yield file, size


def archive_of(path: Path) -> Path | None:
    """The zip that this path is, or leads into."""
    for place in (path, *path.parents):
        if os.path.exists(place):
            return place if os.path.isfile(place) and _is_zip(place) else None
    return None


def members_under(path: Path) -> list[Path]:
    """The files at or below a path in a zip."""
    archive = archive_of(path)
    members = _directory(archive)[1] if archive else {}
    return [path] if path in members else [name for name in members if name.parts[: len(path.parts)] == path.parts]


def _is_zip(path: Path) -> bool:
    if path.suffix.lower() == ".zip":
        return True
    with path.open("rb") as file:
        return file.read(4) == b"PK\3\4"


def _directory(archive: Path) -> tuple[zipfile.ZipFile, dict[Path, zipfile.ZipInfo]]:
    status = archive.stat()
    return _cached_directory(archive, archive.absolute(), (status.st_ino, status.st_size, status.st_mtime_ns))


@functools.lru_cache(maxsize=4)
def _cached_directory(
    archive: Path, absolute: Path, _version: object
) -> tuple[zipfile.ZipFile, dict[Path, zipfile.ZipInfo]]:
    zipped, members = zipfile.ZipFile(_Unlocked(absolute)), {}
    for number, member in enumerate(zipped.infolist()):
        parts = [part for part in member.filename.replace("\\", "/").split("/") if part not in ("", ".", "..")]
        if parts and not member.filename.endswith(("/", "\\")):
            path = archive.joinpath(*(part.replace(":", "_") for part in parts))  # no name may lead out of the zip
            members[path.with_name(f"{path.name} ({number})") if path in members else path] = member
    return zipped, members


class _Unlocked(io.RawIOBase):
    """A file that is open only while it is read, so that Windows lets the user move it afterwards."""

    def __init__(self, path: Path) -> None:
        self._path, self._at = path, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (self._path.stat().st_size if whence == os.SEEK_END else self._at if whence else 0)
        if self._at < 0:
            raise OSError("before the start of the file")
        return self._at

    def read(self, size: int = -1) -> bytes:
        with self._path.open("rb") as file:
            left = max(file.seek(0, os.SEEK_END) - self._at, 0)
            file.seek(self._at)
            data = file.read(min(size, left))
        self._at += len(data)
        return data
