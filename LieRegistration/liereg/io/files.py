"""What all readers share: finding a file, and turning a library's failure into a message."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from .scan import PathLike


def existing(path: PathLike) -> Path:
    """The path of a file or folder that is there."""
    if not os.path.exists(path):
        raise InputError(f"{os.fspath(path) or 'An empty path'} does not exist. Check the path.")
    if not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"{path} is neither a file nor a folder. Save the data to a file first.")
    return Path(path)


def suffix_of(path: PathLike) -> str:
    """The extension in lower case; ".nii.gz" counts as one."""
    name = Path(path).name.lower()
    return ".nii.gz" if name.endswith(".nii.gz") else Path(name).suffix


def itk_path(path: PathLike) -> str:
    """The path as SimpleITK takes it. A name that is not valid Unicode would abort the process."""
    try:
        return os.fspath(path).encode().decode()
    except UnicodeError:
        raise InputError(f"The path {os.fspath(path)!a} is not valid Unicode. Rename it.") from None


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Report any failure inside as a fault of this file: parsers raise all sorts on damaged input."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pydicom|PIL")  # about harmless breaches of the standards
            yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"There is no permission to read {path}. Copy it, or ask for access.") from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit in memory. Crop or downsample it.") from error
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as {kind}: it is truncated, damaged or of another format. Export it again."
        ) from error
