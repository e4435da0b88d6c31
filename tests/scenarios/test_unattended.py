"""Crashes, locks, clocks and reloads, with real processes, the real solver and a real database."""

import json
import os
import queue
import random
import resource
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from click.testing import CliRunner

from mgcontroller.cli.main import main
from mgcontroller.config.load import load_config
from mgcontroller.control.cycle import Cycle
from mgcontroller.daemon.service import Daemon
from mgcontroller.errors import ControllerError
from mgcontroller.store.database import Database
from tests.servers import wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc and sets another process's limits")

START, HOUR = 1_714_521_600, 3600
CONFIG = """
[control]
step = "1s"
horizon = "4s"
time_limit = "5s"
[sites.home.grid]
import_price = 0.5
[sites.home.loads.house]
power_kw = 30
[sites.home.batteries.battery]
capacity_kwh = 100
charge_kw = 10
discharge_kw = 10
discharge_efficiency = 1
min_soc = 0.1
initial_soc = 0.8
final_soc = "free"
"""
HOURLY = CONFIG.replace('"1s"', '"1h"').replace('"4s"', '"4h"')


class Site:
    def __init__(self, folder):
        self.folder, self.config, self.processes = folder, folder / "mgctl.toml", []
        self.config.write_text(CONFIG)

    def start(self, *arguments, prelude="", **environment):
        code = f"{prelude}\nfrom mgcontroller.cli.main import main; main()"
        command = [sys.executable, "-c", code, "-c", self.config, "--log-format", "json", *arguments]
        process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=os.environ | environment
        )
        process.guard = threading.Timer(90, process.kill)
        process.guard.start()
        self.processes.append(process)
        return process

    def type(self, line, exit_code=0):
        result = CliRunner().invoke(main, f"-c {self.config} {line}", catch_exceptions=False)
        assert result.exit_code == exit_code, result.output
        return result.output

    def rows(self, query):
        with closing(sqlite3.connect(self.folder / "mgctl.db")) as connection:
            return connection.execute(query).fetchall()

    @contextmanager
    def locked(self):
        with closing(sqlite3.connect(self.folder / "mgctl.db", isolation_level=None)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def cycle(self):
        config = load_config(self.config)
        with Database(config.database_location) as db:
            yield Cycle(config, db)


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    yield site
    for process in site.processes:
        process.guard.cancel()
        process.kill()
        process.wait()
        process.stderr.close()


def logged(process, text):
    seen = []
    for line in process.stderr:
        seen.append(line)
        if text in line:
            return json.loads(line)
    raise AssertionError(f"{text!r} was not logged: {seen}")


def stored(process):
    return logged(process, '"stored": true')


def children(process):
    tasks = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [int(pid) for task in tasks for pid in task.read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


def test_sigkill_at_random_moments_loses_nothing(site):
    # Cycles follow each other without a pause, so every kill lands inside one.
    hurry = """
from mgcontroller.daemon import service as daemon
def run(self, beside=None):
    for now in range(BASE, BASE + 10_000):
        self.tick(now)
daemon.Daemon.run = run
"""
    chance, acknowledged = random.Random(1), set()
    for attempt in range(4):
        process = site.start("run", prelude=hurry.replace("BASE", str(START + attempt * 10_000)))
        acknowledged.add(stored(process)["run_id"])
        time.sleep(chance.uniform(0, 0.2))
        process.kill()
        acknowledged |= {json.loads(line).get("run_id") for line in process.stderr} - {None}
    runs = site.rows("SELECT id FROM runs ORDER BY 1")
    assert acknowledged <= {run_id for (run_id,) in runs}
    assert runs == site.rows("SELECT run_id FROM plans ORDER BY 1")
    assert runs == site.rows("SELECT run_id FROM setpoints GROUP BY 1 HAVING count(*) = 3 ORDER BY 1")
    assert site.rows("PRAGMA integrity_check") == [("ok",)]


def test_a_full_disk_and_a_locked_database_still_give_setpoints(site):
    process = site.start("run")
    stored(process)
    usual = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
    # The limit also stops CBC's files in memory, which a full disk would not, so another rung may answer.
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (8192, usual[1]))
    assert logged(process, "NOT STORED")["setpoints_kw"]["home/battery"] == pytest.approx(10)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, usual)
    stored(process)
    with site.locked():
        logged(process, "database is locked")
        assert logged(process, "NOT STORED")["setpoints_kw"]["home/battery"] == pytest.approx(10)
    stored(process)
    assert site.rows("SELECT id FROM runs") == site.rows("SELECT run_id FROM plans")


