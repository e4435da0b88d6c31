"""Each limit of a real battery: in the plan, in the check, in the plant under every policy."""

import os
import random
from dataclasses import replace

import numpy as np
import pytest

from mgcontroller.dispatch.check import find_breaches, find_missed_goals
from mgcontroller.dispatch.optimise import optimise
from mgcontroller.dispatch.solvers import create_solver
from mgcontroller.errors import InputError
from mgcontroller.plant.rules import settle_by_rules
from mgcontroller.plant.settlement import settle_step
from mgcontroller.plant.stepping import step_through
from tests.dispatch.builders import SOLVERS, battery, home, make_problem, power, setpoint_of, solve, with_inputs
from tests.dispatch.random_networks import random_network
from tests.dispatch.reference_model import BIG_KW, Reference

SEEDS = range(int(os.environ.get("MGCTL_TEST_SEEDS", "25")))
CHARGER = {"power_kw": 3, "run_time": "1h", "window": {"from": "00:00", "to": "01:00"}}
FULL_CHARGE = {"every": "2d", "hold": "3h"}
CHEAP_NIGHT = {"default": 0.3, "bands": [{"from": "01:00", "to": "04:00", "value": 0.1}]}


def with_limits(network, seed, *, awkward=False):
    """`awkward` adds what the reference model lacks."""
    dice, steps = random.Random(seed), len(next(iter(network["series"].values())))
    for name, site in network["sites"].items():
        for store, table in site["batteries"].items():
            network["series"][name + store] = [round(dice.uniform(0, 8), 1) for _ in range(steps)]
            options = {
                "charge_kw": name + store,
                "charge_curve": [[0.3, round(dice.uniform(2, 5), 1)], [0.6, round(dice.uniform(1.5, 3), 1)]],
                "min_kw": round(dice.uniform(0.3, 1.4), 1),
                "running_loss_kw": round(dice.uniform(0.05, 0.4), 2),
                "self_discharge_per_day": dice.choice([0.02, 0.5]),
                "cycles_per_day": round(dice.uniform(0, 0.8), 2),
            }
            if awkward:
                options |= {"full_charge": {"every": "3h", "hold": "1h"}, "feed_flexible": False}
            table["discharge_kw"] += 1.5
            table |= {key: value for key, value in options.items() if dice.random() < 0.4}
        if awkward:
            site["jobs"] = {"charger": CHARGER}
    return network


class LimitsReference(Reference):
    """A battery's energy lies in one stretch of its curve, and the time that it takes to get there is a sum."""

    def battery_limits(self, battery, step, flows, energies):
        charge, discharge, charging, discharging = flows
        loss, efficiency = battery.get("running_loss_kw", 0), battery["charge_efficiency"]
        self.problem += charge >= max(battery.get("min_kw", 0), loss / efficiency) * charging
        self.problem += discharge >= max(battery.get("min_kw", 0), loss / 10) * discharging
        limit, capacity = self.at(battery["charge_kw"], step), battery["capacity_kwh"]
        if "charge_curve" in battery and limit * efficiency > loss:
            edges = [0, *(soc * capacity for soc, _ in battery["charge_curve"]), capacity]
            rates = [min(kw, limit) * efficiency - loss for kw in (limit, *(kw for _, kw in battery["charge_curve"]))]
            before, after = (self.hours_from_empty(energy, edges, rates) for energy in energies)
            self.problem += after - before <= self.hours + BIG_KW * (1 - charging)
        self.delivered = [*(self.delivered if step else []), discharge * self.hours]
        if "cycles_per_day" in battery:
            usable = (battery.get("max_soc", 1) - battery.get("min_soc", 0)) * capacity
            self.problem += sum(self.delivered) <= battery["cycles_per_day"] * usable

    def hours_from_empty(self, energy, edges, rates):
        sizes = np.diff(edges).tolist()
        layers = [self.variable(size) for size in sizes]
        self.problem += sum(layers) == energy
        for number in range(len(layers) - 1):
            is_full = self.variable(1, "Binary")
            self.problem += layers[number] >= sizes[number] * is_full
            self.problem += layers[number + 1] <= sizes[number + 1] * is_full
        return sum(layer * (1 / rate) for layer, rate in zip(layers, rates, strict=True))


