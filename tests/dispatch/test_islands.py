"""Reserve, fuel and generators as they are, worked by hand. Steps last an hour."""

import numpy as np
import pytest

from mgcontroller.assets.schedule import Setpoint
from mgcontroller.dispatch.check import find_breaches
from mgcontroller.dispatch.fallback import plan_without_solver
from mgcontroller.dispatch.optimise import optimise
from mgcontroller.dispatch.solvers import create_solver
from mgcontroller.plant.settlement import settle_step
from tests.dispatch.builders import battery, home, make_problem, power, solve

N_MINUS_ONE = {"largest_unit": True}
LINE = {"max_kw": 100, "fuel_curve": [[0, 4], [100, 29]], "fuel_price": 1}


def sets(count, **keys):
    return {f"g{at}": {"max_kw": 100, "energy_cost": 0.2, "running_cost": 10 + at} | keys for at in range(count)}


def by_rules(sites, **settings):
    problem = make_problem(sites, **settings)
    plan = plan_without_solver(problem, "", None, True)
    assert find_breaches(problem, plan.schedules) == []
    return plan


def running(plan):
    return sum(one.on.round() for key, one in plan.schedules.items() if "/g" in key and "grid" not in key).tolist()


@pytest.mark.parametrize("plan_of", [solve, by_rules])
def test_n_minus_one_runs_one_set_more_than_the_load_takes(plan_of):
    plan = plan_of(home("load", generators=sets(4), spinning_reserve=N_MINUS_ONE), series={"load": [60, 150, 210]})
    assert running(plan) == [2, 3, 4] and plan.cost == pytest.approx(0.2 * 420 + 21 + 33 + 46)


@pytest.mark.parametrize("plan_of", [solve, by_rules])
def test_the_shares_are_of_the_load_and_of_the_sun(plan_of):
    reserve = {"load_share": 0.1, "renewable_share": 0.5}
    sites = home(100, generators=sets(2), renewables={"pv": {"available_kw": "pv"}}, spinning_reserve=reserve)
    # The first set has the sun's output to spare, and that must be 10 kW and half of it.
    assert running(plan_of(sites, series={"pv": [18, 22]})) == [2, 1]


@pytest.mark.parametrize(("hold", "count"), [("15min", 1), ("1h", 2)])
def test_a_battery_counts_for_what_it_can_give_for_the_hold(hold, count):
    store = {"store": battery(20, 80, 1.0)}
    plan = solve(home(60, generators=sets(2), batteries=store, spinning_reserve=N_MINUS_ONE | {"hold": hold}), steps=2)
    assert running(plan) == [count] * 2 and plan.warnings == []


def test_a_link_counts_for_what_its_far_end_has_spare():
    def sets_running(import_limit_kw):
        sites = home(60, generators=sets(2), spinning_reserve=N_MINUS_ONE)
        sites["town"] = {"grid": {"import_price": 0.9, "import_limit_kw": import_limit_kw}}
        return running(solve(sites, links={"cable": {"from": "town", "to": "home", "capacity_kw": 80}}, steps=1))

    assert (sets_running(70), sets_running(50)) == ([1], [2])


@pytest.mark.parametrize("plan_of", [solve, by_rules])
@pytest.mark.parametrize("load", [{}, {"shed_cost": 1}])
def test_a_short_reserve_is_a_warning_and_sheds_nothing(plan_of, load):
    sites = home(0, generators=sets(1), spinning_reserve=N_MINUS_ONE)
    sites["home"]["loads"]["house"] = {"power_kw": 60} | load
    plan = plan_of(sites, steps=1)
    assert plan.unserved_kwh == 0 and any("reserve is up to 60 kW short" in one for one in plan.warnings)


def test_a_curve_that_bends_downwards_loads_one_set_fully_and_one_that_bends_upwards_shares():
    def outputs_kw(litres):
        keys = {"must_run": True, "fuel_curve": [[0, 4], [50, litres], [100, 30]], "fuel_price": 1, "energy_cost": 0}
        plan = solve(home(100, generators=sets(2, **keys)), steps=1)
        return sorted(power(plan, f"home/g{at}")[0] for at in range(2)), round(plan.fuel_litres, 6)

    assert (outputs_kw(20), outputs_kw(14)) == (([0, 100], 34), ([50, 50], 28))