def test_the_state_follows_setpoints_that_were_not_stored(site, monkeypatch):
    monkeypatch.setattr("mgcontroller.control.bookkeeper._LONGEST_LOCK_WAIT_SECONDS", 0.01)
    site.config.write_text(HOURLY)
    with site.cycle() as cycle:
        cycle.run(START)
        for hour in (1, 2):
            with site.locked(), pytest.raises(ControllerError, match="not stored"):
                cycle.run(START + hour * HOUR)
        document = cycle.document(cycle.run(START + 3 * HOUR).run)
    assert document["assets"]["home/battery"]["energy_kwh"][0] == pytest.approx(40)


def test_locks_a_year_is_imported_and_cron_runs_beside_the_daemon(site):
    site.config.write_text(HOURLY.replace('"1h"', '"15min"') + "[series.year]\n")
    stamps = (time.strftime("%Y-%m-%dT%H:%M", time.gmtime(START + 900 * step)) for step in range(35_040))
    (site.folder / "year.csv").write_text("time,kw\n" + "".join(f"{stamp},2\n" for stamp in stamps))
    others = [site.start("series", "import", "year", site.folder / "year.csv"), site.start("run", "--once")]
    daemon, count = site.start("run"), 0
    logged(daemon, "started")
    with site.cycle() as cycle:
        while any(process.poll() is None for process in others):
            assert cycle.run(START + 900 * count).is_new
            site.type("status")
            count += 1
    daemon.terminate()
    assert [process.wait() for process in (*others, daemon)] == [0, 0, 0]
    assert site.rows("SELECT max(revision) FROM runs") == [(0,)]
    assert site.rows("SELECT count(*) FROM forecasts") == [(35_040,)]


def test_clock_jumps_plan_for_now_and_replay_nothing(site):
    site.config.write_text(HOURLY)
    hours = [0, 9, 500_000, 8, 9, 10, 9, 10]
    with site.cycle() as cycle:
        daemon = Daemon(cycle)
        for hour in hours:
            daemon.tick(START + hour * HOUR)
            daemon.tick(START + hour * HOUR + 30)
    assert site.rows("SELECT start FROM runs ORDER BY id") == [(START + hour * HOUR,) for hour in hours]
    assert site.type("status --check --at 2024-05-01T10:05").startswith("Healthy")


def test_a_running_daemon_notices_the_clock_being_set(site):
    site.config.write_text(HOURLY)
    shift = """
import signal, time
real, shifts = time.time, [0, 86400 * 3650, -86400]
time.time = lambda: real() + shifts[0]
signal.signal(signal.SIGUSR1, lambda *_: shifts.pop(0))
"""
    process = site.start("run", prelude=shift)
    starts = [stored(process)["start"]]
    for _ in range(2):
        process.send_signal(signal.SIGUSR1)
        logged(process, "the clock jumped")
        starts.append(stored(process)["start"])
    assert starts[2] < starts[0] < starts[1]


def test_the_floor_is_raised_in_the_file_while_running(site):
    process = site.start("run")
    assert stored(process)["setpoints_kw"]["home/battery"] == pytest.approx(10)
    site.config.write_text(CONFIG.replace("min_soc = 0.1", "min_soc = 0.9"))
    logged(process, "reloaded")
    assert stored(process)["setpoints_kw"]["home/battery"] <= 0
    site.config.write_text("[broken")
    logged(process, "last good settings stay in force")
    assert stored(process)["setpoints_kw"]["home/battery"] <= 0
    answer = site.type("status --check", exit_code=1)
    assert "last good settings stay in force" in answer
    assert "home/battery" in answer
    process.send_signal(signal.SIGHUP)
    logged(process, "last good settings stay in force")


def test_solver_hangs_ten_cycles_then_a_stop(site):
    solver, scratch = site.folder / "cbc", site.folder / "scratch"
    solver.write_text(f"#!/bin/sh\nsleep 600 &\necho $$ $! >> {site.folder}/pids\nwait\n")
    solver.chmod(0o755)
    scratch.mkdir()
    site.config.write_text(CONFIG.replace('"5s"', '"1s"'))
    process = site.start("run", MGCTL_CBC=str(solver), TMPDIR=str(scratch))
    for _ in range(10):
        assert stored(process)["setpoints_kw"]["home/battery"] == pytest.approx(10)
    assert "came from" in site.type("status")
    pids = site.folder / "pids"
    wait_until(lambda: is_running(pids.read_text().split()[-1]))
    left = [*children(process), *pids.read_text().split()]
    process.kill()
    wait_until(lambda: not any(map(is_running, left)))
    assert list(scratch.iterdir()) == []


