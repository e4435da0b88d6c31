"""Long periods at a glance. The database does the averaging, so a year comes back as a few hundred rows."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, Table, and_, case, func, select

from mgcontroller.store.tables import outcomes, runs, setpoints, starting_within
from mgcontroller.timeline import Floats, Timeline

COMPARISON_COLUMNS = ("run_id", "status", "asset", "planned_kw", "measured_kw", "planned_kwh", "measured_kwh")


@dataclass(frozen=True)
class Means:
    """By asset, one value a bucket, NaN for none."""

    power_kw: dict[str, Floats]
    energy_kwh: dict[str, Floats]
    # Of a tank, and of a spinning reserve.
    litres: dict[str, Floats]
    short_kw: dict[str, Floats]


@dataclass(frozen=True)
class RunCounts:
    """One value a bucket, 0 for none."""

    runs: list[int]
    fallbacks: list[int]
    last_ids: list[int]


def read_means(
    connection: Connection, buckets: Timeline, end: int, assets: Collection[str], with_levels: Collection[str]
) -> tuple[Means, Means]:
    """Return what was planned and what was measured, over the steps that begin in each bucket and before `end`."""

    def read(table: Table, *conditions: ColumnElement[bool]) -> Means:
        bucket = _bucket(table, buckets)
        keys = [one.name for one in fields(Means)]
        levels = (case((table.c.asset.in_(with_levels), table.c.details[key].as_float())) for key in keys[1:])
        query = select(bucket, table.c.asset, func.avg(table.c.power_kw), *map(func.avg, levels))
        query = query.where(*starting_within(table, buckets.start, end), table.c.asset.in_(assets), *conditions)
        means = Means(*(defaultdict(lambda: np.full(buckets.count, np.nan)) for _ in keys))
        for index, asset, *values in connection.execute(query.group_by(bucket, table.c.asset)):
            for key, value in zip(keys, values, strict=True):
                getattr(means, key)[asset][index] = value
        return means

    return read(setpoints, _is_last_revision(buckets.start, end)), read(outcomes)


def count_runs(connection: Connection, buckets: Timeline, end: int) -> RunCounts:
    bucket = _bucket(runs, buckets)
    query = select(bucket, func.count(), func.count(case((runs.c.status == "fallback", 1))), func.max(runs.c.id))
    counts = np.zeros((3, buckets.count), int)
    for index, *values in connection.execute(query.where(*starting_within(runs, buckets.start, end)).group_by(bucket)):
        counts[:, index] = values
    return RunCounts(*counts.tolist())


def read_comparison(connection: Connection, start: int, end: int, assets: Collection[str]) -> Iterator[Any]:
    """Yield, oldest first, each step's start and then COMPARISON_COLUMNS."""
    same_step = and_(outcomes.c.start == setpoints.c.start, outcomes.c.asset == setpoints.c.asset)
    powers = setpoints.c.power_kw, outcomes.c.power_kw, _energy_kwh(setpoints), _energy_kwh(outcomes)
    query = (
        select(setpoints.c.start, runs.c.id, runs.c.status, setpoints.c.asset, *powers)
        .select_from(setpoints.join(runs).outerjoin(outcomes, same_step))
        .where(*starting_within(setpoints, start, end), setpoints.c.asset.in_(assets), _is_last_revision(start, end))
        .order_by(*setpoints.primary_key)
    )
    with connection.execute(query.execution_options(yield_per=1000)) as rows:
        yield from rows


def page_of_runs(connection: Connection, start: int, end: int, only_fallbacks: bool, rows: slice) -> list[Any]:
    """Return runs, newest first."""
    query = select(*runs.c["id", "start", "revision", "status", "solve_seconds", "warnings"])
    query = query.where(*starting_within(runs, start, end), *([runs.c.status == "fallback"] if only_fallbacks else []))
    query = query.order_by(runs.c.start.desc(), runs.c.revision.desc()).slice(rows.start, rows.stop)
    return [row._asdict() for row in connection.execute(query)]


def _bucket(table: Table, buckets: Timeline) -> ColumnElement[int]:
    return ((table.c.start - buckets.start) // buckets.step_seconds).label("bucket")


def _energy_kwh(table: Table) -> ColumnElement[float]:
    return table.c.details["energy_kwh"].as_float()


def _is_last_revision(start: int, end: int) -> ColumnElement[bool]:
    """Re-plans are rare, so listing the runs that they replaced is quicker than a join."""
    earlier, later = runs.alias(), runs.alias()
    replaced = select(earlier.c.id).join(later, earlier.c.start == later.c.start)
    replaced = replaced.where(later.c.start.between(start, end), later.c.revision > 0)
    return setpoints.c.run_id.not_in(replaced.where(earlier.c.revision < later.c.revision))
