"""Cases small enough to work by hand."""

import pytest

from tests.dispatch.builders import SOLVERS, battery, home, power, solve

pytestmark = pytest.mark.parametrize("solver", SOLVERS)


def test_a_battery_moves_purchases_to_the_cheap_hour(solver):
    store = battery(power_kw=10, charge_efficiency=0.8, wear_cost=0.01)
    sites = home(4, {"import_price": "price"}, batteries={"store": store})
    plan = solve(sites, series={"price": [0.1, 0.3]}, solver=solver)
    assert power(plan, "home/store") == [-5, 4]
    assert plan.costs["import"] == pytest.approx(0.9)
    assert plan.costs["wear"] == pytest.approx(0.04)
    assert plan.marginal_prices["home"] == pytest.approx([0.1, 0.1 / 0.8 + 0.01], abs=1e-4)
    assert plan.assets["home/store"]["energy_value"][0] == pytest.approx(0.1 / 0.8, abs=1e-4)
    flows = plan.to_dict()["flows"]["home"]
    assert flows["grid_to_battery_kw"] == pytest.approx([5, 0])
    assert flows["battery_to_load_kw"] == pytest.approx([0, 4])


def test_marginal_prices_survive_binaries(solver):
    engine = {"max_kw": 10, "min_kw": 2, "energy_cost": 0.2, "start_cost": 0.1}
    sites = home(4, {"import_price": "price"}, generators={"engine": engine})
    plan = solve(sites, series={"price": [0.1, 0.5]}, step_minutes=30, solver=solver)
    assert power(plan, "home/engine") == [0, 4]
    assert plan.marginal_prices["home"] == pytest.approx([0.1, 0.2], abs=1e-4)


def test_each_billing_period_pays_for_its_own_peak(solver):
    sites = home("load", {"import_price": 0, "demand_charge": 10})
    february = solve(sites, steps=1, series={"load": [6]}, at="2025-02-10T00:00", solver=solver)
    state = february.problem.network.find("home/grid").state_after(
        february.schedules["home/grid"], february.problem.conditions["home/grid"]
    )
    plan = solve(sites, series={"load": [7, 3]}, at="2025-02-28T23:00", states={"home/grid": state}, solver=solver)
    assert plan.cost == pytest.approx(10 * (7 - 6) + 10 * 3)


def test_load_is_served_whatever_it_costs(solver):
    engine = {"max_kw": 100, "energy_cost": 0.2, "start_cost": 1e5}
    sites = home(5.01, {"import_price": 0.1, "import_limit_kw": 5}, generators={"engine": engine})
    assert solve(sites, solver=solver).unserved_kwh == pytest.approx(0, abs=1e-6)


def test_a_stated_shed_cost_sheds_all_but_the_critical_share(solver):
    sites = home(10, {"import_price": "price"})
    sites["home"]["loads"]["house"] |= {"critical_share": 0.3, "shed_cost": 0.5}
    plan = solve(sites, series={"price": [0.2, 0.9]}, solver=solver)
    assert power(plan, "home/house") == [10, 3]
    assert plan.cost == pytest.approx(2 + 2.7 + 3.5)


def test_a_ban_on_grid_charging_leaves_only_the_surplus(solver):
    sites = home(
        2,
        {"import_price": "price"},
        renewables={"pv": {"available_kw": "pv"}},
        batteries={"store": battery(charge_from_grid=False)},
    )
    plan = solve(sites, series={"price": [0.1, 0.1, 0.5], "pv": [3, 1, 0]}, solver=solver)
    assert power(plan, "home/store") == [-1, 0, 1]


def test_output_with_nowhere_to_go_still_has_a_plan(solver):
    engine = {"max_kw": 50, "min_kw": 20, "energy_cost": 0.2, "must_run": True, "initial_kw": 30}
    sites = home(1, renewables={"pv": {"available_kw": 5, "curtailable": False}}, generators={"engine": engine})
    plan = solve(sites, steps=2, solver=solver)
    assert (power(plan, "home/pv"), power(plan, "home/engine")) == ([1, 1], [0, 0])
    assert any("8 kWh has nowhere to go" in warning for warning in plan.warnings)
    assert any("is off although it must run" in warning for warning in plan.warnings)


def test_a_site_with_nothing_to_decide_has_a_plan(solver):
    assert solve(home(0), solver=solver).cost == 0
    assert solve(home(2), steps=3, solver=solver).unserved_kwh == pytest.approx(6)
    assert solve({"home": {"grid": {"import_price": 0.1}}}, solver=solver).cost == 0


def test_a_kilowatt_site_beside_a_gigawatt_one(solver):
    sites = home(1, batteries={"store": battery(1, 1)}) | {
        "nation": {"grid": {"import_price": "price"}, "loads": {"all": {"power_kw": 1e6}}}
    }
    links = {"line": {"from": "nation", "to": "home", "capacity_kw": 1e9, "loss": 0.2}}
    plan = solve(sites, links=links, series={"price": [0.1, 0.3]}, solver=solver)
    assert power(plan, "line") == [2.5, 0]


@pytest.mark.parametrize("max_kw", [1e7, 1e12])
@pytest.mark.parametrize(("commitment", "cost"), [({}, 2.4), ({"min_kw": 1, "start_cost": 1, "running_cost": 1}, 7.4)])
def test_a_generator_may_be_rated_as_unlimited(solver, max_kw, commitment, cost):
    plan = solve(home(2, generators={"diesel": {"max_kw": max_kw, "energy_cost": 0.3} | commitment}), solver=solver)
    assert power(plan, "home/diesel") == [2, 2, 2, 2]
    assert plan.cost == pytest.approx(cost)


def test_a_ring_of_links_may_be_rated_as_unlimited(solver):
    sites = home(2) | {"gate": {"grid": {"import_price": "price"}}, "shed": {"batteries": {"store": battery()}}}
    ends = [("gate", "home"), ("home", "shed"), ("shed", "gate")]
    links = {f"from_{start}": {"from": start, "to": end, "capacity_kw": 1e12} for start, end in ends}
    plan = solve(sites, links=links, series={"price": [0.1, 0.4]}, solver=solver)
    assert power(plan, "gate/grid") == [4, 0]


def test_a_deterrent_shed_cost_does_not_hide_differences_in_price(solver):
    loads = {"house": {"power_kw": 2, "critical_share": 0.5, "shed_cost": 1e6}}
    sites = home(2, {"import_price": "price"}, loads=loads, batteries={"store": battery()})
    plan = solve(sites, series={"price": [0.1, 0.4]}, solver=solver)
    assert power(plan, "home/grid") == [4, 0]


def test_a_linked_site_does_not_hoard_at_its_generators_price(solver):
    tables = {
        "batteries": {"store": battery(final_soc="valued")},
        "generators": {"engine": {"max_kw": 5, "energy_cost": 0.5}},
    }
    sites = home(1, **tables) | {"town": {"grid": {"import_price": 0.1}}}
    plan = solve(sites, links={"line": {"from": "town", "to": "home", "capacity_kw": 9}}, solver=solver)
    assert power(plan, "home/store") == [0] * 4


def test_at_equal_cost_the_efficient_store_charges_first(solver):
    stores = {
        "lossy": battery(1, 2, charge_efficiency=0.5, final_soc=1.0),
        "efficient": battery(2, 2, final_soc=1.0),
    }
    plan = solve(home(0, {"import_price": 0.1, "import_limit_kw": 2}, batteries=stores), steps=2, solver=solver)
    assert (power(plan, "home/efficient"), power(plan, "home/lossy")) == ([-2, 0], [0, -2])
