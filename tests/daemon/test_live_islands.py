"""Spinning reserve and a tank, before the whole controller."""

from dataclasses import replace

import pytest

from mgcontroller.assets.outlook import Outlook
from mgcontroller.dispatch.tracking_rules import with_tracking_rules
from mgcontroller.store.states import latest_state
from mgcontroller.timeline import format_utc
from tests.daemon.rig import START
from tests.daemon.test_obedience import SETS, found, island, live  # noqa: F401

# ruff: noqa: F811
N_MINUS_ONE = "[sites.s.spinning_reserve]\nlargest_unit = true\n"
CURVE = "fuel_curve = [[30, 12], [100, 30]]"


def test_a_trip_under_n_minus_one_sheds_nothing_and_the_reserve_is_restored(live):
    site = live(island(battery_kw=0, running="one") + N_MINUS_ONE)
    before = site.run(120)[-1]
    assert (before["one"], before["two"], before["three"]) == pytest.approx((50, 30, 0))
    site.inject("one", "trip")
    rows = site.run(300)
    assert min(row["village"] for row in rows) == pytest.approx(80)
    assert min(rows[-1]["two"], rows[-1]["three"]) >= 30 and found(site) == [("s/one", "failed", None)]


def test_a_set_that_runs_only_to_be_ready_stays_on_with_no_load_and_is_no_fault(live):
    site = live(island(battery_kw=0, running="one").replace("min_kw = 30", "min_kw = 0") + N_MINUS_ONE)
    site.run(1000)
    assert 0 < site.told_kw("two") < 0.1 and site.told_kw("three") == 0
    assert found(site) == [] and site.status.health == "healthy"
    site.inject("one", "trip")
    assert min(row["village"] for row in site.run(120)) == pytest.approx(80)


def test_a_load_above_its_forecast_starts_a_set_for_the_reserve_inside_the_step(live):
    text = island(battery_kw=0, running="one") + "[sites.s.spinning_reserve]\nload_share = 0.2\n"
    site = live(text, truth=text.replace("power_kw = 80", "power_kw = 90"))
    rows = site.run(90)
    assert rows[-1]["two"] >= 30 and min(row["village"] for row in rows) == pytest.approx(90)


def test_a_battery_keeps_the_energy_that_the_reserve_counts_on(live):
    site = live(island(soc=0.34, battery_kw=100) + N_MINUS_ONE)
    site.run(1500)
    # Either 80 kW for a quarter of an hour above its floor, or a second set.
    assert site.equipment.true["s/bank", "soc"] >= 0.3 or sum(bool(site.told_kw(one)) for one in SETS) == 2
    assert found(site) == []


def test_plans_follow_the_gauge_and_ration_what_it_shows(live):
    tank = '[sites.s.fuel_tank]\ncapacity_litres = 9000\ndeliveries = [{{ at = "{}", litres = 5000 }}]\n'
    text = island(battery_kw=0, running="one", keys=CURVE).replace("share = 0.25", "share = 0.5")
    text += tank.format(format_utc(START + 10 * 3600))
    site = live(text, truth=text + "initial_litres = 150\n")
    rows = site.run(1000)
    with site.db.reading() as connection:
        assert latest_state(connection, "s/fuel_tank", int(site.now), "reading").state["litres"] == pytest.approx(
            146, abs=3
        )
    assert 40 <= rows[-1]["village"] < 50 and found(site) == []
    assert site.status.health != "healthy"


def test_a_start_on_demand_waits_until_the_battery_is_low_and_then_stays_on(live, monkeypatch):
    def on_demand(problem, schedules):
        asked = {key: replace(problem.conditions[key], outlook=Outlook(on_demand=True)) for key in starting(problem)}
        return with_tracking_rules(replace(problem, conditions=problem.conditions | asked), schedules)

    def starting(problem):
        return [key for key, one in problem.offers.generators.items() if not one.terms.was_on]

    monkeypatch.setattr("mgcontroller.dispatch.optimise.with_tracking_rules", on_demand)
    site = live(island(soc=0.28, battery_kw=100))
    rows = site.run(900)
    is_on = [row["one"] > 0 for row in rows]
    assert not any(is_on[:30]) and is_on[-1] and is_on == sorted(is_on)
    assert min(row["village"] for row in rows) == pytest.approx(80) and found(site) == []
