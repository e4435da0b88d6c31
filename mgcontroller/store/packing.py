"""Documents as compressed JSON. Arrays come back exactly, NaN included.

A dataclass is stored as its fields and comes back as a dictionary, so that no name from the code is in the database.
"""

import json
import zlib
from dataclasses import fields, is_dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic_core import PydanticSerializationError, to_json

# Names of sites, assets and series cannot hold "/" at the start, so no real key looks like a tag.
_ARRAY, _ZONE = "/array", "/zone"
# A fleet's documents are compressed less hard, since no worker is busy meanwhile.
_LARGE_BYTES = 1_000_000


def pack(document: object) -> bytes:
    try:
        # It writes numbers several times faster than `json` does.
        text = to_json(document, fallback=_encode, inf_nan_mode="constants")
    except PydanticSerializationError:
        # Such as a file name that is not Unicode, in a warning.
        text = json.dumps(document, separators=(",", ":"), default=_encode).encode()
    return zlib.compress(text, 2 if len(text) > _LARGE_BYTES else 6)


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
        return fields_of(value)
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _decode(table: dict[str, Any]) -> object:
    if _ARRAY in table:
        return np.resize(np.array(table[_ARRAY], table["type"]), table["shape"])
    if _ZONE in table:
        return ZoneInfo(table[_ZONE])
    return table
