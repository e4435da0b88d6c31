"""A plan made on a forecast, then settled on a different truth."""

from dataclasses import replace

import numpy as np
import pytest

from mgcontroller.dispatch.check import find_breaches
from mgcontroller.dispatch.optimise import optimise
from mgcontroller.dispatch.solvers import create_solver
from mgcontroller.plant.settlement import settle_step
from mgcontroller.store.outlooks import from_stored_form
from tests.dispatch.builders import battery, home, make_problem, with_inputs
from tests.dispatch.random_networks import random_network


def settled(sites, true_load_kw, *, tracking=True, inputs=None, **settings):
    problem = replace(make_problem(sites, **settings), tracking=tracking)
    problem = with_inputs(problem, "home/store", **inputs) if inputs else problem
    plan = optimise(problem, create_solver("cbc"), 60)
    truth = with_inputs(problem.window(0, 1, problem.states), "home/house", power_kw=[true_load_kw])
    done = settle_step(truth, plan.setpoints())
    return {address.removeprefix("home/"): round(own.power_kw[0], 5) for address, own in done.items()}


def store(initial_soc=0.5, **settings):
    return {"store": battery(100, 20, initial_soc, **{"final_soc": "valued"} | settings)}


@pytest.mark.parametrize(("true_kw", "expected_kw"), [(5, 5), (1, 1), (-3, -3)])
def test_self_consumption_follows_the_load_both_ways(true_kw, expected_kw):
    sites = home(2, {"import_price": 0.3, "export_price": 0.05}, batteries=store())
    assert settled(sites, true_kw)["store"] == expected_kw


def test_a_held_setpoint_leaves_the_error_to_the_grid():
    done = settled(home(2, {"import_price": 0.3}, batteries=store()), 5, tracking=False)
    assert (done["store"], done["grid"]) == (2, 3)


def test_cheap_grid_power_takes_the_error_up_to_the_import_limit():
    sites = home("load", {"import_price": "price", "import_limit_kw": 10}, batteries=store(0.1, final_soc="free"))
    series = {"price": [0.1, 0.5], "load": [2, 14]}
    assert [settled(sites, load_kw, series=series)["store"] for load_kw in (5, 8, 13)] == [-4, -2, 3]


def test_the_billing_peak_is_defended():
    sites = home("load", {"import_price": "price", "demand_charge": 50}, batteries=store(0.1, final_soc="free"))
    settings = {"series": {"price": [0.1, 0.5], "load": [2, 10]}, "states": {"home/grid": {"peak_kw": 8}}}
    assert [settled(sites, load_kw, **settings)["grid"] for load_kw in (6, 11)] == [6, 8]


def test_a_surplus_is_sold_when_that_beats_storing_it():
    sites = home(-2, {"import_price": "buy", "export_price": "sell"}, batteries=store(0.0))
    done = settled(sites, -6, series={"buy": [0.5, 0.1, 0.1], "sell": [0.4, 0.0, 0.0]})
    assert (done["store"], done["grid"]) == (0, -6)


def test_the_efficient_store_takes_a_surplus_first():
    stores = {"lossy": store(charge_efficiency=0.3)["store"]} | store()
    done = settled(home(0.001, {"import_price": 0.3}, batteries=stores), -25)
    assert (done["store"], done["lossy"]) == (-20, -5)


def test_pv_is_curtailed_to_the_true_load_at_a_negative_export_price():
    grid = {"import_price": 0.2, "export_price": -0.1}
    done = settled(home(2, grid, renewables={"pv": {"available_kw": 9}}), 5)
    assert (done["pv"], done["grid"]) == (5, 0)


@pytest.mark.parametrize("inputs", [{"forced_kw": [0] * 4}, {"reserve_soc": [0.5] * 4}])
def test_an_override_is_not_undone_by_tracking(inputs):
    assert settled(home(2, {"import_price": 0.3}, batteries=store()), 5, inputs=inputs)["store"] == 0


@pytest.mark.parametrize("seed", range(40))
def test_tracking_keeps_to_the_physics(seed):
    problem = replace(make_problem(**random_network(seed, awkward=True)), tracking=True)
    plan, step = optimise(problem, create_solver("highs"), 60), problem.window(0, 1, problem.states)
    assert find_breaches(step, settle_step(step, plan.setpoints())) == []
    for site in problem.network.sites:
        step = with_inputs(step, f"{site}/load", power_kw=[seed * 7 % 13])
    assert find_breaches(step, settle_step(step, plan.setpoints())) == []


@pytest.mark.parametrize(("export_price", "sent_kw"), [(0.1, 7), (-0.1, 0)])
def test_an_unforeseen_surplus_is_sold_through_a_neighbour(export_price, sent_kw):
    town = {"town": {"grid": {"import_price": 0.3, "export_price": export_price}}}
    sites = home(9, renewables={"pv": {"available_kw": 9}}) | town
    links = {"line": {"from": "home", "to": "town", "capacity_kw": 20}}
    assert settled(sites, 2, links=links)["line"] == sent_kw


def settled_under_learnt_levels(true_load_kw, load_kw, **levels_kw):
    """The month's peak stands at 8 kW, and the battery is told to give 2."""
    sites = home("load", {"import_price": 0.1, "demand_charge": 50}, batteries=store())
    problem = make_problem(sites, series={"load": load_kw}, states={"home/grid": {"peak_kw": 8}})
    aim = {"pool": [0], "aim_kw": [2, 2], "aim_price": [99, 0], "aim_steps": [1]}
    outlooks = {"home/store": aim | {"charge_value": [0.2], "discharge_value": [0.3]}, "home/grid": levels_kw}
    conditions = dict(problem.conditions)
    for address, own in outlooks.items():
        conditions[address] = replace(
            conditions[address], outlook=from_stored_form({k: np.array(v, float) for k, v in own.items()})
        )
    problem = replace(problem, conditions=conditions, tracking=True)
    plan = optimise(problem, create_solver("cbc"), 60)
    truth = with_inputs(problem.window(0, 1, problem.states), "home/house", power_kw=[true_load_kw])
    return round(settle_step(truth, plan.setpoints())["home/grid"].power_kw[0], 5)


def test_a_peak_that_is_only_forecast_for_later_is_not_given_away_now():
    assert settled_under_learnt_levels(15, [8, 60], later_peaks_kw=[[10]], sure_kw=[10]) == 10


@pytest.mark.parametrize(("true_kw", "import_kw"), [(22, 20), (18, 16), (13, 12)])
def test_a_surplus_lowers_a_new_peak_before_it_spares_the_battery(true_kw, import_kw):
    assert settled_under_learnt_levels(true_kw, [22, 8], later_peaks_kw=[[20]], sure_kw=[12]) == import_kw
