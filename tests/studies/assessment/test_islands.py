import json
import tomllib
from itertools import product

import pytest
import tomlkit

import mgcontroller
from mgcontroller.documents.assessment import comparison_table
from mgcontroller.documents.assessment_words import verdict
from mgcontroller.studies.assessment.design_file import with_design
from mgcontroller.studies.backtest import prepare
from mgcontroller.studies.sizing.search import _Search
from mgcontroller.studies.sizing.toml_lines import toml_lines
from tests.studies.assessment.sites import frame
from tests.studies.islands import DIESEL, island

SPAN = "2024-03-01", "2024-03-01T08:00"
LOAD, SUN = [20, 20, 30, 40, 40, 30, 60, 50], [0, 0, 0.3, 0.9, 1, 0.5, 0, 0]
BATTERY = {"capacity_kwh": 1, "charge_kw": 80, "discharge_kw": 80}
PLAIN = {"max_kw": 100, "energy_cost": 0.25, "running_cost": 8}


def test_a_battery_saves_what_a_set_burns_idling():
    quotes = {"isle/main": {"capex": 100}}
    config = island([20] * 72, generators={"set": PLAIN}, batteries={"main": BATTERY}, quotes=quotes)
    found = mgcontroller.assess(config, designs=[{"isle/main": 200}], days="all")
    nothing, option = found.to_dict()["options"]
    assert (nothing["fuel_litres"], option["fuel_litres"]) == pytest.approx((113_880, 64_240))
    assert (nothing["generator_hours"], option["generator_hours"]) == pytest.approx((8760, 16 * 365 / 3))
    assert (nothing["self_sufficiency"], nothing["renewable_share"], nothing["is_fuel_estimated"]) == (0, 0, True)
    assert option["levelised_cost"] == pytest.approx((20_000 + 10 * 64_240) / (10 * 175_200))
    assert ["Fuel a year (estimated), litres", "113,880", "64,240"] in comparison_table(found).rows


def test_a_stated_rate_holds_only_for_sets_without_a_curve():
    generators = {"plain": {"max_kw": 10, "energy_cost": 0.1}, "known": DIESEL}
    sizing, quotes = {"fuel_litres_per_kwh": 0.4}, {"isle/pv": {"capex": 1}}
    config = island([30] * 8, [0] * 8, generators=generators, quotes=quotes, sizing=sizing)
    found = mgcontroller.assess(config, *SPAN, designs=[{"isle/pv": 1}])
    assert found.options[0].fuel_litres == pytest.approx(8760 * (10 * 0.4 + 8 + 20 * 0.25))


def new_plant(curve=DIESEL["fuel_curve"], **tables):
    quotes = {"isle/a": {"capex": 500, "life_years": 5}, "isle/b": {"capex": 520}, "isle/pv": {"capex": 4000}}
    generators = dict.fromkeys("ab", DIESEL | {"fuel_curve": curve})
    reserve, sizing = {"largest_unit": True}, {"discount_rate": 0.1}
    return island(LOAD, SUN, generators=generators, spinning_reserve=reserve, quotes=quotes, sizing=sizing, **tables)


def test_designs_are_held_against_generators_alone_and_a_tank_is_left_out(tmp_path):
    config = new_plant(fuel_tank={"capacity_litres": 1})
    found = mgcontroller.assess(config, *SPAN, html=tmp_path / "report.html")
    alone, best = found.options[found.baseline], found.best
    assert (found.baseline, alone.sizes) == (1, {"isle/a": 60, "isle/b": 60, "isle/pv": 0})
    assert alone.fuel_litres == pytest.approx(8760 * (2 * 0.08 * 60 + 0.25 * sum(LOAD) / 8))
    years = config.sizing.present_years
    cost = 61_200 + 30_000 / 1.1**5 + alone.fuel_litres * years
    assert (alone.npv, alone.levelised_cost) == pytest.approx((0, cost / (1095 * sum(LOAD) * years)))
    assert best.sizes["isle/pv"] > 0
    assert best.saving_per_year == pytest.approx(alone.fuel_litres - best.fuel_litres)
    assert best.npv == pytest.approx(best.saving_per_year * years - 4000 * best.sizes["isle/pv"])
    assert "better off than generators alone" in verdict(found)[1]
    assert "Levelised cost" in (tmp_path / "report.html").read_text()
    json.dumps(found.to_dict(), allow_nan=False)


