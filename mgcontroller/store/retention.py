"""Delete what `[retention]` no longer keeps, in bites whose cost does not grow with the database."""

import logging
from collections import Counter
from collections.abc import Iterator

from sqlalchemy import Column, ColumnElement, Connection, delete, exists, func, select

from mgcontroller.config.retention import RetentionSettings
from mgcontroller.config.schema import Config
from mgcontroller.errors import ControllerError
from mgcontroller.store.database import Database
from mgcontroller.store.series import record_change
from mgcontroller.store.states import assets_with_states_before
from mgcontroller.store.tables import failures, forecasts, measurements, metadata, outcomes, plans, runs, states
from mgcontroller.timeline import DAY_SECONDS

log = logging.getLogger(__name__)

# The most instants that one bite takes from a table, or from one series or asset in it.
BITE_INSTANTS = 200
# Superseded forecasts lie among values that stay, so they are sought one stretch of time at a time.
_STRETCH_SECONDS = 2 * DAY_SECONDS


def prune_a_little(config: Config, db: Database, now: int) -> None:
    """Take one bite, after a cycle has stored its setpoints. A failure here is not the cycle's."""
    try:
        with db.writing() as connection:
            _bite(connection, config.retention, now)
            for series, ends in _forecast_stretches(connection, config.retention, now):
                # The newest stretch, and each older one in turn: this needs no memory between processes.
                for end in {ends[0], ends[now // config.control.step_seconds % len(ends)]}:
                    _delete_superseded(connection, series, end)
    except ControllerError as error:
        log.warning("old records were not pruned: %s", error)


def prune(db: Database, settings: RetentionSettings, now: int) -> Counter[str]:
    """Delete all that is due, and count it by kind. Each transaction is short, so a running controller gets in."""
    deleted: Counter[str] = Counter()
    while True:
        with db.writing() as connection:
            bite = _bite(connection, settings, now)
        deleted.update(bite)
        if not bite.total():
            break
    with db.reading() as connection:
        stretches = list(_forecast_stretches(connection, settings, now))
    deleted["superseded_forecasts"] = 0
    for series, ends in stretches:
        for end in ends:
            with db.writing() as connection:
                deleted["superseded_forecasts"] += _delete_superseded(connection, series, end)
    return deleted


def _bite(connection: Connection, settings: RetentionSettings, now: int) -> Counter[str]:
    deleted = Counter(dict.fromkeys(["plans", "state_estimates", "failures", "runs", "measurements"], 0))
    if settings.plans_seconds:
        deleted["plans"] = _delete_plans(connection, now - settings.plans_seconds, now)
    if settings.estimates_seconds:
        deleted["state_estimates"] = _delete_states(connection, "estimate", now - settings.estimates_seconds)
    if settings.failures_seconds:
        deleted["failures"] = _delete_oldest(connection, failures.c.at, now - settings.failures_seconds)
    if settings.runs_seconds:
        deleted["runs"] = _delete_runs(connection, now - settings.runs_seconds, now)
    if settings.measurements_seconds:
        deleted["measurements"] = _delete_measured(connection, now - settings.measurements_seconds)
    return deleted


def _delete_plans(connection: Connection, cutoff: int, now: int) -> int:
    # Walk the plans, not the runs, most of which lost theirs long ago.
    start = select(runs.c.start).where(runs.c.id == plans.c.run_id).scalar_subquery()
    oldest = select(plans.c.run_id, start).where(start <= now).order_by(plans.c.run_id).limit(BITE_INSTANTS)
    cutoff = _sparing_latest(connection, runs.c.start, cutoff, runs.c.start <= now)
    due = [run_id for run_id, begins in connection.execute(oldest) if begins < cutoff]
    return connection.execute(delete(plans).where(plans.c.run_id.in_(due))).rowcount


def _delete_runs(connection: Connection, cutoff: int, now: int) -> int:
    cutoff = _sparing_latest(connection, runs.c.start, cutoff, runs.c.start <= now)
    # SQLite would give the highest id out again.
    is_due = runs.c.start < cutoff, runs.c.id != connection.scalar(select(func.max(runs.c.id)))
    due = connection.scalars(select(runs.c.id).where(*is_due).order_by(runs.c.start).limit(BITE_INSTANTS)).all()
    for table in reversed(metadata.sorted_tables):
        for key in table.foreign_keys:
            if key.references(runs):
                connection.execute(delete(table).where(key.parent.in_(due)))
    return connection.execute(delete(runs).where(runs.c.id.in_(due))).rowcount


def _delete_states(connection: Connection, source: str, cutoff: int) -> int:
    """Keep each asset's last state before the cutoff, since it holds until the next."""
    count = 0
    for asset in assets_with_states_before(connection, source, cutoff):
        own = states.c.asset == asset, states.c.source == source
        before = _sparing_latest(connection, states.c.at, cutoff, states.c.at <= cutoff, *own)
        count += _delete_oldest(connection, states.c.at, before, *own)
    return count


def _delete_measured(connection: Connection, cutoff: int) -> int:
    count = _delete_states(connection, "reading", cutoff)
    count += _delete_oldest(connection, outcomes.c.start, _sparing_latest(connection, outcomes.c.start, cutoff))
    for series in _names(connection, measurements.c.series):
        if own := _delete_oldest(connection, measurements.c.start, cutoff, measurements.c.series == series):
            record_change(connection, series, None, cutoff)
            count += own
    return count


def _forecast_stretches(connection: Connection, settings: RetentionSettings, now: int) -> Iterator[tuple[str, range]]:
    """Yield each series that reaches back beyond the cutoff, with the ends of its stretches there, newest first."""
    if settings.forecasts_seconds:
        for series in _names(connection, forecasts.c.series):
            first = connection.execute(select(func.min(forecasts.c.start)).where(forecasts.c.series == series))
            if ends := range(now - settings.forecasts_seconds, first.scalar_one(), -_STRETCH_SECONDS):
                yield series, ends


def _delete_superseded(connection: Connection, series: str, end: int) -> int:
    """Only rows that a later issue hides wholly go, so no read changes."""
    row, later = forecasts.c, forecasts.alias("later").c
    is_hidden = exists().where(
        later.series == row.series,
        later.start == row.start,
        later.issued_at > row.issued_at,
        later.seconds >= row.seconds,
    )
    within = row.series == series, row.start >= end - _STRETCH_SECONDS, row.start < end
    return connection.execute(delete(forecasts).where(*within, is_hidden)).rowcount


def _delete_oldest(connection: Connection, time: Column[int], cutoff: int, *own: ColumnElement[bool]) -> int:
    oldest = select(time).where(time < cutoff, *own).distinct().order_by(time).limit(BITE_INSTANTS)
    if not (due := connection.scalars(oldest).all()):
        return 0
    return connection.execute(delete(time.table).where(time <= due[-1], *own)).rowcount


def _sparing_latest(connection: Connection, time: Column[int], cutoff: int, *own: ColumnElement[bool]) -> int:
    latest = connection.scalar(select(time).where(*own).order_by(time.desc()).limit(1))
    return cutoff if latest is None else min(cutoff, latest)


def _names(connection: Connection, column: Column[str]) -> Iterator[str]:
    """Yield the distinct values of a key's first column by skipping, where DISTINCT may read every row."""
    name = connection.scalar(select(func.min(column)))
    while name is not None:
        yield name
        name = connection.scalar(select(func.min(column)).where(column > name))
