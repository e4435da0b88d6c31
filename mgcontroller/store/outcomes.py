"""What each asset really did over a step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection, func, select

from mgcontroller.store.database import upsert
from mgcontroller.store.states import drop_estimates
from mgcontroller.store.tables import outcomes, starting_within


@dataclass(frozen=True)
class Outcome:
    asset: str
    start: int
    seconds: int
    power_kw: float
    details: dict[str, float] = field(default_factory=dict)


def save_outcomes(connection: Connection, results: Sequence[Outcome]) -> None:
    """Store outcomes, and drop the estimates that took those steps' setpoints on trust."""
    upsert(connection, outcomes, map(vars, results))
    earliest = {result.asset: result for result in sorted(results, key=lambda result: -result.start)}
    for asset, result in earliest.items():
        drop_estimates(connection, [asset], result.start + result.seconds)


def read_outcomes(
    connection: Connection, start: int | None = None, end: int | None = None, assets: Sequence[str] = ()
) -> Iterator[Outcome]:
    """Yield, oldest first, the outcomes of steps that begin from `start` up to, but not including, `end`."""
    query = select(outcomes).where(*starting_within(outcomes, start, end)).order_by(*outcomes.primary_key)
    if assets:
        query = query.where(outcomes.c.asset.in_(assets))
    with connection.execute(query.execution_options(yield_per=1000)) as rows:
        for row in rows:
            yield Outcome(**row._mapping)


def latest_outcome_start(connection: Connection) -> int | None:
    return connection.scalar(select(func.max(outcomes.c.start)))
