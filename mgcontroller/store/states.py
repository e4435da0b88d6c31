"""Assets' states: readings, and the estimates that save a cycle from replaying everything since the last reading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import CTE, ColumnElement, Connection, Select, String, delete, func, select

from mgcontroller.assets.conditions import State
from mgcontroller.store.database import upsert
from mgcontroller.store.tables import states

Source = Literal["reading", "estimate", "doubted"]

# Databases limit how many values one statement may hold.
MOST_LISTED = 500


@dataclass(frozen=True)
class StoredState:
    source: Source
    at: int
    state: State


@dataclass(frozen=True)
class AssetState:
    """`source` is "configured" until a reading or a run, "reading" as read, and "estimate" once carried forward."""

    state: State
    source: Literal["configured", "reading", "estimate"]
    reading_at: int | None
    reading_age_seconds: int | None
    # The newest reading, where it was not believed.
    doubted: StoredState | None = None


def record_reading(connection: Connection, asset: str, at: int, state: State) -> None:
    """Store a reading. One that arrives late still counts: the estimates made without it are dropped."""
    drop_estimates(connection, [asset], at)
    upsert(connection, states, [{"asset": asset, "source": "reading", "at": at, "state": state}])


def record_doubted(connection: Connection, asset: str, at: int, state: State) -> None:
    """Store a reading that no plan starts from."""
    upsert(connection, states, [{"asset": asset, "source": "doubted", "at": at, "state": state}])


def doubted_readings(connection: Connection, asset: str, after: int, before: int) -> list[StoredState]:
    """Return those strictly between two instants, newest first."""
    rows = connection.execute(_newest_first(asset, "doubted").where(states.c.at > after, states.c.at < before))
    return [StoredState("doubted", row.at, row.state) for row in rows]


def record_estimates(connection: Connection, at: int, estimates: Mapping[str, State]) -> None:
    """Store the states that a run planned from. Later estimates did not know of that run, and are dropped."""
    drop_estimates(connection, list(estimates), at)
    rows = [{"asset": asset, "source": "estimate", "at": at, "state": state} for asset, state in estimates.items()]
    upsert(connection, states, rows)


def drop_estimates(connection: Connection, assets: Sequence[str], start: int) -> None:
    later = delete(states).where(states.c.source == "estimate", states.c.at >= start)
    for first in range(0, len(assets), MOST_LISTED):
        connection.execute(later.where(states.c.asset.in_(assets[first : first + MOST_LISTED])))


def latest_state(connection: Connection, asset: str, now: int, source: Source | None = None) -> StoredState | None:
    """Return the newest state at or before `now`, from one source, or else a reading or an estimate."""
    if source is None:
        return _newer(latest_state(connection, asset, now, "estimate"), latest_state(connection, asset, now, "reading"))
    row = connection.execute(_newest_first(asset, source).where(states.c.at <= now).limit(1)).first()
    return StoredState(source, row.at, row.state) if row else None


def latest_states(connection: Connection, now: int, source: Source | None = None) -> dict[str, StoredState]:
    """Return `latest_state` of every asset that has one, in one query a source."""
    if source is None:
        estimates, readings = latest_states(connection, now, "estimate"), latest_states(connection, now, "reading")
        return {key: own for key in estimates | readings if (own := _newer(estimates.get(key), readings.get(key)))}
    assets = _assets()
    newest = _newest_first(assets.c.asset, source).where(states.c.at <= now).limit(1)
    columns = (newest.with_only_columns(column).scalar_subquery() for column in newest.selected_columns)
    rows = connection.execute(select(assets.c.asset, *columns))
    return {asset: StoredState(source, at, state) for asset, at, state in rows if at is not None}


def assets_with_states_before(connection: Connection, source: str, cutoff: int) -> list[str]:
    assets = _assets()
    oldest = select(func.min(states.c.at)).where(states.c.asset == assets.c.asset, states.c.source == source)
    return list(connection.scalars(select(assets.c.asset).where(oldest.scalar_subquery() < cutoff)))


def _newest_first(asset: str | ColumnElement[str], source: Source) -> Select:
    query = select(states.c.at, states.c.state).where(states.c.asset == asset, states.c.source == source)
    return query.order_by(states.c.at.desc())


def _assets() -> CTE:
    """Hopping along the key from one asset to the next reads one row of each, where DISTINCT may read them all."""
    assets = select(func.min(states.c.asset, type_=String).label("asset")).cte("assets", recursive=True)
    following = select(func.min(states.c.asset)).where(states.c.asset > assets.c.asset).correlate(assets)
    return assets.union_all(select(following.scalar_subquery()).where(assets.c.asset.is_not(None)))


def _newer(estimate: StoredState | None, reading: StoredState | None) -> StoredState | None:
    """An estimate of the same instant as a reading was made from it, or it would have been dropped."""
    return max(filter(None, (estimate, reading)), key=lambda stored: stored.at, default=None)
