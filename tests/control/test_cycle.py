"""The cycle with what it rests on and what reads it: state, daemon and status. The solver and database are real."""

import signal
import subprocess
import sys

import pytest

from mgcontroller.config.load import load_config
from mgcontroller.control import bookkeeper
from mgcontroller.control.controller import Controller
from mgcontroller.control.cycle import Cycle
from mgcontroller.control.state import read_states, record_reading
from mgcontroller.control.status import read_status
from mgcontroller.daemon.service import Daemon
from mgcontroller.errors import ControllerError
from mgcontroller.store.database import Database
from mgcontroller.store.outcomes import Outcome, save_outcomes
from mgcontroller.store.runs import list_runs, load_inputs, read_setpoints

START, HOUR = 1_714_521_600, 3600
BATTERY = "home/battery"
# Power is dear and leftover energy worthless, so the battery gives its full 10 kW in every step that it can.
CONFIG = """
[control]
step = "1h"
horizon = "2h"
cron = "30 * * * *"
[sites.home.grid]
import_price = 0.5
demand_charge = 1
[sites.home.loads.house]
power_kw = 30
[sites.home.generators.engine]
max_kw = 5
energy_cost = 0.1
[sites.home.batteries.battery]
capacity_kwh = 100
charge_kw = 10
discharge_kw = 10
discharge_efficiency = 1
initial_soc = 0.8
final_soc = "free"
"""


@pytest.fixture
def cycle(tmp_path):
    (tmp_path / "mgctl.toml").write_text(CONFIG)
    config = load_config(tmp_path / "mgctl.toml")
    with Database(config.database_location) as db:
        yield Cycle(config, db)


def known(cycle, now, address=BATTERY):
    with cycle.db.reading() as connection:
        return read_states(cycle.config, connection, now)[address]


def energy_kwh(cycle, now):
    return round(known(cycle, now).state["energy_kwh"], 4)


def read(cycle, at, energy_kwh):
    record_reading(cycle.config, cycle.db, BATTERY, at, {"energy_kwh": energy_kwh})


def stored_runs(cycle):
    with cycle.db.reading() as connection:
        return [(run.start, run.revision) for run in reversed(list_runs(connection))]


def fail(*_):
    raise ControllerError("the disk is full")


def test_state_follows_the_setpoints_and_rests_when_they_run_out(cycle):
    assert known(cycle, START).source == "configured"
    cycle.run(START + 2)
    run = cycle.run(START + HOUR + 2).run
    with cycle.db.reading() as connection:
        assert load_inputs(connection, run.id)[BATTERY]["state"]["energy_kwh"] == pytest.approx(70)
    later = START + 9 * HOUR
    assert (energy_kwh(cycle, later), known(cycle, later).source) == (60, "estimate")
    assert known(cycle, later, "home/engine").state["power_kw"] == pytest.approx(5)
    assert known(cycle, later, "home/grid").state["peak_kw"] == pytest.approx(15)


