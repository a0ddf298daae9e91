"""Handing files to ITK, which on Windows opens only ASCII paths, and does not always report a failed write."""

import errno
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError
from ..files import suffix_of
from .archives import open_file


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder whose path is ASCII, even if the user's name is not."""
    usual = tempfile.gettempdir()
    places = [usual, *(os.environ.get(name, "") for name in ("ProgramData", "PUBLIC")), "/tmp"]
    parent = next((place for place in places if place.isascii() and os.access(place, os.W_OK)), usual)
    with tempfile.TemporaryDirectory(prefix="liereg-", dir=parent, ignore_cleanup_errors=True) as scratch:
        yield Path(scratch)


@contextmanager
def for_itk(path: Path) -> Iterator[str]:
    """A name under which ITK can read this file."""
    if _is_ascii(path) and path.is_file():
        yield str(path)
        return
    with scratch_folder() as scratch:
        copy = scratch / f"copy{suffix_of(path)}"
        with open_file(path) as (source, _), copy.open("wb") as file:
            shutil.copyfileobj(source, file)
        yield str(copy)


def write_with_itk(path: Path, write: Callable[[str], object], read: Callable[[Path], object], room: int = 0) -> None:
    """Raise OSError unless what was written can be read back. `room` is a number of bytes to try out first."""
    if not _is_ascii(path):
        with scratch_folder() as scratch:
            _write_checked(scratch / path.name, write, read, room)
            shutil.copyfile(scratch / path.name, path)
    else:
        _write_checked(path, write, read, room)


def _write_checked(path: Path, write: Callable[[str], object], read: Callable[[Path], object], room: int) -> None:
    path.write_bytes(bytes(room))
    path.unlink()
    try:
        write(str(path))
        read(path)
    except (RuntimeError, InputError) as error:
        raise OSError(errno.EIO, "only a part was written, so the disk may be full") from error


def _is_ascii(path: Path) -> bool:
    return str(path.absolute()).isascii()
