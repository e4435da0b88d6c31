import numpy as np
import pytest

from mgcontroller.dispatch.check import find_breaches
from mgcontroller.dispatch.planner import Planner
from mgcontroller.dispatch.settings import ControlSettings
from tests.dispatch.builders import battery, make_problem, power, with_inputs
from tests.dispatch.random_networks import random_network

GRID = {"import_price": 0.2, "export_price": 0.05}


def by_rules(problem, **settings):
    return Planner(ControlSettings.model_validate({"policy": "rules"} | settings)).plan(problem)


def site(generation_kw, load_kw, store, grid=GRID, critical_share=0.0, **tables):
    return {
        "renewables": {"plant": {"available_kw": generation_kw}},
        "loads": {"load": {"power_kw": load_kw, "critical_share": critical_share}},
        "batteries": {"store": store},
        **({"grid": grid} if grid else {}),
        **tables,
    }


def pair(first, second, loss, **settings):
    links = {"link": {"from": "a", "to": "b", "capacity_kw": 1400, "loss": loss}}
    plan = by_rules(make_problem({"a": first, "b": second}, links=links, steps=1), **settings)
    values = {f"{address} {key}": row[0] for address, own in plan.assets.items() for key, row in own.items()}
    return values, {name: phrases[0] for name, phrases in plan.to_dict()["situations"].items()}


def near(expected):
    return pytest.approx(expected, abs=0.006)


FULL, EMPTY = battery(200, 200, 1.0), battery(200, 200, 0.0)


def test_a_surplus_helps_the_neighbour_and_the_rest_is_exported():
    values, situations = pair(site(2859, 2507.63, FULL), site(2951, 3103.39, FULL), 0.035)
    assert [values["link power_kw"], values["link loss_kw"], values["a/grid export_kw"]] == near([157.92, 5.53, 193.45])
    assert situations == {"a": "surplus: helps a neighbour, exports", "b": "deficit: helped by a neighbour"}


def test_help_flows_either_way():
    values, _ = pair(site(2160, 2311.84, FULL), site(2684, 2446.85, FULL), 0.035)
    assert [values["link power_kw"], values["link loss_kw"], values["b/grid export_kw"]] == near([-157.35, 5.51, 79.8])


def test_without_import_batteries_are_kept_for_critical_load():
    values, situations = pair(site(2192, 2197.78, FULL, None, 0.2), site(1920, 2420.51, FULL, None, 0.2), 0.035)
    assert [values["a/load unserved_kw"], values["b/load unserved_kw"]] == near([5.78, 500.51])
    assert [values["a/store power_kw"], values["b/store power_kw"]] == [0, 0]
    assert situations["b"] == "deficit: sheds load"


def test_a_surplus_charges_only_its_own_battery():
    values, _ = pair(site(10, 9, FULL), site(20.5, 19.9, EMPTY), 0)
    assert [values["a/grid export_kw"], values["b/store power_kw"], values["link power_kw"]] == near([1, -0.6, 0])


@pytest.mark.parametrize(("shared", "lent_kw", "shed_kw"), [(True, 2.357, 20.16), (False, 0, 22.5169)])
def test_a_battery_serves_a_neighbours_critical_load_unless_forbidden(shared, lent_kw, shed_kw):
    first, second = site(31.0714, 31, battery(30, 30, 1.0), None, 0.2), site(2.6117, 25.2, EMPTY, None, 0.2)
    values, _ = pair(first, second, 0, share_batteries=shared)
    seen = [values["a/store power_kw"], values["link power_kw"], values["b/load unserved_kw"]]
    assert seen == pytest.approx([lent_kw, lent_kw + 0.0714, shed_kw], abs=1e-3)


def test_a_deficit_takes_battery_then_grid_then_generators_by_cost():
    engines = {"dear": {"max_kw": 9, "energy_cost": 0.5}, "cheap": {"max_kw": 4, "energy_cost": 0.3}}
    grid = {"import_price": 0.9, "import_limit_kw": 3}
    plan = by_rules(make_problem({"a": site(0, 10, battery(2, 5, 1.0), grid, generators=engines)}, steps=2))
    assert [power(plan, f"a/{name}") for name in ("store", "grid", "cheap", "dear")] == [[2, 0], [3, 3], [4, 4], [1, 3]]
    assert (plan.status, plan.rungs[0].chosen) == ("fallback", True)


def test_help_crosses_a_site_in_between():
    sites = {"a": site(10, 0, FULL, None), "b": site(0, 0, FULL, None), "c": site(0, 4, FULL, None)}
    links = {ends: {"from": ends[0], "to": ends[1], "capacity_kw": 9, "loss": 0.2} for ends in ("ab", "cb")}
    plan = by_rules(make_problem(sites, links=links, steps=1))
    assert (power(plan, "ab"), power(plan, "cb"), plan.unserved_kwh) == ([6.25], [-5], 0)


def test_a_reserve_is_refilled_and_spent_only_to_avoid_shedding():
    problem = make_problem({"a": site(0, 2, battery(10, 5, 0.3))}, steps=3)
    problem = with_inputs(with_inputs(problem, "a/store", reserve_soc=[0.5] * 3), "a/grid", out=[0, 0, 1])
    assert power(by_rules(problem), "a/store") == [-2, 0, 2]


def test_a_forced_battery_obeys():
    problem = make_problem({"a": site(0, 2, battery(10, 5, 0.5))}, steps=4)
    plan = by_rules(with_inputs(problem, "a/store", forced_kw=[-3, 0, 4, np.nan]))
    assert power(plan, "a/store") == [-3, 0, 4, 2]


@pytest.mark.parametrize("seed", range(150))
def test_the_rules_obey_the_physics(seed):
    plan = by_rules(make_problem(**random_network(seed, awkward=True)))
    assert find_breaches(plan.problem, plan.schedules) == []
