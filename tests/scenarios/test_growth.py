"""Growth is judged by rows, SQLite's steps and traced memory. Times and the full length are in benchmarks/."""

import gc
import tracemalloc
from itertools import pairwise

from sqlalchemy import Engine, event, func, select

from benchmarks.long_history import build
from mgcontroller.config.load import load_config
from mgcontroller.control.cycle import Cycle
from mgcontroller.store import tables
from mgcontroller.store.database import Database

NOW, STEP = 1_714_521_600, 900


def site(tmp_path, days, retention=""):
    (folder := tmp_path / str(days)).mkdir()
    path = build(folder, days, NOW, horizon="1h").path
    path.write_text(f"{path.read_text()}[retention]\n{retention}")
    return load_config(path)


def run(cycle, steps):
    for step in steps:
        assert cycle.run(NOW + step * STEP).is_new


def held_bytes():
    gc.collect()
    return tracemalloc.get_traced_memory()[0]


def test_memory_with_two_years_is_flat_and_about_as_with_one_week(tmp_path):
    peaks = []
    for days in (7, 730):
        config = site(tmp_path, days)
        with Database(config.database_location) as db:
            run(Cycle(config, db), [0])
            tracemalloc.start()
            try:
                run(cycle := Cycle(config, db), range(1, 4))
                held = [held_bytes()]
                for first in (4, 9, 14):
                    run(cycle, range(first, first + 5))
                    held.append(held_bytes())
                # A leak shows in every stretch; one of the interpreter's own tables growing shows in one.
                assert min(after - before for before, after in pairwise(held)) < 50_000, held
                peaks.append(tracemalloc.get_traced_memory()[1])
            finally:
                tracemalloc.stop()
    assert peaks[1] < peaks[0] + 3_000_000


def test_with_a_week_of_plans_the_work_levels_off_and_every_setpoint_stays(tmp_path):
    ticks, work = [], []

    def count_steps(connection):
        connection.connection.set_progress_handler(lambda: ticks.append(1), 100)

    for days in (10, 90):
        config = site(tmp_path, days, 'plans = "7d"')
        with Database(config.database_location) as db:
            run(cycle := Cycle(config, db), range(14))
            event.listen(Engine, "begin", count_steps)
            try:
                ticks.clear()
                run(cycle, [14, 15])
            finally:
                event.remove(Engine, "begin", count_steps)
            work.append(len(ticks))
            with db.reading() as connection:
                plans, setpoints = (
                    connection.scalar(select(func.count()).select_from(table))
                    for table in (tables.plans, tables.setpoints)
                )
        assert plans == 7 * 96 + 1
        assert setpoints == (days * 96 + 16) * len(config.network.assets)
    assert 0 < work[1] < 1.2 * work[0]
