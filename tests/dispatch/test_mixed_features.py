"""Features work together: random mixes of every key, and the mixes that once failed, worked by hand."""

import os
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from mgcontroller.dispatch.check import find_breaches
from mgcontroller.dispatch.fallback import plan_without_solver
from mgcontroller.dispatch.planner import Planner
from mgcontroller.dispatch.settings import ControlSettings
from tests.dispatch.builders import battery, home, make_problem, solve
from tests.dispatch.random_sites import SPELLINGS, Amount, Varying, problem_of, random_site

SEEDS = range(int(os.environ.get("MGCTL_TEST_SEEDS", "25")))


def plan(problem, solver="highs"):
    return Planner(ControlSettings(solver=solver, gap=0.0)).plan(problem)


def outcome(found, size=1.0, money=1.0):
    return found.cost / size / money, found.unserved_kwh / size


def same(expected):
    return pytest.approx(expected, rel=2e-4, abs=2e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_mix_is_solved_and_obeys_the_physics(seed):
    problem = problem_of(random_site(seed))
    found, rules = plan(problem, ["cbc", "highs"][seed % 2]), plan_without_solver(problem, "", None, True)
    assert [rung.rung for rung in found.rungs] == ["optimum"] * len(found.rungs)
    assert find_breaches(problem, found.schedules) == find_breaches(problem, rules.schedules) == []


@pytest.mark.parametrize("seed", SEEDS)
def test_any_mix_is_solved_under_scenarios(seed):
    problem = problem_of(random_site(seed))
    loads = {key: own for key, own in problem.conditions.items() if "/load" in key}
    doubted = {
        key: replace(own, scenarios={"power_kw": np.outer([0.7, 1.4], own.inputs["power_kw"])})
        for key, own in loads.items()
    }
    found = plan(replace(problem, conditions=problem.conditions | doubted))
    assert [rung.rung for rung in found.rungs] == ["optimum"] * len(found.rungs)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_cost_does_not_depend_on_spelling_or_order_and_follows_scale_and_currency(seed):
    site = random_site(seed)
    expected = outcome(plan(problem_of(site)))
    for spelling in SPELLINGS[1:]:
        assert outcome(plan(problem_of(site, spelling=spelling))) == same(expected), spelling
    assert outcome(plan(problem_of(site, reverse=True))) == same(expected)
    assert outcome(plan(problem_of(site, size=1000, money=160)), 1000, 160) == same(expected)


@pytest.mark.parametrize("seed", [*SEEDS, 84, 100])
def test_the_rules_do_not_depend_on_spelling(seed):
    problems = (problem_of(random_site(seed), spelling=spelling) for spelling in SPELLINGS)
    first, *others = (outcome(plan_without_solver(problem, "", None, True)) for problem in problems)
    assert others == [same(first)] * len(others)


def halved(value):
    if isinstance(value, Amount):
        return value._replace(value=value.value / 2**value.size)
    if isinstance(value, Varying):
        return Varying(halved(value.usual), value.other / 2**value.usual.size)
    return {key: halved(one) for key, one in value.items()} if isinstance(value, dict) else value


@pytest.mark.parametrize("seed", SEEDS[1::2])
def test_cost_does_not_depend_on_splitting_an_asset_in_two(seed):
    """Two halves can do more than a whole that has a threshold, so only assets without one are split."""
    site = random_site(seed)
    split = deepcopy(site)
    linear = {"max_kw", "energy_cost", "available", "outage_only", "power_kw", "critical_share", "shed_cost"}
    linear |= {"retail_price", "available_kw", "curtailable"}
    if any({"spinning_reserve", "fuel_tank"} & tables.keys() for tables in site["sites"].values()):
        linear.remove("max_kw")
    for tables in split["sites"].values():
        on_inverters = [name for one in tables["batteries"].values() for name in one.get("inverter_shared_with", ())]
        for table in (tables["loads"], tables["renewables"], tables["generators"]):
            for name in [name for name, own in table.items() if own.keys() <= linear and name not in on_inverters]:
                table[name] = table[f"{name}_twin"] = halved(table[name])
    assert outcome(plan(problem_of(split))) == same(outcome(plan(problem_of(site))))


def test_two_half_batteries_cost_what_one_does():
    def cost(count):
        own = battery(12 / count, 6 / count, 0.3, charge_efficiency=0.9, wear_cost=0.01, final_soc="valued")
        sites = home(4, {"import_price": "price"}, batteries={f"b{number}": own for number in range(count)})
        return solve(sites, series={"price": [0.1, 0.4, 0.2, 0.5, 0.1, 0.3]}).cost

    assert cost(2) == same(cost(1))


def test_a_fallback_gives_its_cause_among_the_warnings():
    problem = make_problem(home(1, {"import_price": 0.3}))
    document = Planner(ControlSettings()).plan(problem, unplannable={"home/house": "load has no values"}).to_dict()
    assert document["warnings"] == ["the setpoints of home came from the rule-based fallback: load has no values"]


def test_a_job_keeps_to_its_least_run():
    sites = home(0, {"import_price": "price"}, jobs={"pump": {"power_kw": 2, "run_time": "2h", "min_run": "2h"}})
    found = solve(sites, series={"price": [0.1, 0.6, 0.1, 0.3] + [0.7] * 20})
    assert np.flatnonzero(found.schedules["home/pump"].power_kw).tolist() == [2, 3]


def test_a_job_runs_in_one_piece_where_that_costs_nothing():
    sites = home(1, {"import_price": 0.2}, jobs={"pump": {"power_kw": 2, "run_time": "3h"}})
    running = np.flatnonzero(solve(sites, steps=96, step_minutes=15).schedules["home/pump"].power_kw > 1e-6)
    assert (len(running), np.ptp(running)) == (12, 11)


def test_bought_energy_is_not_sold_by_way_of_another_battery():
    stores = {"buys": battery(export_to_grid=False), "sells": battery(charge_from_grid=False)}
    sites = home(0, {"import_price": "buy", "export_price": "sell"}, batteries=stores)
    assert solve(sites, series={"buy": [0.1, 0.6, 0.6], "sell": [0, 0, 0.5]}).cost == same(0)


def test_the_rules_run_the_cheapest_combination_of_generators():
    sizes = {"large": (80, 8.0), "middle": (50, 4.0), "small": (15, 1.2)}
    generators = {
        name: {"max_kw": kw, "min_kw": 0.3 * kw, "energy_cost": 0.25, "running_cost": cost}
        for name, (kw, cost) in sizes.items()
    }
    problem = make_problem(home("load", generators=generators), series={"load": [90, 60, 12]})
    schedules = plan_without_solver(problem, "", None, True).schedules
    assert [schedules[f"home/{name}"].on.tolist() for name in sizes] == [[1, 0, 0], [0, 1, 0], [1, 1, 1]]


def test_a_full_charge_is_planned_beside_a_least_power():
    store = {"capacity_kwh": 30, "charge_kw": 6, "discharge_kw": 6, "initial_soc": 0.85, "min_kw": 0.9}
    store["full_charge"] = {"every": "1d", "hold": "2h"}
    sites = home(4, batteries={"main": store}, generators={"diesel": {"max_kw": 11, "energy_cost": 0.4}})
    found = Planner(ControlSettings()).plan(make_problem(sites, steps=192, step_minutes=15))
    assert found.warnings == [] and found.schedules["home/main"].energy_kwh.max() == pytest.approx(30, rel=2e-3)


def test_the_rules_finish_a_full_charge_whose_last_part_is_below_the_least_power():
    store = battery(10.1, 5, 0.0, min_kw=1, full_charge={"every": "6h"})
    problem = make_problem(home(2, {"import_price": 0.3}, batteries={"main": store}), steps=10)
    own = plan_without_solver(problem, "", None, True).schedules["home/main"]
    assert own.power_kw[own.energy_kwh.argmax() :].max() == 2 and own.energy_kwh.max() == pytest.approx(10.1)


def test_load_is_not_shed_to_keep_room_for_output_that_cannot_be_curtailed():
    tables = {
        "batteries": {"main": battery(10, 30)},
        "renewables": {"roof": {"available_kw": "pv", "curtailable": False}},
    }
    sites = home(4, generators={"diesel": {"max_kw": 20, "min_kw": 10, "energy_cost": 0.4}}, **tables)
    assert solve(sites, series={"pv": [0, 25]}).unserved_kwh == same(0)


def test_a_shortage_is_planned_beside_a_charge_on_the_top_days():
    grid = {"import_price": 0.3, "available": "up", "demand_charges": {"peak": {"rate": 5, "top_days": 3}}}
    found = solve(home(10, grid, batteries={"main": battery(15, 10)}), series={"up": [1, 1, 0, 0, 0, 1]})
    assert (found.status, found.unserved_kwh) == ("optimal", same(15))
