"""Outputs appear whole or not at all, and never in place of an input."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from .files import suffix_of
from .scan import PathLike


def check_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that cannot be written, or that is one of `inputs` or a file in an input folder."""
    with _scratch_beside(path) as (target, scratch):
        (scratch / target.name).touch()  # the name itself may be too long for this disk
        if not target.exists():
            return
        for source in inputs:
            if os.path.exists(source) and any(os.path.samefile(source, place) for place in (target, target.parent)):
                raise InputError(f"{path} is an input, and would be overwritten. Choose another output name.")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if the block ends without an error."""
    with _scratch_beside(path) as (target, scratch):
        draft = scratch / f"draft{suffix_of(path)}"  # ITK chooses the format by a lower-case extension
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            with suppress(OSError):  # some network drives have no modes
                shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def _scratch_beside(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """The real target, and an empty folder on the same disk."""
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError(f"{os.fspath(path) or 'An empty path'} is a folder or a device. Give a file name.")
        if not target.parent.is_dir():
            raise InputError(f"{path} cannot be written: its folder does not exist. Create the folder first.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path} is read-only. Choose another output name.")
        if target.exists():
            _check_not_in_use(target)
        # Not by `tempfile`: on Windows a draft would keep its folder's private permissions.
        scratch = target.parent / f".liereg-{uuid.uuid4().hex[:8]}"
        scratch.mkdir()
        try:
            yield target, scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from error


def _check_not_in_use(target: Path) -> None:
    """Windows lets a program lock a file, and only an attempt to open it shows that."""
    try:
        target.open("r+b").close()
    except PermissionError as error:
        raise InputError(f"{target} is open in another program. Close it there, or choose another name.") from error
