"""What all readers share: finding a file, and turning a library's failure into a message."""

import errno
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import Cancelled, InputError
from .formats.archives import members_under
from .scan import PathLike

_WARNING_FILTERS = threading.RLock()  # they belong to the whole process


def existing(path: PathLike) -> Path:
    """The path of a file or folder that is there, on disk or in a zip."""
    if not os.path.exists(path):
        with reading(path, "part of a zip"):
            if members_under(Path(path)):
                return Path(path)
        raise InputError(f"{os.fspath(path) or 'An empty path'} does not exist. Check the path.")
    if not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"{path} is neither a file nor a folder. Save the data to a file first.")
    return Path(path)


def suffix_of(path: PathLike) -> str:
    """The extension in lower case; ".nii.gz" counts as one."""
    name = Path(path).name.lower()
    return ".nii.gz" if name.endswith(".nii.gz") else Path(name).suffix


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Report any failure inside as a fault of this file: parsers raise all sorts on damaged input."""
    try:
        yield
    except (InputError, Cancelled):
        raise
    except PermissionError as error:
        raise InputError(f"There is no permission to read {path}. Copy it, or ask for access.") from error
    except Exception as error:
        if "can't start new thread" in str(error):
            raise
        if isinstance(error, MemoryError) or "Failed to allocate memory" in str(error):  # as ITK puts it
            raise InputError(f"{path} does not fit in memory. Crop or downsample it.") from error
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its disk.") from error
        raise InputError(
            f"{path} cannot be read as {kind}: it is truncated, damaged or of another format. Export it again."
        ) from error


@contextmanager
def quietly() -> Iterator[None]:
    """Without the libraries' warnings about harmless breaches of the standards."""
    with _WARNING_FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom|PIL")
        yield
