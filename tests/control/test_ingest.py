import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mgcontroller.config.load import load_config
from mgcontroller.control.cycle import Cycle
from mgcontroller.control.ingest import take_in_changed_files
from mgcontroller.errors import InputError
from mgcontroller.sources.intervals import Intervals
from mgcontroller.store.combined_series import open_series
from mgcontroller.store.database import Database
from mgcontroller.store.series import StoredSeries, write_fingerprint, write_series

START = 1_714_521_600
FIRST_RELEASE_FINGERPRINT = "b1015a9f74a2c5aa3a0731521f2e722d92bd6bce4bf95f3f2146fa94aa4034f1"
CONFIG = """
control.step = "1h"
series.spare.file = "spare.csv"
series.load.file = "load.csv"
sites.home.loads.house.power_kw = "load"
"""


def write_file(path, values):
    path.write_text("time,kw\n" + "".join(f"2024-05-01T{hour:02}:00Z,{kw}\n" for hour, kw in enumerate(values)))


@pytest.fixture
def config(tmp_path):
    (tmp_path / "mgctl.toml").write_text(CONFIG)
    write_file(tmp_path / "load.csv", [1, 2, 3])
    write_file(tmp_path / "spare.csv", [7, 8, 9])
    return load_config(tmp_path / "mgctl.toml")


@pytest.fixture
def db(config):
    with Database(config.database_location) as database:
        yield database


def stored(config, db, name="load"):
    return StoredSeries(db).read(name, config.horizon(START).window(0, 3)).tolist()


def test_changed_files_and_settings_are_taken_in(config, db, tmp_path):
    assert take_in_changed_files(config, db, START) == []
    write_file(tmp_path / "load.csv", [1, 5, 3])
    take_in_changed_files(config, db, START)
    assert stored(config, db) == [1, 5, 3]
    config.path.write_text(CONFIG + 'series.load.unit = "MW"')
    take_in_changed_files(load_config(config.path), db, START)
    assert stored(config, db) == [1000, 5000, 3000]


def test_stored_values_outlive_their_file(config, db, tmp_path):
    take_in_changed_files(config, db, START)
    (tmp_path / "load.csv").unlink()
    for _ in range(2):
        [warning] = take_in_changed_files(config, db, START)
        assert "load.csv" in warning
    assert stored(config, db) == [1, 2, 3]


def test_only_a_needed_series_stops_the_first_cycle(config, db, tmp_path):
    (tmp_path / "load.csv").write_text("")
    with pytest.raises(InputError, match=r"load\.csv"):
        take_in_changed_files(config, db, START)
    assert StoredSeries(db).coverage("spare") is None
    write_file(tmp_path / "load.csv", [1, 2, 3])
    (tmp_path / "spare.csv").write_text("")
    assert len(take_in_changed_files(config, db, START)) == 1


def test_unchanged_files_need_no_pandas(config, db):
    take_in_changed_files(config, db, START)
    script = """
import sys
from mgcontroller.config.load import load_config
from mgcontroller.control.ingest import Database, take_in_changed_files
config = load_config(sys.argv[1])
take_in_changed_files(config, Database(config.database_location), 0)
sys.exit("pandas" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script, config.path]).returncode == 0


def test_files_lie_over_stored_values(config, db, tmp_path):
    take_in_changed_files(config, db, START)
    write_file(tmp_path / "load.csv", [4, 5])
    values = open_series(config, db).read("load", config.horizon(START).window(-5000, 5004))
    assert_array_equal(values, [np.nan] * 5000 + [4, 5, 3, np.nan])


def test_an_upgrade_and_the_keys_that_apply_on_reading_leave_stored_values_alone(config, db):
    with db.writing() as connection:
        write_series(
            connection, config, "load", Intervals.from_steps(config.span(START, START + 3 * 3600), [20, 20, 26]), 0
        )
        write_fingerprint(connection, "load", FIRST_RELEASE_FINGERPRINT, 0)
    config.path.write_text(CONFIG + 'series.load.minus = "spare"\nseries.load.average = "3h"')
    changed = load_config(config.path)
    take_in_changed_files(changed, db, START)
    assert stored(changed, db) == [20, 20, 26]
    plans = []
    Cycle(changed, db).run(START, on_plan=plans.append)
    assert plans[0].problem.conditions["home/house"].inputs["power_kw"][:3].tolist() == [14, 14, 14]


def test_a_last_line_that_is_still_being_written_waits(config, db, tmp_path):
    path = tmp_path / "load.csv"
    write_file(path, [1, 2, 125.5])
    take_in_changed_files(config, db, START)
    path.write_text(path.read_text().replace(",2\n", ",4\n").removesuffix("25.5\n"))
    assert "has no line end yet" in take_in_changed_files(config, db, START)[0]
    assert stored(config, db) == [1, 4, 125.5]
    os.utime(path, (START, START))
    assert take_in_changed_files(config, db, START) == []
    assert stored(config, db) == [1, 4, 1]
