"""Handing files to ITK, which on Windows opens only ASCII paths, and does not always report a failed write."""

import errno
import locale
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...images.image import Image, check_size, corners
from ..files import reading, suffix_of
from .archives import open_file
from .arrays import from_sitk, placed

_READERS = {".nrrd": "Nrrd", ".nhdr": "Nrrd", ".mha": "Meta", ".mhd": "Meta", ".png": "PNG"}
_LOCALE = threading.RLock()  # it belongs to the whole process


def read_with_itk(path: Path) -> Image:
    with reading(path, f"a {suffix_of(path)} image"), for_itk(path) as name, _decimal_points():
        reader = _reader(name)
        check_size((*reader.GetSize(), reader.GetNumberOfComponents()), str(path))
        return from_sitk(reader.Execute(), str(path))


def distance_from_itk(path: Path, image: Image) -> float:
    """How far from this image's place ITK puts the file's voxels, in mm. 0 if it cannot read the header."""
    try:
        with _decimal_points():
            reader = _reader(str(path))
        axes = np.reshape(reader.GetDirection(), (reader.GetDimension(), -1))
        theirs = placed(image.voxels, axes, reader.GetSpacing(), reader.GetOrigin(), None, str(path))
    except (RuntimeError, TypeError, ValueError):
        return 0.0
    return float(np.linalg.norm(corners(theirs) - corners(image), axis=1).max())


def _reader(name: str) -> sitk.ImageFileReader:
    reader = sitk.ImageFileReader()
    reader.SetFileName(name)
    reader.SetImageIO(f"{_READERS.get(suffix_of(name), 'TIFF')}ImageIO")  # ITK overlooks upper-case extensions
    reader.ReadImageInformation()
    return reader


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
    with scratch_folder() as scratch, _decimal_points():
        draft = path if _is_ascii(path) else scratch / path.name
        draft.write_bytes(bytes(room))
        draft.unlink()
        try:
            write(str(draft))
            read(draft)
        except (RuntimeError, InputError) as error:
            raise OSError(errno.EIO, "only a part was written, so the disk may be full") from error
        if draft != path:
            shutil.copyfile(draft, path)


@contextmanager
def _decimal_points() -> Iterator[None]:
    """ITK reads and writes the numbers of a header by the program's locale."""
    with _LOCALE:
        before = locale.setlocale(locale.LC_NUMERIC)
        locale.setlocale(locale.LC_NUMERIC, "C")
        try:
            yield
        finally:
            locale.setlocale(locale.LC_NUMERIC, before)


def _is_ascii(path: Path) -> bool:
    return str(path.absolute()).isascii()