@pytest.mark.parametrize("seed", SEEDS)
def test_cost_matches_a_model_with_binaries_at_every_step(seed):
    network = with_limits(random_network(seed), seed)
    expected = LimitsReference(**network).solve()
    for solver in SOLVERS:
        assert solve(**network, solver=solver).cost == pytest.approx(expected, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_plant_keeps_every_limit_when_forecasts_are_wrong(seed):
    network, dice = with_limits(random_network(seed), seed, awkward=True), random.Random(seed)
    forecast = truth = make_problem(**network)
    for asset in (one for one in truth.network if one.net_load_input):
        key = asset.net_load_input.key
        true_kw = [kw * dice.choice([0, 0.5, 1.1, 2.5]) for kw in truth.conditions[asset.address].inputs[key]]
        truth = with_inputs(truth, asset.address, **{key: true_kw})
    assert find_breaches(truth, step_through(truth, settle_by_rules)) == []
    for tracking, solver in zip((True, False), SOLVERS, strict=True):
        plan = optimise(replace(forecast, tracking=tracking), create_solver(solver), 60)

        def follow(step, plan=plan):
            return settle_step(step, plan.setpoints(forecast.timeline.index_of(step.timeline.start)))

        assert find_breaches(truth, step_through(replace(truth, tracking=tracking), follow)) == []


@pytest.mark.parametrize(
    ("settings", "power_kw", "breach"),
    [
        ({"charge_kw": {"default": 5, "bands": [{"to": "00:30", "value": 2}]}}, -3, "charges above its limit"),
        ({"charge_curve": [[0.6, 1]]}, -2, "charges faster than its charge_curve allows"),
        ({"min_kw": 1}, 0.5, "runs below its least power"),
        ({"cycles_per_day": 0.1}, 2, "exceeds its cycles_per_day"),
        ({"feed_flexible": False}, 2, "feeds a flexible load"),
        ({"max_soc": 0.6, "full_charge": FULL_CHARGE}, -2, "charges above its ceiling"),
    ],
)
def test_the_check_names_each_breach(settings, power_kw, breach):
    tables = {"batteries": {"store": battery(10, 5, 0.5, **settings)}, "jobs": {"charger": CHARGER}}
    problem = make_problem(home(1, {"import_price": 0.2}, **tables), steps=1)
    powers_kw = {"home/house": 1, "home/charger": 3, "home/store": power_kw, "home/grid": 4 - power_kw}
    schedules = {
        key: problem.network.assets[key].schedule(np.array([kw], float), problem.conditions[key])
        for key, kw in powers_kw.items()
    }
    assert find_breaches(problem, schedules) == [f"home/store {breach} at 2025-03-03 00:00 UTC"]


def test_a_day_at_rest_loses_its_share_also_below_the_floor_and_starts_no_generator():
    store = battery(10, 5, 0.2, min_soc=0.2, self_discharge_per_day=0.1)
    diesel = {"max_kw": 5, "energy_cost": 0.3}
    plan = solve(home(0, batteries={"store": store}, generators={"diesel": diesel}), steps=24)
    assert plan.assets["home/store"]["energy_kwh"][-1] == pytest.approx(1.8)
    assert (plan.cost, plan.warnings) == (0, [])


def test_the_cycle_cap_starts_again_at_local_midnight_and_counts_what_is_done():
    sites = home(5, {"import_price": 0.3}, batteries={"store": battery(20, 5, 1.0, cycles_per_day=0.25)})
    problem = make_problem(sites, at="2025-03-03T22:00", timezone="Asia/Tokyo")
    conditions = problem.conditions["home/store"]
    so_far = problem.network.assets["home/store"].state_from_readings({"cycles_today": 0.15}, conditions)
    plan = solve(sites, at="2025-03-03T22:00", timezone="Asia/Tokyo", states={"home/store": so_far})
    assert np.reshape(power(plan, "home/store"), (2, 2)).sum(axis=1) == pytest.approx([2, 5])


@pytest.mark.parametrize(("policy", "horizon"), [("plan", 12), ("plan", 3), ("rules", 1)])
def test_a_full_charge_recurs_and_is_held_and_the_ceiling_holds_in_between(policy, horizon):
    store = battery(10, 3, 0.3, max_soc=0.8, full_charge=FULL_CHARGE, final_soc="valued", self_discharge_per_day=0.01)
    whole = make_problem(home(1, {"import_price": CHEAP_NIGHT}, batteries={"store": store}), steps=100 + horizon)
    truth, solver = whole.window(0, 100, whole.states), create_solver("highs")

    def replan(step):
        ahead = whole.window(whole.timeline.index_of(step.timeline.start), horizon, step.states)
        return settle_step(step, optimise(ahead, solver, 60).setpoints())

    done = step_through(truth, replan if policy == "plan" else settle_by_rules)
    assert find_breaches(truth, done) == find_missed_goals(truth, done) == []
    energy_kwh = done["home/store"].energy_kwh
    held_until = np.flatnonzero(np.convolve(energy_kwh > 9.95, np.ones(4))[:100] == 4) + 1
    assert np.diff([0, *held_until, 100]).max() <= 48
    assert energy_kwh[:21].max() <= 8 + 1e-6


def test_a_full_charge_that_is_out_of_reach_is_named():
    plan = solve(home(0, batteries={"store": battery(10, 5, 0.5, full_charge={"every": "2h"})}))
    assert plan.warnings == ["home/store: misses its full charge, due by 2025-03-03 02:00 UTC"]


@pytest.mark.parametrize(("grid", "store_kw"), [({"import_price": 0.3}, 0), (None, 1)])
def test_below_its_least_power_it_rests_unless_load_would_be_shed(grid, store_kw):
    tables = {"batteries": {"store": battery(10, 5, 0.5, min_kw=1)}, "renewables": {"pv": {"available_kw": 2}}}
    done = settle_by_rules(make_problem(home(2.4, grid, **tables), steps=1))
    assert (done["home/store"].power_kw[0], done["home/house"].unserved_kw[0]) == pytest.approx((store_kw, 0))


@pytest.mark.parametrize(("load_kw", "store_kw"), [(0.1, 0), (2, 2)])
def test_an_error_wakes_it_only_if_that_is_worth_the_running_loss(load_kw, store_kw):
    sites = home(load_kw, {"import_price": 0.3}, batteries={"store": battery(10, 5, 0.5, running_loss_kw=0.05)})
    step = replace(make_problem(sites, steps=1), tracking=True)
    idle = setpoint_of("home/store", step.timeline.start, 3600, 0.0, {"energy_value": 0.25})
    assert settle_step(step, [idle])["home/store"].power_kw[0] == pytest.approx(store_kw)


def test_a_heat_store_is_hot_when_its_higher_floor_begins():
    shower = {"default": 30, "bands": [{"from": "06:00", "to": "07:00", "value": 50}]}
    tank = {"heater_kw": 5, "capacity_kwh_per_k": 0.5, "min_c": shower, "max_c": 50}
    sites = home(0, {"import_price": CHEAP_NIGHT}, heat_stores={"tank": tank})
    plan = solve(sites, steps=8)
    assert plan.assets["home/tank"]["temperature_c"][[0, 5]] == pytest.approx([30, 50])
    assert (plan.cost, plan.warnings) == (pytest.approx(1.0), [])
    problem = make_problem(sites, steps=8)
    cold = step_through(problem, lambda step: settle_step(step, []))
    assert cold["home/tank"].missed_kwh.tolist() == [0, 0, 0, 0, 0, 0, 10, 0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"charge_curve": [[0.9, 1], [0.7, 2]]}, "charge_curve: its states of charge must rise"),
        ({"charge_curve": [[70, 1]]}, r"70% is 0.7"),
        ({"min_kw": 6}, "no power below its 5 kW"),
        ({"self_discharge_per_day": 2}, "2% is 0.02"),
        ({"full_charge": {"every": "4h", "hold": "3h"}}, "at least twice hold"),
    ],
)
def test_settings_that_cannot_be_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make_problem(home(1, batteries={"store": battery(**settings)}))
