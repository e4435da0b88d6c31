"""The tables in a JSON document. Each is named by its dotted path, as a sheet is by its title."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest
from typing import Any

from mgcontroller.sources.files.faults import FileFault
from mgcontroller.sources.files.grid import Grid, Origin, cell_text
from mgcontroller.sources.files.patterns import is_numeric_stamp, is_stamp

_OPENING = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_UNIT = re.compile(r'"units?"\s*:\s*"([^"]{1,20})"')
_SPACE = re.compile(r"\s*")
_Columns = dict[str, list[Any]]


def is_json(text: str) -> bool:
    return _OPENING.match(text) is not None


def read_json(text: str, origin: Origin) -> list[Grid]:
    try:
        tables = [(path, columns) for path, columns in _tables(_parse(text), "") if columns]
    except json.JSONDecodeError as error:
        raise FileFault(f"not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}") from None
    except (RecursionError, ValueError):
        raise FileFault("the JSON is nested too deeply, or holds a number that is too long") from None
    if not tables:
        raise FileFault("the JSON holds no list of times and values")
    units = tuple([unit] for unit in _UNIT.findall(text[:2000] + text[-2000:]))
    grids = []
    for path, columns in tables:
        cells = [map(cell_text, chain([name], values)) for name, values in columns.items()]
        grids.append(Grid(enumerate(zip(*cells, strict=False)), replace(origin, sheet=path or None, titles=units)))
    return grids


def _parse(text: str) -> Any:
    """Read one document, or several in a row as a list."""
    decoder, documents, position = json.JSONDecoder(), [], 0
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        document, position = decoder.raw_decode(text, space.end())
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _tables(node: Any, path: str) -> Iterator[tuple[str, _Columns]]:
    if _is_keyed_by_time(node):
        records = {time: value if isinstance(value, dict) else {"value": value} for time, value in node.items()}
        yield path, _list_columns([{"time": time} | record for time, record in records.items()])
    elif isinstance(node, list):
        yield path, _list_columns(node)
    elif isinstance(node, dict) and isinstance(node.get("columns"), list) and _holds(node.get("data"), list):
        index = {"time": node["index"]} if _is_column(node.get("index"), len(node["data"])) else {}
        yield path, index | dict(zip(map(str, node["columns"]), _list_columns(node["data"]).values(), strict=False))
    elif isinstance(node, dict):
        yield from _object_tables(node, path)


def _object_tables(node: dict[str, Any], path: str) -> Iterator[tuple[str, _Columns]]:
    lists = {key: value for key, value in node.items() if _is_column(value)}
    keyed = {key: value for key, value in node.items() if _is_keyed_by_time(value)}
    if times := next((cells for cells in lists.values() if _is_time(cells[0])), None):
        yield path, {key: cells for key, cells in lists.items() if len(cells) == len(times)}
    # Objects are columns of one table only if they share their times.
    first: Any = next(iter(keyed.values()), {})
    joined = [key for key, cells in keyed.items() if cells.keys() == first.keys() and _is_column([*cells.values()])]
    if joined:
        yield path, {"time": list(first)} | {key: [keyed[key][time] for time in first] for key in joined}
    for key, value in node.items():
        if key not in lists and key not in joined:
            yield from _tables(value, f"{path}.{key}" if path else key)


def _list_columns(items: list[Any]) -> _Columns:
    if _holds(items, list):
        if any(_holds(item, dict) for item in items):
            return _list_columns([record for item in items for record in item])
        return {f"column {n}" if n > 1 else "time": list(cells) for n, cells in enumerate(zip_longest(*items), 1)}
    records = [record for item in items if isinstance(item, dict) for record in _records(item)]
    names = dict.fromkeys(name for record in records for name in record)
    return {name: [record.get(name) for record in records] for name in names}


def _records(item: dict[str, Any]) -> list[dict[str, Any]]:
    """A record that holds a list of readings, such as a day or a meter, gives one row for each."""
    own = _flatten(item)
    for value in item.values():
        if isinstance(value, list) and _holds(value, dict) and any(map(_is_time, _flatten(value[0]).values())):
            return [inner | own | inner for child in value for inner in _records(child)]
    return [own]


def _flatten(item: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in item.items():
        if isinstance(value, dict):
            flat.update(_flatten(value, f"{prefix}{key}."))
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _holds(node: Any, kind: type) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(item, kind) for item in node)


def _is_column(node: Any, length: int | None = None) -> bool:
    is_filled = isinstance(node, list) and bool(node) and length in (None, len(node))
    return is_filled and not isinstance(node[0], list | dict)


def _is_time(value: Any) -> bool:
    return is_stamp(text := cell_text(value)) or (len(text) >= 10 and is_numeric_stamp(text))


def _is_keyed_by_time(node: Any) -> bool:
    return isinstance(node, dict) and bool(node) and all(map(_is_time, islice(node, 5)))
