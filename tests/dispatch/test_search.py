"""The quick ways to a plan, judged by the solver's own optimum and by the rules."""

import time
from dataclasses import replace

import numpy as np
import pytest

from mgcontroller.dispatch import planner as planner_module
from mgcontroller.dispatch.check import find_breaches
from mgcontroller.dispatch.fallback import plan_without_solver
from mgcontroller.dispatch.optimise import optimise
from mgcontroller.dispatch.planner import Planner
from mgcontroller.dispatch.search.search import Search
from mgcontroller.dispatch.settings import ControlSettings
from mgcontroller.dispatch.solvers import create_solver
from tests.dispatch.builders import SOLVERS, battery, home, make_problem, solve
from tests.dispatch.hard_problems import LOSSY, depot, island, negative_day
from tests.dispatch.random_networks import random_network
from tests.dispatch.reference_model import Reference


@pytest.fixture
def no_proof(monkeypatch):
    """Small problems then take the way of large ones."""
    return lambda: monkeypatch.setattr(Search, "_prove", lambda *_: False)


def plan(problem, solver="highs", gap=None):
    return optimise(problem, create_solver(solver), 120, gap)


def missed_kwh(one):
    return sum(own["missed_kwh"].sum() for own in one.assets.values() if "missed_kwh" in own)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make",
    [island, lambda seed: island(seed, ramp_up_kw_per_h=40, ramp_down_kw_per_h=40), negative_day, depot],
    ids=["island", "ramps", "negative day", "depot"],
)
def test_a_quick_plan_is_near_the_optimum_and_its_gap_is_true(make, seed, no_proof):
    best = plan(make(seed), gap=0.0)
    no_proof()
    quick = plan(make(seed), SOLVERS[seed % 2])
    assert (best.status, quick.warnings) == ("optimal", [])
    assert quick.cost <= best.cost + 0.0025 * abs(best.cost)
    assert quick.cost - quick.gap * abs(quick.cost) <= best.cost + 1e-4 * abs(best.cost)


@pytest.mark.parametrize("seed", range(12))
def test_the_added_rows_cut_off_no_optimum(seed, no_proof):
    network = random_network(seed + 100)
    no_proof()
    found = solve(**network, solver="highs")
    assert found.status == "optimal"
    assert found.cost == pytest.approx(Reference(**network).solve(), rel=1e-4, abs=1e-3)


def test_a_plan_within_the_tolerance_is_not_called_optimal_and_is_no_cause_for_concern():
    found = Planner(ControlSettings()).plan(island(0, generators=3, steps=48))
    document = found.to_dict()
    assert (found.status, found.rungs[0].rung) == ("feasible", "near_optimum")
    assert 0 < document["gap"] < 0.2
    assert document["warnings"] == []


def test_a_tighter_tolerance_is_kept_to(no_proof):
    no_proof()
    loose, tight = (Planner(ControlSettings(gap=gap)).plan(island(1)) for gap in (None, 0.002))
    assert tight.gap <= 0.002 < loose.gap


@pytest.mark.parametrize("make", [island, negative_day, depot])
def test_the_plan_does_not_depend_on_what_was_solved_before(make, no_proof):
    no_proof()
    kept = create_solver("highs")
    optimise(make(1), kept, 120, None)
    assert optimise(make(0), kept, 120, None).to_dict()["assets"] == plan(make(0)).to_dict()["assets"]


def test_in_a_shortage_more_is_charged_than_under_the_rules(no_proof):
    no_proof()
    problem = depot(0, limit_kw=9)
    found, rules = plan(problem), plan_without_solver(problem, "", None, True)
    assert 0 < missed_kwh(found) < missed_kwh(rules)


def test_the_rules_decisions_stand_in_when_rounding_finds_nothing(no_proof, monkeypatch):
    no_proof()
    for stage in ("_guess", "_branch", "_search_neighbourhood"):
        monkeypatch.setattr(Search, stage, lambda *_: False)
    problem = depot(0, limit_kw=200)
    found, rules = plan(problem), plan_without_solver(problem, "", None, True)
    assert missed_kwh(found) == 0 and found.cost <= rules.cost


def test_a_search_that_was_cut_short_gives_way_to_better_rules(monkeypatch):
    problem = depot(0)
    poor = plan_without_solver(depot(0, limit_kw=5), "", None, True)
    rung = replace(poor.rungs[0], rung="time_limit", reason="cbc was slow", chosen=False)
    cut_short = replace(poor, problem=problem, status="feasible", rungs=[rung])
    monkeypatch.setattr(planner_module, "solve_in_turn", lambda _, __, problems, *rest: [cut_short] * len(problems))
    found = Planner(ControlSettings()).plan(problem)
    assert (found.status, found.rungs[0].reason) == ("fallback", "cbc was slow, and the rules did better")
    assert missed_kwh(found) < missed_kwh(poor)


@pytest.mark.parametrize("solver", SOLVERS)
def test_of_equal_plans_the_one_with_fewest_reversals_is_chosen(solver):
    """At one negative price, many orders of the steps in and the steps out earn the same."""
    store = battery(1000, 10, 0.5, **LOSSY) | {"max_soc": 0.5}
    found = solve(home(20, {"import_price": -0.2}, batteries={"store": store}), steps=12, solver=solver)
    power_kw = found.assets["home/store"]["power_kw"]
    assert found.status == "optimal"
    assert np.count_nonzero(np.diff(np.sign(power_kw[np.abs(power_kw) > 1e-6]))) == 1


def test_one_large_sites_fallback_ends_at_the_deadline():
    problem = depot(0)
    found = plan_without_solver(problem, "no solver", None, True, deadline=time.monotonic())
    assert found.problem.timeline.count == 1
    assert find_breaches(found.problem, found.schedules) == []


def test_the_solver_is_chosen_by_size_only_where_none_is_configured():
    small, large = (
        make_problem(home(1, {"import_price": 0.1})),
        make_problem(home(1, {"import_price": 0.1}), steps=1000),
    )
    chosen = [Planner(one).plan(large).rungs[0].solver for one in (ControlSettings(), ControlSettings(solver="cbc"))]
    assert chosen == ["highs", "cbc"]
    assert Planner(ControlSettings()).plan(small).rungs[0].solver == "cbc"
