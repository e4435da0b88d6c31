"""Bring a database to the current schema. Alembic is slow to import, so it is loaded only when there is work."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from mgcontroller.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package when installed from a wheel, beside it in a checkout.
MIGRATIONS = _PACKAGE / "migrations" if (_PACKAGE / "migrations").is_dir() else _PACKAGE.parent / "migrations"


def is_current(connection: Connection) -> bool:
    return _stored_revision(connection) == _known_revisions()[-1]


def upgrade(connection: Connection, database_name: str) -> None:
    """Apply the missing migrations inside the caller's transaction."""
    from alembic import command
    from alembic.config import Config

    revision = _stored_revision(connection)
    if revision is not None and revision not in _known_revisions():
        raise InputError(f"{database_name}: its schema ({revision}) is from a newer mgcontroller or another program")
    settings = Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(settings, "head")


def _known_revisions() -> list[str]:
    """A migration's file name starts with its revision, and revisions count up."""
    return sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9][0-9][0-9][0-9]_*.py"))


def _stored_revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version"))
