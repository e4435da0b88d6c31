"""Series in the database: measured ones in `measurements`, all others in `forecasts`."""

from itertools import groupby
from operator import itemgetter

import numpy as np
from sqlalchemy import Connection, Table, bindparam, delete, func, select

from mgcontroller.config.schema import Config
from mgcontroller.series.coverage import Span
from mgcontroller.series.intervals import Intervals
from mgcontroller.store.database import Database, upsert
from mgcontroller.store.tables import forecasts, imports, measurements
from mgcontroller.timeline import DAY_SECONDS, Floats, Timeline


class StoredSeries:
    """A SeriesSource. Where both tables hold a step, because `available` was changed, the measurement wins."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def read(self, name: str, timeline: Timeline) -> Floats:
        with self._db.reading() as connection:
            supplied = _read(connection, forecasts, name, timeline)
            return supplied.overlaid(_read(connection, measurements, name, timeline)).on(timeline)

    def coverage(self, name: str) -> Span | None:
        spans = []
        with self._db.reading() as connection:
            for table in (measurements, forecasts):
                rows = select(table.c.start, table.c.seconds).where(table.c.series == name).limit(1)
                if first := connection.execute(rows.order_by(table.c.start)).first():
                    last = connection.execute(rows.order_by(table.c.start.desc())).one()
                    spans.append((first.start, last.start + last.seconds))
        return (min(start for start, _ in spans), max(end for _, end in spans)) if spans else None


def write_series(
    connection: Connection, config: Config, name: str, intervals: Intervals, now: int, issued_at: int | None = None
) -> int:
    """Store the steps whose value is new or changed, and return how many. A gap erases nothing.

    Without `issued_at` the values supersede whatever is stored. With it, later issues stay in force.
    """
    if not len(intervals):
        return 0
    timeline = config.span(int(intervals.starts[0]), int(intervals.ends[-1]))
    values = intervals.on(timeline)
    if config.series[name].available == "measured":
        return write_measurements(connection, name, timeline, values)
    if issued_at is None:
        # `now` can lie before the last issue, as in a replay with `run --once --at`.
        latest = select(func.max(forecasts.c.issued_at)).where(
            forecasts.c.series == name, forecasts.c.start >= timeline.start, forecasts.c.start < timeline.end
        )
        issued_at = max(now, connection.scalar(latest) or now)
    rows = _changed_rows(name, timeline, values, _read(connection, forecasts, name, timeline, issued_at))
    upsert(connection, forecasts, (row | {"issued_at": issued_at} for row in rows))
    # Measurements from when the series was `measured` would hide the new values.
    if len(measured := _read(connection, measurements, name, timeline)):
        _delete_measurements(connection, name, _changed_rows(name, timeline, values, measured))
    return len(rows)


def write_measurements(connection: Connection, name: str, timeline: Timeline, values: Floats) -> int:
    """Store one measured value a step, NaN for none, and return how many were new or changed."""
    rows = _changed_rows(name, timeline, values, _read(connection, measurements, name, timeline))
    _delete_measurements(connection, name, rows)
    upsert(connection, measurements, rows)
    return len(rows)


def read_fingerprints(connection: Connection) -> dict[str, str]:
    return {row.series: row.fingerprint for row in connection.execute(select(imports))}


def write_fingerprint(connection: Connection, name: str, fingerprint: str, now: int) -> None:
    upsert(connection, imports, [{"series": name, "fingerprint": fingerprint, "imported_at": now}])


def _changed_rows(name: str, timeline: Timeline, values: Floats, stored: Intervals) -> list[dict]:
    changed = np.isfinite(values) & ~np.isclose(values, stored.on(timeline), rtol=1e-12, atol=0)
    return [
        {"series": name, "start": start, "seconds": timeline.step_seconds, "value": value}
        for start, value in zip(timeline.starts[changed].tolist(), values[changed].tolist(), strict=True)
    ]


def _delete_measurements(connection: Connection, name: str, rows: list[dict]) -> None:
    """Clear the steps of `rows`, also of values stored when the control step was shorter."""
    of_series, start = measurements.c.series == name, measurements.c.start
    if rows and connection.scalar(select(start).where(of_series, start >= rows[0]["start"]).limit(1)) is not None:
        connection.execute(
            delete(measurements).where(of_series, start >= bindparam("first"), start < bindparam("end")),
            [{"first": row["start"], "end": row["start"] + row["seconds"]} for row in rows],
        )


def _read(
    connection: Connection, table: Table, name: str, timeline: Timeline, issued_by: int | None = None
) -> Intervals:
    """Return the values in force around `timeline`. Rows differ in length if the control step was ever changed."""
    query = select(table.c.start, table.c.seconds, table.c.value).where(
        table.c.series == name,
        table.c.start > timeline.start - DAY_SECONDS,  # no step is longer
        table.c.start < timeline.end,
        table.c.start + table.c.seconds > timeline.start,
    )
    if issued_by is not None:
        query = query.where(table.c.issued_at <= issued_by)
    precedence = [table.c.issued_at] if table is forecasts else []
    result = Intervals.empty()
    rows = connection.execute(query.order_by(*precedence, table.c.seconds.desc())).all()
    for seconds, group in groupby(rows, itemgetter(1)):
        latest = {start: value for start, _, value in group}
        starts, values = np.fromiter(latest, np.int64), np.fromiter(latest.values(), np.float64)
        order = starts.argsort()
        starts = starts[order]
        # Steps of one length overlap only if the time zone, and with it their phase, was changed.
        ends = np.minimum(starts + seconds, np.append(starts[1:], starts[-1] + seconds))
        result = result.overlaid(Intervals(starts, ends, values[order]))
    return result