def test_a_late_first_run_counts_from_when_it_was_issued(cycle):
    cycle.run(START + HOUR // 2)
    assert energy_kwh(cycle, START + HOUR) == 75


def test_a_reading_counts_from_its_own_time_even_if_it_arrives_late(cycle):
    cycle.run(START)
    cycle.run(START + HOUR)
    read(cycle, START + HOUR // 2, 40)
    read(cycle, START + 5 * HOUR, 99)
    assert energy_kwh(cycle, START + 2 * HOUR) == 25
    assert known(cycle, START + 2 * HOUR).reading_age_seconds == 1.5 * HOUR


def test_a_reading_during_the_solve_is_not_lost(cycle, monkeypatch):
    decide = Controller.decide
    monkeypatch.setattr(
        Controller, "decide", lambda *given, **named: read(cycle, START - 5, 40) or decide(*given, **named)
    )
    cycle.run(START)
    assert energy_kwh(cycle, START + HOUR) == 30


def test_a_battery_stops_at_empty(cycle):
    cycle.run(START)
    read(cycle, START + 60, 1)
    assert energy_kwh(cycle, START + HOUR) == 0


def test_an_outcome_replaces_its_setpoint(cycle):
    cycle.run(START)
    cycle.run(START + HOUR)
    with cycle.db.writing() as connection:
        save_outcomes(connection, [Outcome(BATTERY, START, HOUR, 4.0)])
    assert energy_kwh(cycle, START + 2 * HOUR) == 66


def test_a_step_is_commanded_once_unless_replanned(cycle):
    first, again = cycle.run(START), cycle.run(START + 60)
    assert (first.is_new, again.is_new, again.run) == (True, False, first.run)
    cycle.run(START + HOUR // 2, replan=True)
    assert stored_runs(cycle) == [(START, 0), (START, 1)]
    assert energy_kwh(cycle, START + HOUR) == 70


def test_the_first_of_two_racing_cycles_stands(cycle, monkeypatch):
    decide = Controller.decide

    def overtaken(*given, **named):
        monkeypatch.undo()
        cycle.run(START)
        return decide(*given, **named)

    monkeypatch.setattr(Controller, "decide", overtaken)
    assert not cycle.run(START).is_new
    assert stored_runs(cycle) == [(START, 0)]


def test_a_failure_while_storing_leaves_no_part_of_the_run(cycle, monkeypatch):
    monkeypatch.setattr(bookkeeper, "record_estimates", fail)
    with pytest.raises(ControllerError):
        cycle.run(START)
    with cycle.db.reading() as connection:
        assert list_runs(connection) == list(read_setpoints(connection)) == []


def test_the_daemon_replans_only_when_cron_fires(cycle):
    daemon = Daemon(cycle)
    for offset in (0, 30, 1800, 1830, HOUR):
        daemon.tick(START + offset)
    assert stored_runs(cycle) == [(START, 0), (START, 1), (START + HOUR, 0)]


def test_the_daemon_outlives_a_failure_and_status_tells_of_it(cycle, monkeypatch):
    daemon = Daemon(cycle)
    daemon.tick(START)
    monkeypatch.setattr(bookkeeper, "save_run", fail)
    daemon.tick(START + HOUR)
    status = read_status(cycle.config, cycle.db, START + HOUR + 10)
    assert status.health == "degraded"
    assert "the disk is full" in status.problems[0]
    monkeypatch.undo()
    daemon.tick(START + HOUR + 30)
    assert read_status(cycle.config, cycle.db, START + HOUR + 40).healthy


def test_status_before_during_and_after_running(cycle):
    assert read_status(cycle.config, None, START).health == "stopped"
    cycle.run(START)
    during = read_status(cycle.config, cycle.db, START + HOUR // 2).to_dict()
    assert (during["health"], during["run"]["start"]) == ("healthy", "2024-05-01T00:00:00Z")
    assert during["batteries"][0]["soc"] == pytest.approx(0.75)
    assert {one["asset"]: one["power_kw"] for one in during["setpoints"]}[BATTERY] == pytest.approx(10)
    after = read_status(cycle.config, cycle.db, START + 2 * HOUR)
    assert (after.alive, after.setpoints) == (False, [])


def test_the_real_daemon_keeps_time_stands_alone_and_stops_on_sigterm(cycle):
    cycle.config.path.write_text(CONFIG.replace('"1h"', '"1s"\ntime_limit = "20s"').replace('"2h"', '"4s"'))
    command = [sys.executable, "-c", "from mgcontroller.cli.main import main; main()", "-c", cycle.config.path, "run"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("run 2 for" in line for line in process.stderr)
            second = subprocess.run(command, capture_output=True, text=True, timeout=60)
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.stderr.read().endswith("stopped\n")
    assert (process.returncode, second.returncode) == (0, 1)
    assert "already using" in second.stderr
