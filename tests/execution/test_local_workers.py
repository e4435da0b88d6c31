import os
import pickle
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from mgcontroller.dispatch import batches
from mgcontroller.dispatch import planner as planner_module
from mgcontroller.dispatch.check import find_breaches
from mgcontroller.errors import InputError
from mgcontroller.execution.workers import Job
from mgcontroller.studies.backtest import run_backtest, run_policy
from mgcontroller.studies.sizing.sweep import parse_sweep, size_at, size_each
from tests.dispatch.builders import make_config
from tests.execution.fleets import assert_as_serial, fleet, has_ended, planner, process_id, signalled_once, workers

UNGUARDED_SCRIPT = """
from mgcontroller.execution.local import LocalProcesses
from tests.execution.fleets import sleep_for_good
pool = LocalProcesses(2)
pool.submit(sleep_for_good, lambda process_id: print(process_id, flush=True)).result()
"""


def process_ids(pool, is_heavy=True):
    return set(pool.run(2, lambda *_: Job(process_id), is_heavy=is_heavy)[0].values())


def test_workers_start_only_for_heavy_work_give_the_serial_plan_and_are_kept():
    pool = workers(workers=2)
    assert process_ids(pool, is_heavy=False) == set()
    started = process_ids(pool)
    plan = planner(pool).plan(fleet())
    assert_as_serial(plan)
    assert plan.warnings == []
    assert process_ids(pool) <= started and os.getpid() not in started
    pool.close()
    assert all(map(has_ended, started))


@pytest.mark.parametrize(("sent", "cause"), [(signal.SIGKILL, "ended (exit -9)"), (signal.SIGSTOP, "did not answer")])
def test_a_worker_that_dies_or_hangs_costs_no_site_its_optimum(monkeypatch, tmp_path, sent, cause):
    monkeypatch.setattr(batches, "_solve_batch", partial(signalled_once, tmp_path / "signalled", sent))
    plan = planner(workers(workers=2), time_limit="6s" if sent == signal.SIGSTOP else "60s").plan(fleet())
    assert_as_serial(plan)
    assert f"local workers: a worker {cause}" in " ".join(plan.warnings)


def test_a_busy_worker_dies_with_a_killed_script_that_has_no_main_guard(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, env=environment) as controller:
        worker = int(controller.stdout.readline())
        controller.kill()
    assert has_ended(worker)
    assert list(tmp_path.iterdir()) == [script]


def test_fallbacks_that_would_be_late_cover_fewer_steps(monkeypatch):
    monkeypatch.setattr(planner_module, "FALLBACK_SECONDS_PER_ASSET_STEP", 0.5)
    plan = planner().plan(fleet(3, 48), unplannable={"site0/house": "no data", "site1/house": "no data"})
    assert 1 <= plan.problem.timeline.count < 48
    assert [rung.rung for rung in plan.rungs] == ["rules", "rules", "optimum"]
    assert find_breaches(plan.problem, plan.schedules) == []
    assert "raise control.time_limit" in plan.to_dict()["warnings"][-1]


def test_a_site_in_a_big_fleet_is_offered_more_than_an_equal_share(monkeypatch):
    offered, real = [], batches.optimise
    monkeypatch.setattr(batches, "optimise", lambda *given: offered.append(given[2]) or real(*given))
    planner().plan(fleet(60))
    assert offered[0] > 1


def test_a_backtest_on_workers_has_the_serial_bills_shows_progress_and_sends_no_secret(study):
    own, told = study("workers = 2"), set()
    backtest = run_backtest(own, ["mpc", "perfect"], lambda *step: told.add(step))
    assert {name: result.bill for name, result in backtest.policies.items()} == {
        name: run_policy(own, name).bill for name in ("mpc", "perfect")
    }
    assert ("mpc", 8) in told and not any("workers" in warning for warning in backtest.warnings)
    assert b"hunter2" in pickle.dumps(own) and b"hunter2" not in pickle.dumps(own.portable())


def test_a_sweep_on_workers_has_the_serial_sizes(study):
    own = study("workers = 2")
    sweep = parse_sweep("home/main.capex=1,100000", own)
    points, troubles = size_each(own, sweep)
    assert troubles == [] and points[1].sizes != points[100_000].sizes
    assert all(point.sizes == pytest.approx(size_at(own, sweep, value).sizes) for value, point in points.items())


@pytest.mark.parametrize("address", ["127.0.0.1", "tcp://me:hunter2@127.0.0.1:8786", "tcp://127.0.0.1:99999"])
def test_a_bad_scheduler_address_is_refused_and_not_repeated(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT") as raised:
        make_config({}, execution={"scheduler": address})
    assert "hunter2" not in str(raised.value)
