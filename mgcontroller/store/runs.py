"""Runs, with their plans and the setpoints they issued, and the cycles that failed."""

import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sqlalchemy import Column, Connection, insert, select

from mgcontroller.store.database import upsert
from mgcontroller.store.tables import failures, plans, runs, setpoints

if TYPE_CHECKING:
    from mgcontroller.dispatch.plan import Plan

_LARGEST_ID = 2**31 - 1


@dataclass(frozen=True)
class Run:
    id: int
    start: int
    revision: int
    issued_at: int
    status: str
    cost: float
    unserved_kwh: float
    solve_seconds: float
    warnings: list[str]


@dataclass(frozen=True)
class IssuedSetpoint:
    run_id: int
    revision: int
    issued_at: int
    asset: str
    start: int
    seconds: int
    power_kw: float
    details: dict[str, float]


@dataclass(frozen=True)
class Failure:
    at: int
    message: str


def save_run(connection: Connection, plan: "Plan", issued_at: int, revision: int = 0) -> Run:
    """Store a plan, what it was made from, and its first step's setpoints."""
    document = plan.to_dict()
    summary = {key: document[key] for key in ("status", "cost", "unserved_kwh", "solve_seconds", "warnings")}
    row: dict[str, Any] = {"start": plan.problem.timeline.start, "revision": revision, "issued_at": issued_at} | summary
    run = Run(id=connection.execute(insert(runs).returning(runs.c.id), row).scalar_one(), **row)
    inputs = {
        address: {"state": own.state, "inputs": {key: values.tolist() for key, values in own.inputs.items()}}
        for address, own in plan.problem.conditions.items()
    }
    connection.execute(insert(plans), {"run_id": run.id, "document": _pack(document), "inputs": _pack(inputs)})
    upsert(connection, setpoints, (vars(setpoint) | {"run_id": run.id} for setpoint in plan.setpoints()))
    return run


def list_runs(
    connection: Connection, start: int | None = None, end: int | None = None, limit: int | None = None
) -> list[Run]:
    """Return, newest first, the runs of steps that begin from `start` up to, but not including, `end`."""
    query = select(runs).order_by(runs.c.start.desc(), runs.c.revision.desc()).limit(limit)
    if start is not None:
        query = query.where(runs.c.start >= start)
    if end is not None:
        query = query.where(runs.c.start < end)
    return [Run(**row._mapping) for row in connection.execute(query)]


def latest_run(connection: Connection, now: int | None = None) -> Run | None:
    """Return the last revision of the last step that was commanded, by `now` if that is given."""
    query = select(runs).order_by(runs.c.start.desc(), runs.c.revision.desc()).limit(1)
    if now is not None:
        query = query.where(runs.c.start <= now, runs.c.issued_at <= now)
    row = connection.execute(query).first()
    return Run(**row._mapping) if row else None


def load_run(connection: Connection, run_id: int) -> Run | None:
    row = connection.execute(select(runs).where(runs.c.id == run_id)).first() if 0 < run_id <= _LARGEST_ID else None
    return Run(**row._mapping) if row else None


def load_plan(connection: Connection, run_id: int) -> dict[str, Any] | None:
    """Return a run's plan as `Plan.to_dict` gave it."""
    return _unpack(connection, plans.c.document, run_id)


def load_inputs(connection: Connection, run_id: int) -> dict[str, Any] | None:
    """Return the `state` and `inputs` that each asset was planned from."""
    return _unpack(connection, plans.c.inputs, run_id)


def read_setpoints(
    connection: Connection, start: int | None = None, end: int | None = None, assets: Sequence[str] = ()
) -> Iterator[IssuedSetpoint]:
    """Yield, oldest first, every revision's setpoints for steps that begin from `start` up to, not including, `end`."""
    query = select(setpoints, runs.c.revision, runs.c.issued_at).join(runs).order_by(*setpoints.primary_key)
    if start is not None:
        query = query.where(setpoints.c.start >= start)
    if end is not None:
        query = query.where(setpoints.c.start < end)
    if assets:
        query = query.where(setpoints.c.asset.in_(assets))
    with connection.execute(query.execution_options(yield_per=1000)) as rows:
        for row in rows:
            yield IssuedSetpoint(**row._mapping)


def record_failure(connection: Connection, at: int, message: str) -> None:
    upsert(connection, failures, [{"at": at, "message": message}])


def latest_failure(connection: Connection, now: int) -> Failure | None:
    row = connection.execute(
        select(failures).where(failures.c.at <= now).order_by(failures.c.at.desc()).limit(1)
    ).first()
    return Failure(row.at, row.message) if row else None


def _pack(document: dict[str, Any]) -> bytes:
    return zlib.compress(json.dumps(document, separators=(",", ":")).encode())


def _unpack(connection: Connection, column: Column[bytes], run_id: int) -> dict[str, Any] | None:
    packed = connection.scalar(select(column).where(plans.c.run_id == run_id))
    return None if packed is None else json.loads(zlib.decompress(packed))
