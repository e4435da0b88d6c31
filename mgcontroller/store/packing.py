"""Documents as compressed JSON. Arrays and our own dataclasses come back exactly, NaN included."""

import importlib
import json
import zlib
from dataclasses import fields, is_dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

# Names of sites, assets and series cannot hold "/" at the start, so no real key looks like a tag.
_ARRAY, _ZONE, _CLASS = "/array", "/zone", "/class"


def pack(document: object) -> bytes:
    return zlib.compress(json.dumps(document, separators=(",", ":"), default=_encode).encode())


def unpack(packed: bytes) -> Any:
    return json.loads(zlib.decompress(packed), object_hook=_decode)


def fields_of(instance: Any, *, without: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return what a dataclass is built from."""
    names = (field.name for field in fields(instance) if field.init and field.name not in without)
    return {name: getattr(instance, name) for name in names}


def _encode(value: object) -> object:
    if isinstance(value, np.ndarray):
        is_constant = value.ndim == 1 and len(value) > 0 and bool((value == value[0]).all())
        return {_ARRAY: (value[:1] if is_constant else value).tolist(), "type": value.dtype.str, "shape": value.shape}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, ZoneInfo):
        return {_ZONE: value.key}
    if is_dataclass(value):
        return {_CLASS: [type(value).__module__, type(value).__name__]} | fields_of(value)
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _decode(table: dict[str, Any]) -> object:
    if _ARRAY in table:
        return np.resize(np.array(table[_ARRAY], table["type"]), table["shape"])
    if _ZONE in table:
        return ZoneInfo(table[_ZONE])
    if _CLASS in table:
        module, name = table.pop(_CLASS)
        # What is in the database must not be able to run other code.
        kind: Any = getattr(importlib.import_module(module), name) if module.startswith("mgcontroller.") else None
        if not (isinstance(kind, type) and is_dataclass(kind) and kind.__module__ == module):
            raise ValueError(f"{module}.{name} is not a kind of stored record")
        return kind(**table)
    return table
