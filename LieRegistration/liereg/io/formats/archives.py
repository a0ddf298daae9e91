"""Files in zips and tars. Such a file has the path `export.zip/CT/1.dcm`.

A zip is read where it is. A tar can only be read from its start, so it is first copied to a nameless temporary zip.
"""

import functools
import io
import os
import shutil
import tarfile
import tempfile
import weakref
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from ...errors import InputError

_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # Python unpacks the others without a bound on memory
_TARS = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
_MOST_TAR_GROWTH, _ANY_TAR_BYTES = 50, 2**28  # scans shrink to a third, or a tenth at best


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
    """The archive that this path is, or leads into."""
    for place in (path, *path.parents):
        if os.path.exists(place):
            return place if os.path.isfile(place) and _is_archive(place) else None
    return None


def members_under(path: Path) -> list[Path]:
    """The files at or below a path in a zip."""
    archive = archive_of(path)
    members = _directory(archive)[1] if archive else {}
    return [path] if path in members else [name for name in members if name.parts[: len(path.parts)] == path.parts]


def is_archive_name(path: Path) -> bool:
    return path.name.lower().endswith((".zip", *_TARS))


def _is_archive(path: Path) -> bool:
    if is_archive_name(path):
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
    is_tar = absolute.name.lower().endswith(_TARS)
    zipped, members = zipfile.ZipFile(_as_zip(absolute) if is_tar else _Unlocked(absolute)), {}
    weakref.finalize(zipped, zipped.fp.close)  # type: ignore[union-attr]
    for number, member in enumerate(zipped.infolist()):
        parts = [part for part in member.filename.replace("\\", "/").split("/") if part not in ("", ".", "..")]
        if parts and not member.filename.endswith(("/", "\\")):
            path = archive.joinpath(*(part.replace(":", "_") for part in parts))  # no name may lead out of the zip
            members[path.with_name(f"{path.name} ({number})") if path in members else path] = member
    return zipped, members


def _as_zip(archive: Path) -> IO[bytes]:
    room = _MOST_TAR_GROWTH * archive.stat().st_size + _ANY_TAR_BYTES
    with ExitStack() as on_failure:
        copy = on_failure.enter_context(tempfile.TemporaryFile())
        with tarfile.open(archive) as tar, zipfile.ZipFile(copy, "w") as zipped:
            for member in tar:
                if (room := room - member.size) < 0:
                    raise InputError(f"{archive} unpacks to over {_MOST_TAR_GROWTH} times its size. Unpack it first.")
                if member.isfile() and (source := tar.extractfile(member)):
                    with zipped.open(member.name.encode(errors="replace").decode(), "w", force_zip64=True) as target:
                        shutil.copyfileobj(source, target)
        on_failure.pop_all()
    return copy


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
