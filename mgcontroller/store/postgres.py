"""What makes PostgreSQL behave as the store expects: one writer at a time, snapshots for readers, bounded waits."""

import json
import math
import time
from collections.abc import Callable, Generator
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event

from mgcontroller.errors import InputError

# Advisory locks belong to a whole database, so the schema is the second half of each key.
WRITER_LOCK, LEADER_LOCK = (f"{0x6D67_0000 + number}, hashtext(current_schema())" for number in (1, 2))
LOCK_NOT_AVAILABLE = "55P03"
BEGIN_READING = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
IS_WRITABLE = "SELECT NOT pg_is_in_recovery() AND current_setting('transaction_read_only') = 'off'"
# The server ends a writer that is silent for this long, since a frozen process would keep all others out.
_SILENT_WRITER_SECONDS = 30
# A server that has gone is noticed in about ten seconds. The URL's query overrides each of these.
_CONNECTION_DEFAULTS = {
    "application_name": "mgctl",
    "client_encoding": "utf8",
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
}


def make_engine(url: URL, patience_seconds: Callable[[], float]) -> Engine:
    """`patience_seconds` is asked during each wait, by the thread that waits."""
    try:
        import psycopg
        from psycopg.types.string import StrDumperUnknown
    except ImportError:
        raise InputError("database: PostgreSQL needs psycopg: pip install 'mgcontroller[postgres]'") from None

    class TextWithoutNul(StrDumperUnknown):
        def dump(self, text: str) -> Any:
            return super().dump(text.replace("\0", "\N{REPLACEMENT CHARACTER}"))

    class BoundedConnection(psycopg.Connection):
        """A frozen server's kernel still answers keepalives, and its own timeouts are frozen with it."""

        def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
            try:
                return super().wait(_bounded(gen, patience_seconds), *arguments, **options)
            except TimeoutError:
                self.close()
                raise psycopg.OperationalError("the server does not answer") from None

    hosts = ",".join(url.normalized_query.get("host", [url.host or ""]))
    choice = {"target_session_attrs": "read-write"} if "," in hosts else {}
    engine = create_engine(
        url.set(drivername="postgresql+psycopg", query=_CONNECTION_DEFAULTS | choice | dict(url.query)),
        pool_pre_ping=True,
        hide_parameters=True,
        json_serializer=lambda document: json.dumps(_encode_numbers(document)),
        json_deserializer=lambda text: json.loads(text, object_hook=_decode_numbers),
    )
    event.listen(engine, "do_connect", lambda _, __, words, keys: BoundedConnection.connect(*words, **keys))
    event.listen(engine, "connect", lambda connection, _: connection.adapters.register_dumper(str, TextWithoutNul))
    return engine


def _bounded(exchange: Generator[Any, Any, Any], patience_seconds: Callable[[], float]) -> Generator[Any, Any, Any]:
    """Pass on psycopg's exchange with the server, which is resumed several times a second even if nothing is ready."""
    heard_at = time.monotonic()
    try:
        wanted = next(exchange)
        while True:
            if ready := (yield wanted):
                heard_at = time.monotonic()
            elif time.monotonic() - heard_at > patience_seconds():
                raise TimeoutError
            wanted = exchange.send(ready)
    except StopIteration as end:
        return end.value


def begin_writing(connection: Connection, wait_seconds: float) -> None:
    """Writers read before they write, so they take turns, and each sees all that the one before it stored."""
    connection.exec_driver_sql(
        "SET TRANSACTION ISOLATION LEVEL READ COMMITTED;"
        f"SET LOCAL lock_timeout = {max(wait_seconds * 1000, 1):.0f};"
        f"SET LOCAL idle_in_transaction_session_timeout = '{_SILENT_WRITER_SECONDS}s';"
        f"SELECT pg_advisory_xact_lock({WRITER_LOCK})"
    )


def _encode_numbers(document: Any) -> Any:
    """PostgreSQL's JSON has only finite numbers. NaN becomes null, which averages skip, and infinity text."""
    if isinstance(document, dict):
        return {key: _encode_numbers(value) for key, value in document.items()}
    if isinstance(document, float) and not math.isfinite(document):
        return None if math.isnan(document) else str(document)
    return document


def _decode_numbers(table: dict[str, Any]) -> dict[str, Any]:
    return {key: float(value or "nan") if value in (None, "inf", "-inf") else value for key, value in table.items()}
