"""For one step, every kind's offer, its equations and the plant must agree. The manual's kinds are among them."""

import re
from dataclasses import replace

import numpy as np
import pytest

from mgcontroller.assets.base import Asset
from mgcontroller.assets.kinds import site_kinds
from mgcontroller.dispatch.assemble import assemble
from mgcontroller.dispatch.check import find_breaches
from mgcontroller.dispatch.search.decisions import Decisions
from mgcontroller.dispatch.solvers import create_solver
from mgcontroller.dispatch.solvers.base import Effort
from mgcontroller.modelling.model import Priority
from mgcontroller.modelling.program import compile_model, sum_by_column
from mgcontroller.plant.rules import settle_by_rules
from mgcontroller.plant.settlement import settle_step
from mgcontroller.plant.stepping import states_after
from tests.assets.test_adding_an_asset import PAGE
from tests.dispatch.builders import make_problem, setpoint_of

BATTERY = {"capacity_kwh": 10, "charge_kw": 4, "discharge_kw": 6, "initial_soc": 0.5}
DIESEL = {"max_kw": 10, "energy_cost": 0.3}
CAR = {"capacity_kwh": 40, "charge_kw": 7, "trip_kwh": 5, "plugged_in": [{"from": "18:00", "to": "07:00"}]}
KINDS = {
    "loads": [{"power_kw": 3}, {"power_kw": 3, "critical_share": 0.5, "shed_cost": 1}, {"power_kw": -2}],
    "renewables": [{"available_kw": 5}, {"available_kw": -1}, {"available_kw": 5, "curtailable": False}],
    "grid": [{"import_price": 0.3, "export_price": 0.1, "import_limit_kw": 8, "export_limit_kw": 3}],
    "batteries": [
        BATTERY,
        BATTERY | {"initial_soc": 0.05, "min_soc": 0.1, "self_discharge_per_day": 0.1},
        BATTERY | {"charge_curve": [[0.6, 1]], "cycles_per_day": 0.2, "wear_cost": 0.05},
        BATTERY | {"min_kw": 1, "running_loss_kw": 0.1, "max_soc": 0.55},
    ],
    "generators": [
        DIESEL,
        DIESEL | {"min_kw": 3, "running_cost": 1, "start_cost": 2, "ramp_up_kw_per_h": 4},
        DIESEL | {"initial_kw": 9, "min_kw": 2, "ramp_down_kw_per_h": 3},
        DIESEL | {"must_run": True, "min_kw": 2},
        DIESEL | {"available": 0},
        DIESEL | {"min_kw": 3, "fuel_curve": [[3, 1.5], [6, 2.6], [8, 3], [10, 3.9]], "fuel_price": 1.2},
        DIESEL | {"min_kw": 3, "warm_up": "15min"},
    ],
    "jobs": [{"power_kw": 2, "run_time": "3h"}, {"power_kw": 2, "min_kw": 0.5, "energy_kwh": 1.5}],
    "vehicles": [CAR | {"min_charge_kw": 1.4}, CAR | {"initial_soc": 0.95}],
    "heat_stores": [{"heater_kw": 3, "litres": 100, "min_c": 45, "max_c": 60, "loss_kw_per_k": 0.01}],
    "hydros": [{"turbine_kw": 20, "stream_kw": 12, "water_fee": 0.02}, {"turbine_kw": 20, "stream_kw": 1}],
    "hydrogen": [{"capacity_kwh": 10, "electrolyser_kw": 9, "fuel_cell_kw": 4, "initial_soc": 0.6}],
    "pumps": [{"pump_kw": 4, "kwh_per_m3": 0.5, "tank_m3": 4, "use_m3_per_h": 2}],
    "link": [{"from": "a", "to": "b", "capacity_kw": 5, "loss": 0.1, "fee": 0.01}],
}
AMPLE = {"grid": {"import_price": 0.2, "export_price": 0.1}}


@pytest.fixture(autouse=True)
def manual_kinds(monkeypatch):
    for code in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(code, names := {"__name__": __name__})
        for kind in (one for one in names.values() if isinstance(one, type) and issubclass(one, Asset) and one.table):
            monkeypatch.setitem(site_kinds(), kind.table, kind)


def test_every_kind_has_cases():
    """Those without a power of their own are in tests/dispatch/test_islands.py."""
    assert KINDS.keys() == {"link", *(table for table, kind in site_kinds().items() if kind.role != "ancillary")}


