"""Dataclasses to JSON and back, by the types that they declare: for resuming a course, and for Slicer's scenes."""

import base64
import dataclasses
import functools
import io
import json
import typing
from collections.abc import Callable, Container, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..lie.matrices import Array

_MOST_READABLE = 24  # numbers in an array that is written out in full, as a pose is
_hints: Callable[[Any], dict[str, Any]] = functools.cache(typing.get_type_hints)


def stored_text(value: Any, without: Container[str] = ()) -> str:
    """Fields named in `without` come back as their defaults."""

    def simpler(item: Any) -> Any:
        if dataclasses.is_dataclass(item):
            names = (field.name for field in dataclasses.fields(item))
            return {name: getattr(item, name) for name in names if name not in without}
        if isinstance(item, np.ndarray) and not (0 < item.size <= _MOST_READABLE and item.dtype == float):
            np.save(file := io.BytesIO(), item, allow_pickle=False)
            return {".npy": base64.b64encode(file.getvalue()).decode()}
        return str(item) if isinstance(item, Path) else dict(item) if isinstance(item, Mapping) else item.tolist()

    return json.dumps(value, default=simpler)


def restored(kind: Any, stored: Any) -> Any:
    """From parsed JSON. Fields of a later release are left out."""
    parts, origin = typing.get_args(kind), typing.get_origin(kind)
    if stored is None:
        return None
    if type(None) in parts:
        return restored(parts[0], stored)
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind) if field.name in stored]
        return typing.cast(Any, kind)(**{name: restored(_hints(kind)[name], stored[name]) for name in names})
    if origin in (tuple, Sequence):
        return tuple(restored(parts[0], item) for item in stored)
    if origin in (dict, Mapping):
        return {name: restored(parts[1], item) for name, item in stored.items()}
    if isinstance(stored, dict) and ".npy" in stored:
        return np.load(io.BytesIO(base64.b64decode(stored[".npy"])), allow_pickle=False)
    return np.array(stored, float) if kind == Array else Path(stored) if kind is Path else stored
