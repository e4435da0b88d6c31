import os
import signal
from dataclasses import replace

import numpy as np
import psutil
import pytest

from mgcontroller.dispatch.check import find_breaches
from mgcontroller.dispatch.planner import Planner
from mgcontroller.dispatch.settings import ControlSettings
from mgcontroller.dispatch.solvers import highs
from mgcontroller.dispatch.solvers.base import SolverError
from mgcontroller.dispatch.solvers.cbc import Cbc
from mgcontroller.dispatch.solvers.highs import Highs
from mgcontroller.plant.stepping import states_after
from tests.dispatch.builders import battery, home, make_problem, power, with_inputs

SITES = home(2, {"import_price": "price"}, batteries={"store": battery(10, 2)})


def planner(**settings):
    return Planner(ControlSettings.model_validate(settings))


def hours(first, energy_kwh=0.0):
    """Two cheap hours and two dear ones: the optimum charges, and the rules would not."""
    states = {"home/store": {"energy_kwh": energy_kwh}}
    prices = [0.1, 0.1, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5][first : first + 4]
    return make_problem(SITES, series={"price": prices}, at=f"2025-03-03T0{first}:00", states=states)


def fail(*_):
    raise SolverError("broken")


@pytest.fixture
def good_plan_then_no_solver(monkeypatch):
    plan = planner().plan(hours(0))
    monkeypatch.setattr(Cbc, "solve", fail)
    monkeypatch.setattr(Highs, "solve", fail)
    return plan


def test_a_missing_solver_gives_way_to_the_other(monkeypatch):
    monkeypatch.setenv("MGCTL_CBC", "/nonexistent/cbc")
    plan = planner().plan(hours(0))
    assert (plan.status, plan.rungs[0].rung, plan.rungs[0].solver) == ("optimal", "other_solver", "highs")
    assert plan.rungs[0].reason.startswith("cbc: ")


def test_highs_is_killed_when_it_hangs_and_serves_again_afterwards(monkeypatch):
    monkeypatch.setattr(highs, "_idle", [])
    others = set(psutil.Process().children())
    assert planner(solver="highs").plan(hours(0)).rungs[0].solver == "highs"
    [child] = set(psutil.Process().children()) - others
    os.kill(child.pid, signal.SIGSTOP)
    plan = planner(solver="highs", time_limit="3s").plan(hours(0))
    assert (plan.rungs[0].reason, plan.status) == ("highs: it overran its time and was stopped", "optimal")
    assert not child.is_running()
    assert planner(solver="highs").plan(hours(0)).rungs[0].solver == "highs"


def test_the_last_good_plan_is_followed_to_its_end(good_plan_then_no_solver):
    plan, seen = good_plan_then_no_solver, []
    for hour in range(1, 5):
        energy_kwh = plan.assets["home/store"]["energy_kwh"][0]
        plan = planner().plan(hours(hour, energy_kwh), plan.to_dict())
        seen.append((plan.rungs[0].rung, power(plan, "home/store")[0]))
    assert seen == [("last_plan", -2), ("last_plan", 2), ("last_plan", 2), ("rules", 0)]
    assert plan.rungs[0].reason == "cbc: broken; highs: broken"


@pytest.mark.parametrize(
    "problem",
    [
        hours(1, 7),
        with_inputs(hours(1, 2), "home/grid", out=[1] * 4),
        with_inputs(hours(1, 2), "home/store", forced_kw=[1] * 4),
    ],
    ids=["state has moved", "grid is out", "battery is forced"],
)
def test_a_plan_that_no_longer_fits_gives_way_to_the_rules(good_plan_then_no_solver, problem):
    plan = planner().plan(problem, good_plan_then_no_solver.to_dict())
    assert (plan.status, plan.rungs[0].rung) == ("fallback", "rules")
    assert power(plan, "home/store")[0] > 0
    assert find_breaches(problem, plan.schedules) == []


def test_one_sites_trouble_leaves_an_unlinked_site_its_optimum(monkeypatch):
    sites = SITES | {"mill": {"generators": {"engine": {"max_kw": 5, "min_kw": 1, "energy_cost": 0.1}}}}
    for solver in (Cbc, Highs):
        monkeypatch.setattr(
            solver,
            "solve",
            lambda self, program, *rest, real=solver.solve: (
                1 / 0 if program.integer.any() else real(self, program, *rest)
            ),
        )
    plan = planner().plan(make_problem(sites, series={"price": [0.1, 0.5]}))
    assert [(rung.sites, rung.rung) for rung in plan.rungs] == [(["home"], "optimum"), (["mill"], "rules")]
    assert power(plan, "home/store") == [-2, 2]


def test_an_unproven_plan_is_never_called_optimal(monkeypatch):
    real = Cbc.solve
    monkeypatch.setattr(Cbc, "solve", lambda *arguments: replace(real(*arguments), proven=False, excess=np.inf))
    plan = planner().plan(hours(0))
    assert (plan.status, plan.rungs[0].rung) == ("feasible", "time_limit")


def test_a_search_that_runs_out_of_time_is_made_lawful(monkeypatch):
    real = Cbc.solve
    monkeypatch.setattr(
        Cbc, "solve", lambda self, program, *rest: fail() if program.integer.any() else real(self, program, *rest)
    )
    sites = home(1, {"import_price": -0.2}, batteries={"store": battery(2, 5, charge_efficiency=0.8)})
    plan = planner(gap=0).plan(make_problem(sites, steps=6))
    assert (plan.status, plan.rungs[0].solver) == ("feasible", "cbc")
    assert find_breaches(plan.problem, plan.schedules) == []


def test_the_optimiser_obeys_overrides():
    problem = with_inputs(hours(0, 4), "home/store", forced_kw=[1, 0, np.nan, np.nan], reserve_soc=[0, 0, 0.2, 0.2])
    plan = planner().plan(problem)
    assert power(plan, "home/store") == [1, 0, 1, 0]
    assert states_after(problem, plan.schedules)["home/store"]["energy_kwh"] == pytest.approx(2)
