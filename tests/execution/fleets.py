"""A small fleet, and tasks that workers can import."""

import os
import signal
import time
from pathlib import Path

import psutil
import pytest

from mgcontroller.dispatch.batches import _solve_batch
from mgcontroller.dispatch.check import find_breaches
from mgcontroller.dispatch.planner import Planner
from mgcontroller.dispatch.settings import ControlSettings
from mgcontroller.execution.settings import ExecutionSettings
from mgcontroller.execution.workers import Workers
from tests.dispatch.builders import battery, make_problem


def fleet(count=6, steps=4):
    sites = {
        f"site{number}": {
            "grid": {"import_price": "price"},
            "loads": {"house": {"power_kw": 3 + number}},
            "batteries": {"store": battery(10, 1 + number / 10)},
        }
        for number in range(count)
    }
    return make_problem(sites, series={"price": [0.1, 0.2, 0.5, 0.6] * (steps // 4)})


def workers(**settings):
    return Workers(ExecutionSettings.model_validate(settings))


def planner(on=None, **settings):
    return Planner(ControlSettings.model_validate({"solver": "highs"} | settings), on, may_shorten=True)


def assert_as_serial(plan):
    serial = planner().plan(plan.problem)
    assert (plan.status, find_breaches(plan.problem, plan.schedules)) == ("optimal", [])
    assert [rung.sites for rung in plan.rungs] == [rung.sites for rung in serial.rungs]
    for address, schedule in serial.assets.items():
        assert plan.assets[address]["power_kw"] == pytest.approx(schedule["power_kw"], abs=1e-6)


def signalled_once(marker, signal_number, *arguments):
    """Solve a batch, except that the first worker to come here signals itself."""
    try:
        Path(marker).touch(exist_ok=False)
    except FileExistsError:
        return _solve_batch(*arguments)
    return os.kill(os.getpid(), signal_number)


def process_id(_):
    return os.getpid()


def sleep_for_good(progress):
    progress(os.getpid())
    signal.pause()


def has_ended(process_id):
    for _ in range(200):
        try:
            if psutil.Process(process_id).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False
