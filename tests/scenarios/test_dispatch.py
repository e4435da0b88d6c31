"""Field faults that come down to one plan."""

from dataclasses import replace

import numpy as np
import pytest

from mgcontroller.dispatch.check import find_breaches
from mgcontroller.dispatch.planner import Planner
from mgcontroller.dispatch.settings import ControlSettings
from mgcontroller.dispatch.solvers.cbc import Cbc
from mgcontroller.dispatch.solvers.highs import Highs
from mgcontroller.plant.stepping import states_after
from tests.dispatch.builders import SOLVERS, battery, home, make_problem, power, solve

pytestmark = pytest.mark.parametrize("solver", SOLVERS)


def store(*arguments, **settings):
    return {"batteries": {"store": battery(*arguments, **settings)}}


def pv(available_kw):
    return {"renewables": {"pv": {"available_kw": available_kw}}}


class TestNoPlanAtAll:
    def test_below_the_floor(self, solver):
        sites = home(2, {"import_price": "price"}, **store(100, 5, 0.14, min_soc=0.15))
        plan = solve(sites, series={"price": [0.5, 0.1, 0.5, 0.5, 0.5]}, solver=solver)
        assert plan.assets["home/store"]["energy_kwh"] == pytest.approx([14, 19, 17, 15, 15])
        assert plan.warnings == ["home/store: is at 14%, below its floor of 15%; it goes no further out"]

    def test_above_the_ceiling(self, solver):
        sites = home(1, {"import_price": "price"}, **store(10, 5, 1.0, max_soc=0.8))
        plan = solve(sites, series={"price": [0.5, -0.1, 0.5]}, solver=solver)
        assert power(plan, "home/store") == [1, 0, 1]
        assert "above its ceiling of 80%" in plan.warnings[0]

    def test_load_above_the_import_limit(self, solver):
        plan = solve(home(7, {"import_price": 0.2, "import_limit_kw": 5}, **store()), steps=1, solver=solver)
        assert plan.warnings == ["home/house: 2 kWh unserved at 2025-03-03 00:00 UTC"]

    def test_a_target_out_of_reach(self, solver):
        plan = solve(home(0, {"import_price": 0.2}, **store(50, 7, 0.4, final_soc=0.94)), steps=2, solver=solver)
        assert plan.assets["home/store"]["energy_kwh"] == pytest.approx([27, 34])
        assert "13 kWh short" in plan.warnings[0]


class TestPlansThatFlap:
    @pytest.mark.parametrize("final_soc", ["valued", "free", 0.5])
    def test_flat_prices_and_noise(self, solver, final_soc):
        sites = home("load", {"import_price": 0.3, "export_price": 0.05}, **store(40, 5, 0.7, final_soc=final_soc))
        dice, states, powers_kw = np.random.default_rng(1), {}, []
        for _ in range(20):
            settings = {"series": {"load": 1 + 0.01 * dice.standard_normal(24)}, "states": states, "solver": solver}
            plan = solve(sites, **settings)
            powers_kw += power(plan, "home/store")
            first = {address: own.window(0, 1) for address, own in plan.schedules.items()}
            states = states_after(plan.problem.window(0, 1, plan.problem.states), first)
        assert min(powers_kw) >= 0 < max(powers_kw)
        assert power(solve(sites, **settings), "home/store") == power(plan, "home/store")

    def test_a_better_price_moves_the_sale(self, solver):
        sites = home(0, {"import_price": 2, "export_price": "price"}, **store(5, 5, 1.0))
        assert power(solve(sites, series={"price": [0.79, 0.5]}, solver=solver), "home/store") == [5, 0]
        assert power(solve(sites, series={"price": [0.79, 1.01]}, solver=solver), "home/store") == [0, 5]


class TestInverterLimits:
    def test_a_shared_inverter(self, solver):
        shared = store(10, 5, 1.0, inverter_kw=5, inverter_shared_with=["pv"])
        plan = solve(home(9, {"import_price": 0.3}, **pv(4), **shared), steps=1, solver=solver)
        assert power(plan, "home/pv")[0] + power(plan, "home/store")[0] == 5

    def test_battery_export_banned(self, solver):
        grid = {"import_price": 0.3, "export_price": 0.25}
        sites = home(2.5, grid, **pv("pv"), **store(10, 5, 1.0, export_to_grid=False))
        plan = solve(sites, series={"pv": [3.6, 0]}, solver=solver)
        assert (power(plan, "home/grid"), power(plan, "home/store")) == ([-1.1, 0], [0, 2.5])

    def test_no_export_and_a_full_battery(self, solver):
        full = store(10, 5, 1.0, charge_efficiency=0.9, final_soc="valued")
        plan = solve(home(1, {"import_price": 0.3}, **pv(5), **full), solver=solver)
        assert plan.assets["home/pv"]["curtailed_kw"] == pytest.approx([4] * 4)
        assert power(plan, "home/store") == [0] * 4


