"""Connections and transactions. The other modules here are plain functions that take a connection."""

import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, Self

from sqlalchemy import JSON, URL, Connection, Engine, Table, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from mgcontroller.errors import ControllerError, InputError
from mgcontroller.store.migrate import is_current, upgrade

BUSY_TIMEOUT_SECONDS = 30.0
_BATCH_ROWS = 20_000


class Database:
    """An open database with the current schema. `location` is a path or a SQLAlchemy URL."""

    def __init__(self, location: str, *, create: bool = True) -> None:
        url = _parse_location(location)
        self.path = _sqlite_path(url)
        # Safe to show: a URL's password and query are left out.
        self.name = str(self.path or url.set(query={}).render_as_string(hide_password=True))
        if not create and not self.exists(location):
            raise InputError(f"{self.name}: there is no database yet; `mgctl run` makes it")
        try:
            if self.path:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            self._engine = _make_engine(url)
        except OSError as error:
            raise InputError(f"{self.name}: cannot make its folder: {error.strerror}") from None
        except (ArgumentError, ImportError, ValueError) as error:
            raise InputError(f"{self.name}: no driver can open this database ({error})") from None
        try:
            self._migrate()
        except BaseException:
            self.close()
            raise

    @staticmethod
    def exists(location: str) -> bool:
        """Tell whether opening would find a database. One on a server is taken to exist."""
        path = _sqlite_path(_parse_location(location))
        return path is None or path.exists()

    def reading(self) -> AbstractContextManager[Connection]:
        """Open a transaction that neither waits for writers nor blocks them."""
        return self._transaction("BEGIN")

    def writing(self) -> AbstractContextManager[Connection]:
        """Open a transaction that is stored whole or not at all."""
        # SQLite does not wait out the busy timeout when a reader turns writer, so take the lock at once.
        return self._transaction("BEGIN IMMEDIATE")

    def close(self) -> None:
        self._engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _transaction(self, sqlite_begin: str) -> Iterator[Connection]:
        try:
            with self._engine.begin() as connection:
                if connection.dialect.name == "sqlite":
                    connection.exec_driver_sql(sqlite_begin)
                yield connection
        except SQLAlchemyError as error:
            cause = error.orig if isinstance(error, DBAPIError) else error
            is_wrong_path = getattr(cause, "sqlite_errorname", "") in ("SQLITE_NOTADB", "SQLITE_CANTOPEN")
            raise (InputError if is_wrong_path else ControllerError)(f"{self.name}: {cause}") from error

    def _migrate(self) -> None:
        with self.reading() as connection:
            if is_current(connection):
                return
        with self.writing() as connection:
            upgrade(connection, self.name)


def upsert(connection: Connection, table: Table, rows: Iterable[Mapping[str, Any]]) -> None:
    """Insert rows, each with every column, replacing those that have the same primary key."""
    if connection.dialect.name == "sqlite":
        from sqlalchemy.dialects.sqlite import insert
    else:
        from sqlalchemy.dialects.postgresql import insert  # type: ignore[assignment]

    statement = insert(table)
    replaced = {column.name: statement.excluded[column.name] for column in table.c if not column.primary_key}
    statement = statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=replaced)
    # Plain values can skip SQLAlchemy's work per row, which takes longer than SQLite's.
    is_plain = connection.dialect.name == "sqlite" and not any(isinstance(column.type, JSON) for column in table.c)
    remaining = iter(rows)
    while batch := list(islice(remaining, _BATCH_ROWS)):
        if is_plain:
            compiled = statement.compile(connection)
            connection.exec_driver_sql(str(compiled), list(map(itemgetter(*compiled.positiontup or ()), batch)))
        else:
            connection.execute(statement, batch)


def _parse_location(location: str) -> URL:
    if "://" not in location:
        return URL.create("sqlite", database=str(Path(location).expanduser().absolute()))
    try:
        return make_url(location)
    except (ArgumentError, ValueError):
        # Not quoted, since it could hold a password.
        raise InputError("database: not a path, nor a URL like postgresql://user@host/name") from None


def _sqlite_path(url: URL) -> Path | None:
    return Path(url.database) if url.get_backend_name() == "sqlite" and url.database else None


def _make_engine(url: URL) -> Engine:
    if url.get_backend_name() != "sqlite":
        return create_engine(url, pool_pre_ping=True, hide_parameters=True)
    engine = create_engine(url, connect_args={"timeout": BUSY_TIMEOUT_SECONDS}, hide_parameters=True)
    event.listen(engine, "connect", _prepare_sqlite)
    return engine


def _prepare_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    # The driver's own BEGIN comes too late for reads and never for schema changes.
    connection.isolation_level = None
    connection.execute("PRAGMA foreign_keys = ON")
    # Switching a new file to WAL ignores the busy timeout when two processes do it together.
    deadline = time.monotonic() + BUSY_TIMEOUT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname != "SQLITE_BUSY" or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
