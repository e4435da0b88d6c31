import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomlkit

import mgcontroller
from mgcontroller.config.load import parse_config
from mgcontroller.documents.assessment_words import verdict
from mgcontroller.studies.assessment.design_file import with_design
from mgcontroller.studies.assessment.designs import designs_around
from mgcontroller.studies.backtest import prepare
from mgcontroller.studies.sizing.design import list_choices
from tests.studies.assessment.sites import document, frame


def steady(days=3):
    return frame(days).assign(load=2.0, pv=0.0)


def known(site):
    return site | {"series": {"load": {}, "pv": {}}}


def assess(site, data, sizes=(), **options):
    config = mgcontroller.load_config(site, data)
    return mgcontroller.assess(config, designs=[{"home/main": size} for size in sizes], **options)


def test_the_figures_of_a_case_worked_by_hand():
    """Each night 10 kWh are bought at 0.10 in place of 0.40. The 10 kWh of the fourth night lie beyond the span."""
    site = known(document(monthly_charge=31))
    site["sites"]["home"]["loads"]["house"]["critical_share"] = 0.5
    found = assess(site, steady(), [10]).to_dict()
    nothing, option = found["options"]
    assert (found["recommended"], found["is_sampled"]) == (1, False)
    assert option["saving_per_year"] == pytest.approx(3 * 365)
    assert (option["investment"], option["npv"]) == pytest.approx((3000, 7950))
    assert option["payback_years"] == pytest.approx(3000 / 1095)
    assert option["monthly_bills"] == [pytest.approx({"month": "2024-03", "before": 46.8 + 3, "after": 37.8 + 3})]
    assert option["co2_kg"] == nothing["co2_kg"] == pytest.approx(2 * 8760 * 0.4)
    assert (option["outage_hours"]["least"], option["outage_hours"]["least_if_full"]) == (0, 10)
    assert option["outage_hours"]["median_by_starting_hour"][6] == 10
    assert nothing["outage_hours"]["least_if_full"] == 0
    json.dumps(found, allow_nan=False)


def test_it_says_plainly_when_nothing_pays():
    found = assess(known(document(capex=5000)), steady(2))
    assert (len(found.options), found.recommended) == (5, 0)
    assert all(option.npv < 0 for option in found.options[1:])
    lines = verdict(found)
    assert lines[0] == "Build nothing: no design pays at these prices."
    assert lines[2] == f"It would break even if the equipment cost {1 - 1095 / 5000:.0%} less."


def test_a_sample_of_days_comes_near_the_full_backtest():
    site, data = document(demand_charge=8), frame(27)
    option = assess(site, data, [8], days=10, start="2024-03-08").options[1]
    full = assess(site, data, [8], days="all", start="2024-03-08").options[1]
    assert 0 < option.operated.controlled_days <= 11 < full.operated.controlled_days
    assert option.saving_per_year == pytest.approx(full.saving_per_year, rel=0.05)
    assert (option.saving_error > 0, full.saving_error) == (True, 0)


def test_on_every_day_it_is_the_backtest():
    site, data = document(), frame(3)
    site["sites"]["home"]["batteries"]["main"]["capacity_kwh"] = 8
    costs = mgcontroller.backtest(mgcontroller.load_config(site, data), policies=["mpc", "no_storage"]).costs
    saving = (costs["no_storage"] - costs["mpc"]) * 365 / 3
    assert assess(site, data, [8]).options[1].saving_per_year == pytest.approx(saving)


def test_serving_the_load_comes_before_money_and_fuel_is_counted():
    site = known(document())
    del site["sites"]["home"]["grid"]
    site["sites"]["home"]["generators"] = {"diesel": {"max_kw": 1, "energy_cost": 0.5}}
    site["sizing"]["assets"] = {"home/diesel": {"capex": 400}}
    designs = [{"home/diesel": size} for size in (1, 2, 3)]
    found = mgcontroller.assess(mgcontroller.load_config(site, steady(1)), designs=designs)
    assert found.best.sizes == {"home/diesel": 2}
    assert "leaves 17,520 kWh a year unserved" in verdict(found)[1]
    litres = 8760 * 2 * (0.08 + 0.25)
    assert (found.best.fuel_litres, found.best.co2_kg) == pytest.approx((litres, litres * 2.7))
    assert (found.best.self_sufficiency, found.best.operated.survival) == (0, None)