def test_forgotten_state_a_minimum_run_outlives_a_restart(site):
    site.config.write_text("""
[control]
step = "1h"
horizon = "6h"
[sites.home.grid]
import_price = { default = 0.01, bands = [{ from = "00:00", to = "01:00", value = 9 }] }
[sites.home.loads.house]
power_kw = 30
[sites.home.generators.engine]
max_kw = 20
min_kw = 5
ramp_down_kw_per_h = 10
energy_cost = 0.2
start_cost = 7
min_up = "3h"
""")
    assert site.start("run", "--once", "--at", "2024-05-01T00:00").wait() == 0
    plan = json.loads(site.type("run --once --json --at 2024-05-01T01:00"))
    assert plan["assets"]["home/engine"]["power_kw"] == pytest.approx([10, 5, 0, 0, 0, 0], abs=1e-4)
    assert plan["cost"] == pytest.approx(15 * 0.2 + 165 * 0.01, abs=1e-3)


def test_forgotten_state_the_months_peak_outlives_a_restart(site):
    load = '{ default = 10, bands = [{ from = "00:00", to = "01:00", value = PEAK }] }'
    config = HOURLY.replace("= 0.5", "= 0.5\ndemand_charge = 10").replace("= 30", f"= {load}") + "wear_cost = 0.6\n"
    imports_kw = []
    for day, peak in (("05-01", "90"), ("05-02", "70"), ("06-01", "70")):
        site.config.write_text(config.replace("PEAK", peak))
        plan = json.loads(site.type(f"run --once --json --at 2024-{day}T00:00"))
        imports_kw.append(plan["assets"]["home/grid"]["power_kw"][0])
    assert imports_kw == pytest.approx([80, 70, 60], abs=1e-4)


def test_an_unreadable_file_costs_an_unlinked_site_nothing(site):
    barn = '[series.barn]\nfile = "gone.csv"\n[sites.barn.grid]\nimport_price = 1\n[sites.barn.loads.cows]\n'
    site.config.write_text(HOURLY + barn + 'power_kw = "barn"\n')
    for hour in (0, 1):
        site.type(f"run --once --at 2024-05-01T0{hour}:00")
    assert site.rows("SELECT round(power_kw) FROM setpoints WHERE asset = 'home/battery'") == [(10,), (10,)]
    assert "gone.csv" in site.type("status --at 2024-05-01T01:05")


def test_a_stuck_cycle_stops_the_watchdogs_pings(site, tmp_path_factory):
    site.config.write_text(CONFIG.replace('"5s"', '"1s"'))
    stuck = """
import time
from mgcontroller.control import cycle
from mgcontroller.daemon import service as daemon
daemon.STUCK_SECONDS, cycle.Cycle.run = 0.2, lambda *_, **__: time.sleep(600)
"""
    address = str(tmp_path_factory.mktemp("systemd") / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address)
        manager.settimeout(30)
        process = site.start("run", prelude=stuck, NOTIFY_SOCKET=address, WATCHDOG_USEC="200000")
        assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
        manager.settimeout(1)
        with pytest.raises(TimeoutError):
            [manager.recv(99) for _ in range(50)]
    assert process.poll() is None


def test_the_webhook_hears_of_each_change_once_and_its_url_stays_secret(site, monkeypatch, caplog):
    heard, answers = queue.SimpleQueue(), [500, 204, 204]

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            heard.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response_only(answers.pop(0))
            self.end_headers()

    short = HOURLY.replace("= 0.5", "= 0.5\nimport_limit_kw = 5")
    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("HOOK", f"http://127.0.0.1:{server.server_port}/hunter2")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        for hour, config in enumerate([HOURLY, short, short, short, HOURLY]):
            site.config.write_text(config + '[alerts]\nwebhook_url = { env = "HOOK" }\n')
            site.type(f"run --once --at 2024-05-01T0{hour}:00")
        server.shutdown()
    bodies = [heard.get() for _ in range(heard.qsize())]
    assert [body["health"] for body in bodies] == ["degraded", "degraded", "healthy"]
    assert "15.000 kW of load unserved" in bodies[0]["text"]
    assert "HTTP 500" in caplog.text
    site.config.write_text(HOURLY + '[alerts]\nwebhook_url = "http://127.0.0.1/hunter2"\n')
    assert "hunter2" not in caplog.text + site.type("check", exit_code=2)
