import math
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect, select

from mgcontroller.errors import ControllerError, InputError
from mgcontroller.store import tables
from mgcontroller.store.database import Database, upsert, waiting_at_most
from mgcontroller.store.device_events import DeviceEvent, events_during, record_event
from mgcontroller.store.fetches import Fetch, latest_fetch, quota_free_at, record_call, record_fetch
from mgcontroller.store.history import page_of_runs
from mgcontroller.store.outcomes import Outcome, read_outcomes, save_outcomes
from mgcontroller.store.runs import latest_failure, record_failure

OPEN = "import sys; from mgcontroller.store.database import Database; Database(sys.argv[1]).close()"


def row(start, value):
    return {"value": value, "series": "load", "seconds": 60, "start": start}


def values(db):
    with db.reading() as connection:
        return connection.scalars(select(tables.measurements.c.value).order_by("start")).all()


def test_migrations_make_the_declared_schema(db):
    with db.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
        # Alembic does not compare primary keys.
        for name, table in tables.metadata.tables.items():
            assert (
                inspect(connection).get_pk_constraint(name)["constrained_columns"] == table.primary_key.columns.keys()
            )


def test_a_file_has_a_write_ahead_log(tmp_path):
    with Database(str(tmp_path / "a.db")) as db, db.reading() as connection:
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"


def test_upsert_replaces_by_primary_key(db):
    with db.writing() as connection:
        upsert(connection, tables.measurements, [])
        upsert(connection, tables.measurements, [row(0, 1.0), row(60, 2.0)])
        upsert(connection, tables.measurements, [row(60, 3.0)])
    assert values(db) == [1.0, 3.0]


def test_a_failed_transaction_stores_nothing(db):
    with pytest.raises(ControllerError, match=r"(?i)foreign key"), db.writing() as connection:
        upsert(connection, tables.measurements, [row(0, 1.0)])
        setpoint = {"start": 0, "run_id": 7, "asset": "a/b", "seconds": 60, "power_kw": 0.0, "details": {}}
        upsert(connection, tables.setpoints, [setpoint])
    assert values(db) == []


def test_a_writer_blocks_writers_but_not_readers(db, location):
    with db.writing(), Database(location) as other, waiting_at_most(0.05):
        assert values(other) == []
        with pytest.raises(ControllerError, match="locked"), other.writing():
            pass


def test_a_reader_keeps_its_snapshot(db):
    with db.reading() as reader:
        assert reader.execute(select(tables.measurements)).all() == []
        with db.writing() as writer:
            upsert(writer, tables.measurements, [row(0, 1.0)])
        assert reader.execute(select(tables.measurements)).all() == []


def test_writers_that_read_first_lose_nothing(db):
    def count_up(_):
        with db.writing() as connection:
            upsert(
                connection,
                tables.measurements,
                [row(0, (connection.scalar(select(tables.measurements.c.value)) or 0) + 1)],
            )

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(count_up, range(40)))
    assert values(db) == [40]


def test_odd_numbers_and_text_are_stored(db):
    far, details = 2**33, {"energy_kwh": math.nan, "limit_kw": math.inf, "zero": 0.0}
    with db.writing() as connection:
        save_outcomes(connection, [Outcome("a/b", far, 60, 1.0, details), Outcome("a/b", far + 60, 60, 3.0)])
        record_failure(connection, far, "100% \0 ü")
        for error in ("bad \0", None, "again"):
            record_event(connection, DeviceEvent(far, "box", "read", error))
            record_fetch(connection, Fetch("x", far, "", "", "", error, retry_at=far))
        record_call(connection, "account", far)
    with db.reading() as connection:
        assert next(read_outcomes(connection, far, far + 1)).details == pytest.approx(details, nan_ok=True)
        assert re.fullmatch("100% . ü", latest_failure(connection, far).message)
        assert [event.error for event in events_during(connection, far + 1, None)] == ["again"]
        assert latest_fetch(connection, "x", good=True).retry_at == far
        assert quota_free_at(connection, "account", 1, 60, far) == far + 60
        assert page_of_runs(connection, 0, far, True, slice(far, far + 10)) == []


def test_a_read_only_database_refuses_writes(db, location):
    with (
        Database(location, read_only=True) as reader,
        pytest.raises(ControllerError, match=r"read-?only"),
        reader.writing() as connection,
    ):
        record_failure(connection, 1, "refused")


def test_processes_may_create_it_together(location):
    processes = [subprocess.Popen([sys.executable, "-c", OPEN, location]) for _ in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]


def test_a_current_database_opens_without_alembic(db, location):
    subprocess.run([sys.executable, "-c", f"{OPEN}; assert 'alembic' not in sys.modules", location], check=True)


def test_a_newer_schema_is_refused(db, location):
    with db.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="newer"):
        Database(location)


def test_another_kind_of_file_is_refused_and_left_alone(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("time,price\n" * 50)
    with pytest.raises(InputError, match=r"prices\.csv: file is not a database"):
        Database(str(path))
    assert path.read_text() == "time,price\n" * 50


def test_a_missing_database_is_made_only_on_request(location):
    with pytest.raises(InputError, match="no database yet"):
        Database(location, create=False)
    assert not Database.exists(location)
    Database(location).close()
    assert Database.exists(location)


@pytest.mark.parametrize(
    "url", ["nosuchdriver://user:hunter2@/name?password=hunter2", "postgres://user:a@hunter2@127.0.0.1:1/name"]
)
def test_a_password_stays_out_of_messages(url):
    with pytest.raises(InputError) as caught:
        Database(url)
    assert "hunter2" not in str(caught.value)


def test_a_missing_driver_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg.types.string", None)
    with pytest.raises(InputError, match=r"mgcontroller\[postgres\]"):
        Database("postgresql://127.0.0.1:1/name")
