"""A period's steps as arrays. Years are read here, so JSON is parsed a column at a time and not a row."""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection, String, Table, cast, select

from mgcontroller.assets.conditions import State
from mgcontroller.assets.schedule import Schedule
from mgcontroller.store.tables import measurements, outcomes, runs, setpoints, starting_within
from mgcontroller.timeline import Floats, Instants


@dataclass(frozen=True)
class Steps:
    """Each commanded step's last revision. Arrays hold one value a step, NaN for none; tables are by asset."""

    starts: Instants
    settings_ids: Instants
    states: list[dict[str, State]]
    inputs: dict[str, dict[str, Floats]]
    planned: dict[str, Schedule]
    outcomes: dict[str, Schedule]


def read_steps(connection: Connection, start: int, end: int) -> Steps:
    """Return the steps that begin from `start` up to, but not including, `end`."""
    query = select(runs.c.start, runs.c.id, runs.c.settings_id, runs.c.first_step)
    query = query.where(*starting_within(runs, start, end), runs.c.first_step.is_not(None))
    rows = list({row[0]: row for row in connection.execute(query.order_by(runs.c.start, runs.c.revision))}.values())
    first_steps = _parse(row[3] for row in rows)
    inputs: dict[str, dict[int, dict[str, float]]] = defaultdict(dict)
    for index, (own_inputs, _) in enumerate(first_steps):
        for address, values in own_inputs.items():
            inputs[address][index] = values
    return Steps(
        np.array([row[0] for row in rows], np.int64),
        np.array([row[2] for row in rows], np.int64),
        [states for _, states in first_steps],
        {address: _columns(list(own), list(own.values()), len(rows)) for address, own in inputs.items()},
        _schedules(connection, setpoints, "run_id", [row[1] for row in rows], start, end),
        _schedules(connection, outcomes, "start", [row[0] for row in rows], start, end),
    )


def read_measured(connection: Connection, starts: Instants, name: str, step_seconds: int) -> Floats:
    """Return a series' measurements in these steps, and never a forecast."""
    query = select(measurements.c.start, measurements.c.value).filter_by(series=name, seconds=step_seconds)
    rows = connection.execute(query.where(measurements.c.start.between(int(starts[0]), int(starts[-1]))))
    values = {row[0]: row[1] for row in rows.all()}
    return np.array([values.get(start, np.nan) for start in starts.tolist()])


def _schedules(
    connection: Connection, table: Table, key: str, wanted: list[int], start: int, end: int
) -> dict[str, Schedule]:
    index_of = {value: index for index, value in enumerate(wanted)}
    query = select(table.c[key], table.c.asset, table.c.power_kw, cast(table.c.details, String))
    by_asset: dict[str, tuple[list[int], list[float], list[str]]] = defaultdict(lambda: ([], [], []))
    for batch in connection.execute(query.where(*starting_within(table, start, end))).partitions(5000):
        for value, address, power_kw, details in batch:
            if value in index_of:
                indices, powers_kw, texts = by_asset[address]
                indices.append(index_of[value])
                powers_kw.append(power_kw)
                texts.append(details)
    return {
        address: Schedule.from_dict(
            _columns(indices, _parse(texts), len(wanted)) | {"power_kw": _column(indices, powers_kw, len(wanted))}
        )
        for address, (indices, powers_kw, texts) in by_asset.items()
    }


def _parse(texts: Iterable[str]) -> list[Any]:
    return json.loads(f"[{','.join(texts)}]")


def _columns(indices: list[int], tables: list[dict[str, float]], count: int) -> dict[str, Floats]:
    return {key: _column(indices, [table.get(key, np.nan) for table in tables], count) for key in set().union(*tables)}


def _column(indices: list[int], values: list[float], count: int) -> Floats:
    column = np.full(count, np.nan)
    column[indices] = values
    return column
