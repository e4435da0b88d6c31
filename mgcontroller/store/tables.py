"""The schema. Times are whole seconds since 1970 in UTC, which every database stores alike."""

from typing import Any, NamedTuple

from sqlalchemy import JSON, BigInteger, Boolean, ColumnElement, Double, Integer, LargeBinary, String
from sqlalchemy.schema import Column, ForeignKey, Index, MetaData, SchemaItem, Table, UniqueConstraint

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)


class _Nullable(NamedTuple):
    kind: Any


def _table(name: str, key: dict[str, Any], *rules: SchemaItem, with_rowid: bool = True, **others: Any) -> Table:
    """Columns are given as types by name: those of the primary `key`, then the `others`. Only an `id` counts up."""
    columns = [Column(word, kind, primary_key=True, autoincrement=word == "id") for word, kind in key.items()]
    for word, kind in others.items():
        columns.append(Column(word, kind.kind) if isinstance(kind, _Nullable) else Column(word, kind, nullable=False))
    return Table(name, metadata, *columns, *rules, sqlite_with_rowid=with_rowid)


def starting_within(table: Table, start: int | None, end: int | None) -> list[ColumnElement[bool]]:
    """Return the conditions for steps that begin from `start` up to, but not including, `end`. None is no bound."""
    return ([] if start is None else [table.c.start >= start]) + ([] if end is None else [table.c.start < end])


_ID = {"id": Integer}
_SERIES_STEP = {"series": String, "start": BigInteger}
_STEP_VALUE: dict[str, Any] = {"seconds": Integer, "value": Double}
_STEP_POWER: dict[str, Any] = {"seconds": Integer, "power_kw": Double, "details": JSON}

# Values of series that are `available = "measured"`.
measurements = _table("measurements", _SERIES_STEP, **_STEP_VALUE, with_rowid=False)

# Values of every other series. A later issue supersedes an earlier one for the same step.
forecasts = _table("forecasts", _SERIES_STEP | {"issued_at": BigInteger}, **_STEP_VALUE, with_rowid=False)

# The last few changes to each series, from which a reader in any process can tell what it must read again.
series_changes = _table(
    "series_changes",
    {"series": String, "version": BigInteger},
    # The changed rows start between these two. A null `first_start` is the series' beginning.
    first_start=_Nullable(BigInteger),
    last_start=BigInteger,
    with_rowid=False,
)

# What each series' files and settings looked like when they were last taken in.
imports = _table("imports", {"series": String}, fingerprint=String, imported_at=BigInteger)

# An asset's state at an instant: a reading, a doubted reading, or the estimate that a cycle planned from.
states = _table("states", {"asset": String, "source": String, "at": BigInteger}, state=JSON, with_rowid=False)

# Each distinct set of settings that a run was planned under, as JSON.
settings = _table("settings", _ID, UniqueConstraint("digest"), digest=String, document=String)

runs = _table(
    "runs",
    _ID,
    UniqueConstraint("start", "revision"),
    start=BigInteger,
    # 0 for a step's first run; a deliberate re-plan inside the step counts up.
    revision=Integer,
    issued_at=BigInteger,
    status=String,
    cost=Double,
    unserved_kwh=Double,
    solve_seconds=Double,
    warnings=JSON,
    settings_id=_Nullable(ForeignKey("settings.id")),
    # As JSON, what reports need of the first step once the plan is pruned.
    first_step=_Nullable(String),
)

# Apart from `runs`, because plans are large and need not be kept as long.
plans = _table(
    "plans",
    {"run_id": ForeignKey("runs.id")},
    # Before the large columns, which SQLite would have to walk through to reach it.
    summary=LargeBinary,
    document=LargeBinary,
    # The states and the input values that the plan was made from.
    inputs=LargeBinary,
)

setpoints = _table(
    "setpoints",
    {"start": BigInteger, "run_id": ForeignKey("runs.id"), "asset": String},
    # Without the index, deleting a run would read every setpoint.
    Index(None, "run_id"),
    **_STEP_POWER,
    with_rowid=False,
)

# What each asset really did over a step.
outcomes = _table("outcomes", {"start": BigInteger, "asset": String}, **_STEP_POWER, with_rowid=False)

# Operators' orders. `is_planned` is false from when one is set or cleared until a run has taken that in.
overrides = _table(
    "overrides",
    _ID,
    asset=String,
    kind=String,
    start=BigInteger,
    end=BigInteger,
    power_kw=_Nullable(Double),
    soc=_Nullable(Double),
    note=String,
    created_at=BigInteger,
    cleared_at=_Nullable(BigInteger),
    is_planned=Boolean,
)

# Cycles that issued no setpoints, and why.
failures = _table("failures", {"at": BigInteger}, message=String)

# Each attempt to fetch a series. `account`, `fingerprint` and `request` are short digests, never keys or addresses.
fetches = _table(
    "fetches",
    _ID,
    Index(None, "series"),
    series=String,
    at=BigInteger,
    account=String,
    fingerprint=String,
    request=String,
    error=_Nullable(String),
    is_permanent=Boolean,
    # How many have failed in a row, and when the service asked to be called again.
    failures=Integer,
    retry_at=_Nullable(BigInteger),
    changed=Integer,
    covers_until=_Nullable(BigInteger),
)

# Recent requests, which count against quotas.
provider_calls = _table("provider_calls", _ID, account=String, at=BigInteger)

# Each change between a device's reads or writes working and failing. A null `error` is a recovery.
device_events = _table("device_events", _ID, at=BigInteger, device=String, operation=String, error=_Nullable(String))

# What each device may hold forced, as JSON: by asset, the settings that a release puts back.
forcings = _table("forcings", {"device": String}, at=Double, originals=String)

# The writes to each device, by the hour, for the last two days.
device_writes = _table("device_writes", {"device": String, "start": BigInteger}, writes=Integer, refreshes=Integer)

# The currency of each series' last good fetch, where the service named one.
series_currencies = _table("series_currencies", {"series": String}, currency=String)