def test_litres_without_a_curve_are_an_estimate_that_counts_idling():
    plan = solve(home(40, generators=sets(1)), steps=1)
    assert plan.is_fuel_estimated and plan.fuel_litres == pytest.approx(8 + 10)


@pytest.mark.parametrize("plan_of", [solve, by_rules])
def test_fuel_is_kept_for_critical_load_until_a_delivery_far_beyond_the_horizon(plan_of):
    # 20 kW take 9 litres an hour. The 100 hours after these two need 900, and a tenth more.
    tank = {"capacity_litres": 2000, "initial_litres": 1013, "deliveries": [{"at": "2025-03-07T06:00", "litres": 900}]}
    sites = home(0, generators={"g": LINE}, fuel_tank=tank)
    sites["home"]["loads"]["house"] = {"power_kw": 80, "critical_share": 0.25}
    plan = plan_of(sites, steps=2)
    assert min(power(plan, "home/house")) >= 20 and 18 <= plan.fuel_litres <= 23.001
    assert any("lack of fuel" in one for one in plan.warnings)


def test_a_delivery_inside_the_horizon_is_not_burnt_before_it_comes():
    tank = {"capacity_litres": 50, "initial_litres": 14, "deliveries": [{"at": "2025-03-03T01:00", "litres": 900}]}
    plan = solve(home(80, generators={"g": LINE}, fuel_tank=tank), steps=3)
    assert power(plan, "home/g") == [40, 80, 80]


def test_a_set_is_started_early_enough_to_be_warm():
    plan = solve(home("load", generators=sets(1, warm_up="90min")), series={"load": [0, 0, 0, 80]})
    assert running(plan) == [0, 1, 1, 1] and plan.unserved_kwh == 0


@pytest.mark.parametrize("plan_of", [solve, by_rules])
def test_running_light_beats_a_blackout_and_the_warning_names_the_key(plan_of):
    dark = plan_of(home(10, generators=sets(1, min_kw=30)), steps=1)
    assert dark.unserved_kwh == 10 and any("underload_cost" in one for one in dark.warnings)
    light = plan_of(home(10, generators=sets(1, min_kw=30, underload_cost=5)), steps=1)
    assert (light.unserved_kwh, light.cost) == pytest.approx((0, 2 + 10 + 5))


@pytest.mark.parametrize("plan_of", [solve, by_rules])
@pytest.mark.parametrize("ahead", ["g0", "g1"])
def test_of_equal_sets_the_one_with_fewer_hours_runs(plan_of, ahead):
    states = {f"home/{ahead}": {"on": 0.0, "power_kw": 0.0, "run_hours": 50.0}}
    plan = plan_of(home(40, generators=sets(2, running_cost=10)), states=states, steps=1)
    assert power(plan, f"home/{ahead}") == [0] and plan.cost == pytest.approx(18)


@pytest.mark.parametrize(("load_kw", "given_kw"), [(15, 0), (25, 70)])
def test_a_start_on_demand_waits_for_the_shortage(load_kw, given_kw):
    step = make_problem(home(load_kw, generators=sets(1), batteries={"store": battery(100, 45, 0.2)}), steps=1)
    planned = {
        "home/g0": {"power_kw": 70, "on": 1, "on_demand": 1},
        "home/store": {"power_kw": -45, "energy_value": 0.5},
    }
    done = settle_step(step, [Setpoint.from_dict(key, step.timeline.start, 3600, one) for key, one in planned.items()])
    assert done["home/g0"].power_kw[0] == pytest.approx(given_kw) and done["home/house"].unserved_kw[0] == 0


@pytest.mark.parametrize("middle_litres", [15.5, 18])
def test_the_sweep_finds_the_optimum_under_curves_and_n_minus_one(middle_litres):
    keys = {"min_kw": 25, "start_cost": 3, "fuel_curve": [[25, 9], [60, middle_litres], [100, 27]], "fuel_price": 1}
    sites = home(
        "load", generators=sets(3, **keys), batteries={"b": battery(80, 50, 0.5)}, spinning_reserve=N_MINUS_ONE
    )
    problem = make_problem(sites, series={"load": 110 + 70 * np.sin(np.arange(24) / 3)})
    quick, best = (optimise(problem, create_solver("highs"), 60, gap) for gap in (0.2, 0.0))
    assert quick.warnings == [] and quick.cost == pytest.approx(best.cost, rel=3e-3)
