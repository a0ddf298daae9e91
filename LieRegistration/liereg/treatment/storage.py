"""Dataclasses to JSON and back, by the types that they declare."""

import dataclasses
import json
import typing
from typing import Any

import numpy as np

from ..lie.matrices import Array


def stored_text(value: Any) -> str:
    def simpler(item: Any) -> Any:
        if dataclasses.is_dataclass(item):
            return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
        return item.tolist()

    return json.dumps(value, default=simpler)


def restored(kind: Any, stored: Any) -> Any:
    """From parsed JSON. Fields of a later release are left out."""
    parts = typing.get_args(kind)
    if stored is None:
        return None
    if type(None) in parts:
        return restored(parts[0], stored)
    if dataclasses.is_dataclass(kind):
        fields = ((name, hint) for name, hint in typing.get_type_hints(kind).items() if name in stored)
        return typing.cast(Any, kind)(**{name: restored(hint, stored[name]) for name, hint in fields})
    if typing.get_origin(kind) is tuple:
        return tuple(restored(parts[0], item) for item in stored)
    if isinstance(stored, dict) and len(parts) == 2:
        return {name: restored(parts[1], item) for name, item in stored.items()}
    return np.array(stored, float) if kind == Array else stored