def around(optimum, offers):
    site = known(document())
    site["sizing"]["assets"] = offers
    config = mgcontroller.load_config(site, frame(2))
    problem = prepare(config, "sqlite://", None, None).truth.problem
    return designs_around(optimum, list_choices(config.sizing, problem), problem)


@pytest.mark.parametrize(
    ("offer", "sizes"),
    [
        ({}, [6, 10, 15, 20]),
        ({"increment": 13.5}, [13.5, 27, 40.5, 54]),
        ({"max": 11}, [3, 5, 8, 11]),
        ({"min": 12, "max": 12}, [12]),
    ],
)
def test_designs_are_round_and_keep_to_the_offer(offer, sizes):
    optimum = min(13.7, offer.get("max", np.inf))
    assert [own["home/main"] for own in around({"home/main": optimum}, {"home/main": {"capex": 1} | offer})] == sizes


def test_no_battery_is_smaller_or_stronger_than_any_that_is_sold():
    found = around({"home/main": 0.5, "home/main/power": 40}, {"home/main": {"capex": 1, "power": {"capex": 1}}})
    assert [tuple(own.values()) for own in found] == [(2, 4), (3, 6), (4, 8), (6, 12)]


def test_a_battery_is_tried_beside_pv_even_if_foresight_would_build_none():
    found = around({"home/roof": 2.1, "home/main": 0}, {"home/roof": {"capex": 1}, "home/main": {"capex": 1}})
    assert len(found) == 6
    assert {"home/roof": 2, "home/main": 0} in found
    assert any(own["home/main"] and own["home/roof"] == 2 for own in found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"designs": [{"home/mian": 1}]}, 'did you mean "home/main"'),
        ({"designs": [{"home/main": float("nan")}]}, "must be a number"),
        ({"days": 1}, "whole number from 4"),
        ({"step": "7min"}, "must divide a day"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(mgcontroller.InputError, match=message):
        mgcontroller.assess(mgcontroller.load_config(document(), frame(2)), **options)


@pytest.mark.parametrize("output", ["pv", {"series": "pv", "scale": 2}, 4, {"default": 4, "bands": []}])
def test_a_written_design_keeps_comments_paths_and_the_price_of_a_kilowatt(output):
    site = document() | {"series": {"load": {"file": ["a.csv", "/b.csv"]}, "pv": {"file": "a.csv"}}}
    site["sites"]["home"]["renewables"]["roof"]["available_kw"] = output
    site["sizing"]["assets"]["home/roof"] = {"capex": 1000, "add": True, "max": 2}
    config = mgcontroller.load_config(site, frame(2))
    before = prepare(config, "sqlite://", None, None).truth.problem
    choices, design = list_choices(config.sizing, before), {"home/main": 12.0, "home/roof": 0.5}
    text = with_design(f"# mine\n{tomlkit.dumps(site)}", config.network, choices, design, Path("../old"))
    written = tomllib.loads(text)
    assert text.startswith("# mine\n")
    assert written["series"]["load"]["file"] == ["../old/a.csv", "/b.csv"]
    assert parse_config(written).network.assets["home/main"].capacity_kwh == 12
    assert written["sizing"]["assets"]["home/roof"] == {"capex": 1500, "add": True, "max": 1}
    after = prepare(mgcontroller.load_config(written, frame(2)), "sqlite://", None, None).truth.problem
    outputs = [problem.conditions["home/roof"].inputs["available_kw"] for problem in (before, after)]
    assert outputs[1] == pytest.approx(1.5 * outputs[0])
