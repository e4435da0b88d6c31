"""When reading from or writing to a device began to fail, and when it worked again."""

from dataclasses import asdict, dataclass
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, delete, func, insert, select

from mgcontroller.store.tables import device_events
from mgcontroller.timeline import DAY_SECONDS, format_local, format_utc

_KEPT_SECONDS = 400 * DAY_SECONDS
_RECOVERIES = {
    "meter": "its meter is believed again",
    "supply": "all load is served again",
    "advice": "the last warning no longer holds",
}
_COLUMNS = device_events.c
_EVENTS = select(_COLUMNS.at, _COLUMNS.device, _COLUMNS.operation, _COLUMNS.error).order_by(_COLUMNS.id)


@dataclass(frozen=True)
class DeviceEvent:
    """`operation` is "read", "write", "meter", "supply", or "advice", which is no failure.

    `error` is None for a recovery.
    """

    at: int
    device: str
    operation: str
    error: str | None

    def describe(self, zone: ZoneInfo) -> str:
        since = format_local(self.at, zone)
        if self.operation in _RECOVERIES:
            return f'device "{self.device}": from {since}, {self.error or _RECOVERIES[self.operation]}'
        outcome = f"failed from {since}: {self.error}" if self.error else f"worked again from {since}"
        return f'device "{self.device}": {self.operation}s {outcome}'

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"at": format_utc(self.at)}


def record_event(connection: Connection, event: DeviceEvent) -> None:
    """Store it only if it is a change, also from what an earlier process left."""
    own = _COLUMNS.device == event.device, _COLUMNS.operation == event.operation
    if connection.scalar(select(_COLUMNS.error).where(*own).order_by(_COLUMNS.id.desc()).limit(1)) != event.error:
        connection.execute(delete(device_events).where(*own, _COLUMNS.at < event.at - _KEPT_SECONDS))
        connection.execute(insert(device_events), asdict(event))


def standing_failures(connection: Connection, now: int) -> list[DeviceEvent]:
    latest = select(func.max(_COLUMNS.id)).where(_COLUMNS.at <= now).group_by(_COLUMNS.device, _COLUMNS.operation)
    rows = connection.execute(_EVENTS.where(_COLUMNS.id.in_(latest), _COLUMNS.error.is_not(None)))
    return [DeviceEvent(*row) for row in rows]


def events_during(connection: Connection, start: int | None, end: int | None) -> list[DeviceEvent]:
    """Return the failures that stood at `start`, then every change until `end`."""
    query = _EVENTS if end is None else _EVENTS.where(_COLUMNS.at < end)
    rows = connection.execute(query.where(_COLUMNS.at >= (start or 0))).all()
    return standing_failures(connection, (start or 0) - 1) + [DeviceEvent(*row) for row in rows]