@pytest.fixture(params=[(kind, table) for kind, tables in KINDS.items() for table in tables], ids=lambda one: one[0])
def case(request, manual_kinds):
    """The asset beside something that can take or give any power, and the ends of its offer as its own `power_kw`."""
    kind, table = request.param
    if kind == "link":
        address, layout = "x", {"sites": {"a": AMPLE, "b": AMPLE}, "links": {"x": table}}
    elif kind == "grid":
        links = {"cable": {"from": "a", "to": "b", "capacity_kw": 99}}
        address, layout = "a/grid", {"sites": {"a": {"grid": table}, "b": AMPLE}, "links": links}
    else:
        address, layout = "a/x", {"sites": {"a": AMPLE | {kind: {"x": table}}}}
    step = make_problem(**layout, steps=1)
    asset = step.network.assets[address]
    return (
        step,
        asset,
        sorted(kw * warm_share(step, asset) * (-1 if asset.draws else 1) for kw in step.offers[asset].range_kw),
    )


def warm_share(step, asset):
    return float(step.offers[asset].terms.warm_share) if asset.role == "generator" else 1.0


def furthest(step, asset, sign):
    """Return the asset's furthest power that the equations allow without a trip, and the whole model's money there."""
    assembly = assemble(step.ending_free())
    model, power = assembly.model, assembly.cases[0].scopes[asset.address].reports["power_kw"]
    compiled = compile_model(model, scaled=False)
    trips = (goal.shortfall.columns for goal in model.goals if goal.priority is Priority.EQUIPMENT)
    program = compiled.program.with_zeros(np.concatenate([[], *trips]).astype(int) if asset.role == "generator" else [])
    program = replace(program, cost=program.cost - 1e3 * sign * sum_by_column([power], model.column_count))
    decisions = Decisions(model, compiled.column_units)
    decisions.watched[:] = True
    values = create_solver("highs").solve(decisions.enforce(program), 30, Effort()).values
    rows = {
        key: {name: one.evaluate(values) for name, one in scope.reports.items()}
        for key, scope in assembly.cases[0].scopes.items()
    }
    schedules = {
        key: one.schedule(rows[key]["power_kw"], step.conditions[key]).updated(rows[key])
        for key, one in step.network.assets.items()
    }
    return schedules, sum(one.evaluate(values).sum() for one in model.costs)


@pytest.mark.parametrize("side", [0, 1])
def test_the_equations_reach_just_the_ends_of_the_offer_and_cost_what_is_billed(case, side):
    step, asset, ends_kw = case
    schedules, money = furthest(step, asset, 2 * side - 1)
    assert schedules[asset.address].power_kw[0] == pytest.approx(ends_kw[side], abs=1e-4)
    assert find_breaches(step, schedules) == []
    assert sum(step.bill(schedules).values()) == pytest.approx(money, abs=1e-4)


@pytest.mark.parametrize("side", [0, 1])
def test_the_check_refuses_a_power_beyond_the_offer(case, side):
    step, asset, ends_kw = case
    schedules, _ = furthest(step, asset, 2 * side - 1)
    beyond_kw = np.array([ends_kw[side] + (2 * side - 1) * 0.2])
    schedules[asset.address] = asset.schedule(beyond_kw, step.conditions[asset.address])
    is_job_s_last_step = asset.table == "jobs" and side and ends_kw[1] < asset.power_kw
    named = [text for text in find_breaches(step, schedules) if text.startswith(f"{asset.address} ")]
    assert named or is_job_s_last_step


@pytest.mark.parametrize("wanted_kw", [-99, -1.5, 0.3, 2.5, 99])
def test_the_plant_does_what_is_offered_and_no_more(case, wanted_kw):
    step, asset, ends_kw = case
    done = settle_step(step, [setpoint_of(asset.address, step.timeline.start, 3600, wanted_kw)])
    assert find_breaches(step, done) == []
    sign, power_kw = -1 if asset.draws else 1, done[asset.address].power_kw[0]
    if asset.role in ("battery", "flexible") or (asset.role == "generator" and wanted_kw > 0):
        nearest_kw = sign * step.offers[asset].nearest_kw(sign * wanted_kw)
        assert power_kw == pytest.approx(min(nearest_kw, ends_kw[1]))
    assert ends_kw[0] - 1e-9 <= power_kw <= ends_kw[1] + 1e-9 or (asset.role, power_kw) == ("generator", 0)


def test_the_rules_run_it_and_it_can_go_on_from_where_they_leave_it(case):
    step, asset, _ = case
    done = settle_by_rules(step)
    assert find_breaches(step, done) == []
    state = states_after(step, done)[asset.address]
    assert state == asset.possible_state(state)
    lowest_kw, highest_kw = asset.offer(replace(step.conditions[asset.address], state=state)).range_kw
    assert lowest_kw <= highest_kw