def test_a_design_does_not_win_by_a_short_reserve():
    found = mgcontroller.assess(new_plant(), *SPAN, designs=[{"isle/a": 60}])
    assert found.options[2].npv > 0
    assert (found.recommended, found.options[2].to_dict()["reserve_short_hours"]) == (1, 8760)
    assert "option 2 holds less reserve than generators alone, so it shows no saving" in found.warnings
    assert verdict(found)[0].startswith("Build option 1 (a of 60 kW, with b of 60 kW), generators alone")


@pytest.mark.parametrize("curve", [[[0, 8], [100, 33]], [[0, 8], [50, 18], [100, 36]], [[0, 5], [40, 19], [100, 31]]])
def test_no_design_on_a_grid_beats_the_one_that_is_sized(curve):
    config = new_plant(curve)
    found = mgcontroller.size(config, *SPAN)
    start = found.plan.problem.timeline.start
    search = _Search(prepare(config, "sqlite://", start, start + 8 * 3600), config.sizing, 20)
    grid = product((50, 60, 70), (0, 60), (0, 30, 40, 45, 60))
    tried = (search.dispatch(dict(zip(found.sizes, map(float, sizes), strict=True))) for sizes in grid)
    least = min(one.cost for one in tried if sum(one.solved.shortfalls_kwh) < 1e-4) * 1095 * config.sizing.present_years
    assert found.status == "optimal"
    assert 0.99 * least < found.cost <= least * (1 + 1e-6)
    document = found.to_dict()
    assert document["generators_alone"]["sizes"] == pytest.approx({"isle/a": 60, "isle/b": 60})
    assert document["yearly_saving"] == pytest.approx(
        document["generators_alone"]["yearly_cost"] - document["yearly_cost"]
    )
    assert document["reserve_short_hours"] == 0


def test_a_design_is_written_with_its_curve_in_proportion():
    config = new_plant()
    found = mgcontroller.size(config, *SPAN)
    text = tomlkit.dumps({"sites": {"isle": {"generators": {"a": DIESEL}}}, "sizing": {"assets": {"isle/a": {}}}})
    for written in (
        toml_lines(found, config.network),
        with_design(text, config.network, found.choices[:1], found.sizes),
    ):
        first, last = tomllib.loads(written)["sites"]["isle"]["generators"]["a"]["fuel_curve"]
        assert [*first, *last] == pytest.approx([0, 4.8, 60, 19.8], abs=1e-3)


def test_a_sample_of_days_comes_near_the_litres_of_every_day():
    data, quotes = frame(9), {"isle/main": {"capex": 300}}
    tables = {"generators": {"set": DIESEL}, "batteries": {"main": BATTERY}, "spinning_reserve": {"load_share": 0.2}}
    config = island(list(data.load * 20), list(data.pv * 10), quotes=quotes, control={"horizon": "4h"}, **tables)
    sampled, full = (
        mgcontroller.assess(config, designs=[{"isle/main": 200}], days=days).options[1].to_dict() for days in (6, "all")
    )
    assert sampled["closed_loop_days"] < full["closed_loop_days"]
    assert sampled["fuel_litres"] == pytest.approx(full["fuel_litres"], rel=0.03)
    assert sampled["generator_hours"] == pytest.approx(full["generator_hours"], rel=0.1)
    assert sampled["reserve_short_hours"] == full["reserve_short_hours"] == 0
