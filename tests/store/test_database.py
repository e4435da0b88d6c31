import subprocess
import sys

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import select

from mgcontroller.errors import ControllerError, InputError
from mgcontroller.store import database, tables
from mgcontroller.store.database import Database, upsert

OPEN = "import sys; from mgcontroller.store.database import Database; Database(sys.argv[1]).close()"


@pytest.fixture
def db(tmp_path):
    with Database(str(tmp_path / "odd ?% folder" / "a.db")) as db:
        yield db


def row(start, value):
    return {"value": value, "series": "load", "seconds": 60, "start": start}


def values(db):
    with db.reading() as connection:
        return connection.scalars(select(tables.measurements.c.value).order_by("start")).all()


def test_migrations_make_the_declared_schema(db):
    with db.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"


def test_upsert_replaces_by_primary_key(db):
    with db.writing() as connection:
        upsert(connection, tables.measurements, [])
        upsert(connection, tables.measurements, [row(0, 1.0), row(60, 2.0)])
        upsert(connection, tables.measurements, [row(60, 3.0)])
    assert values(db) == [1.0, 3.0]


def test_a_failed_transaction_stores_nothing(db):
    with pytest.raises(ControllerError, match="FOREIGN KEY"), db.writing() as connection:
        upsert(connection, tables.measurements, [row(0, 1.0)])
        upsert(connection, tables.plans, [{"run_id": 7, "document": b"", "inputs": b""}])
    assert values(db) == []


def test_a_writer_blocks_writers_but_not_readers(db, monkeypatch):
    monkeypatch.setattr(database, "BUSY_TIMEOUT_SECONDS", 0.05)
    with db.writing(), Database(str(db.path)) as other:
        assert values(other) == []
        with pytest.raises(ControllerError, match="locked"), other.writing():
            pass


def test_processes_may_create_it_together(tmp_path):
    processes = [subprocess.Popen([sys.executable, "-c", OPEN, tmp_path / "a.db"]) for _ in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]


def test_a_current_database_opens_without_alembic(db):
    subprocess.run([sys.executable, "-c", f"{OPEN}; assert 'alembic' not in sys.modules", db.path], check=True)


def test_a_newer_schema_is_refused(db):
    with db.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="newer"):
        Database(str(db.path))


def test_another_kind_of_file_is_refused_and_left_alone(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("time,price\n" * 50)
    with pytest.raises(InputError, match=r"prices\.csv: file is not a database"):
        Database(str(path))
    assert path.read_text() == "time,price\n" * 50


def test_a_missing_database_is_made_only_on_request(tmp_path):
    location = f"sqlite:///{tmp_path}/a.db"
    with pytest.raises(InputError, match="no database yet"):
        Database(location, create=False)
    assert not Database.exists(location)
    Database(location).close()
    assert Database.exists(location)


def test_a_password_stays_out_of_messages():
    with pytest.raises(InputError) as caught:
        Database("nosuchdriver://user:hunter2@/name?password=hunter2")
    assert "hunter2" not in str(caught.value)
