"""For readers that can do without a database, and so must not create one."""

from contextlib import AbstractContextManager, nullcontext

from mgcontroller.store.database import Database


def open_existing(location: str) -> AbstractContextManager[Database | None]:
    return Database(location, create=False) if Database.exists(location) else nullcontext()