class TestImpossiblePlans:
    @pytest.mark.parametrize("spoil", [lambda values: values * 3, lambda values: values * np.nan])
    def test_values_outside_the_limits(self, solver, spoil, monkeypatch):
        def lying(real):
            def solve_and_spoil(*arguments):
                solution = real(*arguments)
                return replace(solution, values=spoil(solution.values))

            return solve_and_spoil

        for kind in (Cbc, Highs):
            monkeypatch.setattr(kind, "solve", lying(kind.solve))
        problem = make_problem(home(2, {"import_price": 0.3}, **store(10, 5, 1.0)))
        plan = Planner(ControlSettings(solver=solver)).plan(problem)
        assert (plan.status, power(plan, "home/store")) == ("fallback", [2] * 4)
        assert "failed the check" in plan.rungs[0].reason

    def test_export_price_above_import(self, solver):
        plan = solve(home(2, {"import_price": 0.1, "export_price": 0.3}, **pv(3)), steps=1, solver=solver)
        assert plan.cost == pytest.approx(-0.3)

    def test_a_lossy_link_at_a_negative_price(self, solver):
        sites = home(1, {"import_price": -0.5}) | {"barn": {"loads": {"lamp": {"power_kw": 0.9}}}}
        links = {"line": {"from": "home", "to": "barn", "capacity_kw": 50, "loss": 0.1}}
        plan = solve(sites, links=links, steps=1, solver=solver)
        assert (power(plan, "line"), power(plan, "home/grid")) == ([1], [2])

    def test_a_battery_that_cannot_discharge(self, solver):
        plan = solve(home(3, **store(10, 5, 1.0, discharge_kw=0)), steps=2, solver=solver)
        assert (power(plan, "home/store"), plan.unserved_kwh) == ([0, 0], pytest.approx(6))


def test_a_hard_problem_and_a_short_limit(solver):
    dice = np.random.default_rng(0)
    engines = {
        f"engine{number}": {"max_kw": 9 + number, "min_kw": 7, "energy_cost": 0.2, "running_cost": 1, "start_cost": 1}
        | {"min_up": "1h"}
        for number in range(5)
    }
    sites = home("load", generators=engines, **store(12, 6, 0.5, charge_efficiency=0.9))
    problem = make_problem(sites, series={"load": dice.uniform(5, 45, 576)}, step_minutes=5)
    plan = Planner(ControlSettings.model_validate({"solver": solver, "time_limit": "2s"})).plan(problem)
    assert plan.status in ("feasible", "fallback")
    assert find_breaches(problem, plan.schedules) == []


@pytest.mark.parametrize("final_soc", ["valued", "free"])
def test_negative_prices_do_not_wear_out_a_full_battery(solver, final_soc):
    full = store(10, 5, 1.0, charge_efficiency=0.9, wear_cost=0.05, final_soc=final_soc)
    plan = solve(home(1, {"import_price": -0.05, "export_price": -0.05}, **full), solver=solver)
    assert power(plan, "home/store") == [0] * 4


class TestEndOfHorizon:
    def test_a_surplus_is_stored(self, solver):
        plan = solve(home(1, {"import_price": 0.3}, **pv(2.25), **store(10, 5, 0.5, final_soc="valued")), solver=solver)
        assert plan.assets["home/store"]["energy_kwh"][-1] == pytest.approx(10)

    @pytest.mark.parametrize("load_kw", [0, 0.5])
    def test_no_sell_off(self, solver, load_kw):
        sites = home(load_kw, {"import_price": 0.3, "export_price": 0.02}, **store(10, 5, 1.0, final_soc="valued"))
        plan = solve(sites, solver=solver)
        assert (power(plan, "home/grid"), power(plan, "home/store")) == ([0] * 4, [load_kw] * 4)
