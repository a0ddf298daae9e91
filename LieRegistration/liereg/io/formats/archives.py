"""Files in zips, which are read where they are. Such a file has the path `export.zip/CT/1.dcm`."""

import functools
import os
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from ...errors import InputError

_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # Python unpacks the others without a bound on memory
_OTHER_ARCHIVES = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz", ".7z", ".rar")
_MEMBER_HEAD = struct.Struct("<26xHH")  # ends with the lengths of the two fields that come before a member's data


@contextmanager
def open_file(path: Path) -> Iterator[tuple[IO[bytes], int]]:
    """A file on disk or in a zip, and its size."""
    archive = None if os.path.exists(path) else archive_of(path)
    member = _members(archive).get(path) if archive else None
    with (archive if archive and member else path).open("rb") as file:
        if member is None:
            yield file, os.fstat(file.fileno()).st_size
            return
        if member.flag_bits & 1 or member.compress_type not in _METHODS:
            cause = "is protected by a password" if member.flag_bits & 1 else "is not compressed in the usual way"
            raise InputError(f"{archive} {cause}. Unpack it first.")
        # A ZipFile would read the whole directory again or, if it were kept, lock the file on Windows.
        file.seek(member.header_offset)
        file.seek(sum(_MEMBER_HEAD.unpack(file.read(_MEMBER_HEAD.size))), os.SEEK_CUR)
        yield cast(IO[bytes], zipfile.ZipExtFile(file, "r", member)), member.file_size


def archive_of(path: Path) -> Path | None:
    """The archive that this path is, or leads into."""
    for place in (path, *path.parents):
        if os.path.exists(place):
            return place if os.path.isfile(place) and _is_archive(place) else None
    return None


def members_under(path: Path) -> list[Path]:
    """The files at or below a path in a zip."""
    archive = archive_of(path)
    members = _members(archive) if archive else {}
    return [path] if path in members else [name for name in members if name.parts[: len(path.parts)] == path.parts]


def is_archive_name(path: Path) -> bool:
    return path.name.lower().endswith((".zip", *_OTHER_ARCHIVES))


def _is_archive(path: Path) -> bool:
    if is_archive_name(path):
        return True
    with path.open("rb") as file:
        return file.read(4) == b"PK\3\4"


def _members(archive: Path) -> dict[Path, zipfile.ZipInfo]:
    if archive.name.lower().endswith(_OTHER_ARCHIVES):
        raise InputError(f"{archive} is an archive other than a zip. Unpack it first.")
    status = archive.stat()
    return _cached_members(archive, (archive.absolute(), status.st_ino, status.st_size, status.st_mtime_ns))


@functools.lru_cache(maxsize=4)
def _cached_members(archive: Path, _version: object) -> dict[Path, zipfile.ZipInfo]:
    members: dict[Path, zipfile.ZipInfo] = {}
    with zipfile.ZipFile(archive) as zipped:
        for number, member in enumerate(zipped.infolist()):
            parts = [part for part in member.filename.replace("\\", "/").split("/") if part not in ("", ".", "..")]
            if parts and not member.filename.endswith(("/", "\\")):
                path = archive.joinpath(*(part.replace(":", "_") for part in parts))  # no name may lead out of the zip
                members[path.with_name(f"{path.name} ({number})") if path in members else path] = member
    return members
