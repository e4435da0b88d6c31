import json
import sqlite3
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest
from click.testing import CliRunner

from mgcontroller.cli.main import main
from mgcontroller.config.load import load_config
from mgcontroller.control.cycle import Cycle
from mgcontroller.control.status import read_status
from mgcontroller.daemon.fast_loop.loop import FastLoop
from mgcontroller.drivers.base import DeviceError
from mgcontroller.drivers.simulated import SimulatedPlant
from mgcontroller.errors import ControllerError, InputError
from mgcontroller.store.database import Database
from mgcontroller.store.outcomes import read_outcomes
from mgcontroller.store.series import StoredSeries
from tests.servers import wait_until

SITE = """
[control]
step = "2s"
horizon = "8s"
[series.house]
available = "measured"
[sites.h.grid]
import_price = 0.3
[sites.h.loads.house]
power_kw = "house"
[sites.h.batteries.b]
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
initial_soc = 0.5
[devices.plant]
type = "simulated"
every = "1s"
reads = ["h/grid", "h/b"]
commands = ["h/b"]
values = { house = 2 }
write = true
"""
LONG_STEPS = SITE.replace('"2s"', '"1d"').replace('"8s"', '"2d"')


@pytest.fixture
def path(tmp_path):
    (tmp_path / "mgctl.toml").write_text(SITE)
    return tmp_path / "mgctl.toml"


@pytest.fixture
def writes(monkeypatch):
    """Every list of commands that the plant gets; a release is an empty one."""
    seen, write = [], SimulatedPlant.write
    monkeypatch.setattr(SimulatedPlant, "write", lambda self, commands: (write(self, commands), seen.append(commands)))
    return seen


@contextmanager
def running(path, reasons=None):
    config = load_config(path)
    with Database(config.database_location) as db:
        loop = FastLoop(Cycle(config, db), ([] if reasons is None else reasons).append)
        loop.start()
        try:
            yield loop, config, db
        finally:
            loop.stop()


def now():
    return int(time.time())


def mgctl(path, *words):
    return CliRunner().invoke(main, ["-c", str(path), *words], catch_exceptions=False)


def test_the_load_is_learnt_from_the_balance_and_expired_setpoints_are_released(path, writes):
    with running(path) as (loop, config, db):
        start = loop.run_cycle(now()).run.start
        wait_until(lambda: writes and not writes[-1])
        step = config.span(start + 2, start + 3)
        wait_until(lambda: StoredSeries(db).read("house", step)[0] == pytest.approx(2))
        with db.reading() as connection:
            assert {one.asset for one in read_outcomes(connection, step.start, step.end)} == set(config.network.assets)
    assert writes[0][0].asset == "h/b"


def test_setpoints_reach_a_device_past_a_locked_database_and_a_hung_device(path, writes, monkeypatch):
    path.write_text(SITE + '[devices.hung]\ntype = "simulated"\n')
    free, read = threading.Event(), SimulatedPlant.read
    monkeypatch.setattr(SimulatedPlant, "read", lambda self, at: read(self, at) or (free.wait(30) and []))
    with running(path) as (loop, _, db), closing(sqlite3.connect(db.path)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(ControllerError, match="not stored"):
            loop.run_cycle(now())
        wait_until(lambda: writes)
        free.set()
    assert writes[0] and not writes[-1]


def test_a_failed_write_and_its_recovery_show(path, monkeypatch):
    def refuse(self, commands):
        raise DeviceError("refused")

    path.write_text(LONG_STEPS)
    with running(path) as (loop, config, db):
        with monkeypatch.context() as patch:
            patch.setattr(SimulatedPlant, "write", refuse)
            loop.run_cycle(now())
            assert "writes failed" in wait_until(lambda: read_status(config, db, now()).problems)[0]
        wait_until(lambda: read_status(config, db, now()).healthy)
    events = json.loads(mgctl(path, "runs", "show", "--json").stdout)["device_events"]
    assert [event["error"] for event in events] == ["refused", None]
    assert "writes worked again" in mgctl(path, "history").stdout


def test_a_lost_grid_is_planned_as_out_and_a_battery_off_its_plan_is_planned_again(path, monkeypatch):
    path.write_text(LONG_STEPS.replace('power_kw = "house"', "power_kw = 1"))
    values, reasons, read = {}, [], SimulatedPlant.read

    def read_changed(self, at):
        return [replace(one, value=values.get((one.asset, one.quantity), one.value)) for one in read(self, at)]

    monkeypatch.setattr(SimulatedPlant, "read", read_changed)
    with running(path, reasons) as (loop, config, db):
        loop.run_cycle(now())
        values["h/b", "soc"] = 0.8
        assert "h/b is at 80%" in wait_until(lambda: reasons)[0]
    values, reasons = {}, []
    with running(path, reasons) as (loop, config, db):
        assert not loop.run_cycle(now()).is_new
        values["h/grid", "available"] = 0.0
        assert wait_until(lambda: reasons) == ["h/grid is lost"]
        assert loop.run_cycle(now()).run.revision == 1
        assert {one.asset: one.power_kw for one in read_status(config, db, now()).setpoints}["h/grid"] == 0


def test_writes_follow_a_reload(path, writes, caplog):
    caplog.set_level("INFO", "mgcontroller")
    path.write_text(LONG_STEPS.replace("write = true", ""))
    with running(path) as (loop, watching, _):
        loop.run_cycle(now())
        wait_until(lambda: "would be told" in caplog.text)
        assert not writes
        path.write_text(LONG_STEPS)
        loop.configure(load_config(path))
        wait_until(lambda: writes)
        loop.configure(watching)
        wait_until(lambda: not writes[-1])


def test_run_once_writes_once_and_devices_says_what_values_mean(path, writes):
    path.write_text(LONG_STEPS)
    assert "import 2 kW" in mgctl(path, "devices").stdout
    assert mgctl(path, "run", "--once").exit_code == 0
    [[command]] = writes
    assert command.expires_at > load_config(path).step_start(now()) + 86_400
    assert json.loads(mgctl(path, "status", "--json").stdout)["batteries"][0]["reading_at"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"simulated"', '"simulate"', 'did you mean "simulated"'), ('["h/b"]', '["h/c"]', "devices.plant: there is no")],
)
def test_a_device_must_fit_the_configuration(path, old, new, message):
    path.write_text(SITE.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_config(path)
