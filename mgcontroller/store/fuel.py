"""What a tank's setpoints and states tell of its recent past."""

from sqlalchemy import Connection, and_, select

from mgcontroller.store.tables import runs, setpoints, states


def read_usual_rates(connection: Connection, tank: str, after: int, now: int) -> list[tuple[int, float]]:
    """Return, oldest first, each setpoint's start and `usual_litres_per_h`."""
    # Looking each up by its whole key spares reading every other asset's setpoints.
    key = and_(setpoints.c.start == runs.c.start, setpoints.c.run_id == runs.c.id, setpoints.c.asset == tank)
    rate = select(setpoints.c.details["usual_litres_per_h"].as_float()).where(key).scalar_subquery()
    query = select(runs.c.start, rate).where(runs.c.start > after, runs.c.start <= now, runs.c.issued_at <= now)
    return [(start, rate) for start, rate in connection.execute(query.order_by(runs.c.start)) if rate is not None]


def read_levels(connection: Connection, tank: str, after: int, now: int) -> list[tuple[int, float]]:
    """Return, oldest first, the instant and the litres of each reading and estimate."""
    query = select(states.c.at, states.c.state["litres"].as_float())
    query = query.where(states.c.asset == tank, states.c.source.in_(["reading", "estimate"]))
    rows = connection.execute(query.where(states.c.at > after, states.c.at <= now).order_by(states.c.at))
    return [(at, litres) for at, litres in rows if litres is not None]
