import numpy as np
import pytest

from mgcontroller.control.controller import Controller
from mgcontroller.dispatch.check import find_breaches
from mgcontroller.sources.intervals import Intervals
from mgcontroller.timeline import Timeline, parse_instant
from tests.dispatch.builders import battery, home, make_config, power

DAYS = 40
HOURS = np.arange(DAYS * 24) % 24


class Hourly:
    """Hourly series from 2025-02-01."""

    def __init__(self, config, series):
        self._steps = Timeline(at(config, "02-01"), 3600, DAYS * 24, config.timezone)
        self._series = series

    def read(self, name, timeline):
        return Intervals.from_steps(self._steps, np.asarray(self._series[name], dtype=float)).on(timeline)


def at(config, day, hour=0):
    return parse_instant(f"2025-{day}T{hour:02}:00", config.timezone)


def decide(sites, series, day, hour=0, states=None, steps=12, links=None, **control):
    config = make_config(sites, links=links, series=series, steps=steps, control=control)
    measured = {name: own.model_copy(update={"available": "measured"}) for name, own in config.series.items()}
    config = config.model_copy(update={"series": measured})
    plan = Controller(config, Hourly(config, series)).decide(at(config, day, hour), states or {})
    assert plan.status == "optimal"
    assert find_breaches(plan.problem, plan.schedules) == []
    return plan


def test_a_peak_that_the_month_will_pass_anyway_is_not_shaved():
    """Weekdays reach 100 kW, and a Sunday 30."""
    is_weekday = (np.arange(DAYS * 24) // 24 - 2) % 7 < 5
    load_kw = 10 + np.where((HOURS >= 8) & (HOURS < 11), np.where(is_weekday, 90, 20), 0)
    store = battery(30, 20, 1.0, final_soc="valued", wear_cost=0.05)
    sites = home("load", {"import_price": 0.1, "demand_charge": 10}, batteries={"store": store})
    sunday, monday = (decide(sites, {"load": load_kw}, day, hour=7) for day in ("03-02", "03-03"))
    assert sunday.assets["home/grid"]["peak_kw"][0] > 75
    assert max(power(monday, "home/grid")) == pytest.approx(90, abs=1.5)


def gusty_kw():
    """60 kW of wind, which fails for an hour about once a day."""
    wind_kw = 60.0 * (np.random.default_rng(2).random(DAYS * 24) > 0.04)
    wind_kw[31 * 24 + 20 : 32 * 24] = 60
    return wind_kw


def test_held_setpoints_do_not_charge_on_wind_that_may_fail():
    series = {"load": np.full(DAYS * 24, 10), "wind": gusty_kw()}
    sites = home(
        "load",
        {"import_price": 0.1, "demand_charge": 50},
        renewables={"wind": {"available_kw": "wind"}},
        batteries={"store": battery(100, 50, 0.0, final_soc="valued")},
    )
    states = {"home/grid": {"peak_kw": 15}}
    assert -6 < power(decide(sites, series, "03-05", states=states, tracking=False), "home/store")[0] <= 0
    assert power(decide(sites, series, "03-05", states=states), "home/store")[0] <= -30


@pytest.mark.parametrize("solver", ["cbc", "highs"])
def test_critical_cover_sheds_other_load_before_a_possibly_dull_day(solver):
    sun_kw = np.where((HOURS >= 6) & (HOURS < 18), 12.0, 0.0) * np.repeat(
        np.random.default_rng(3).random(DAYS) > 0.25, 24
    )
    sites = home(2, renewables={"pv": {"available_kw": "pv"}}, batteries={"store": battery(40, 20, 0.3)})
    sites["home"]["loads"]["house"]["critical_share"] = 0.5
    settings = {"day": "03-08", "hour": 2, "solver": solver}
    assert power(decide(sites, {"pv": sun_kw}, **settings), "home/house")[0] == 2
    assert power(decide(sites, {"pv": sun_kw}, **settings, scenarios=6), "home/house")[0] == 2
    guarded = decide(sites, {"pv": sun_kw}, **settings, critical_cover=0.95)
    assert 1 <= power(guarded, "home/house")[0] < 2


@pytest.mark.parametrize("commitment", [{}, {"min_kw": 1, "running_cost": 1}])
@pytest.mark.parametrize(
    ("initial_soc", "grid", "is_on"), [(0.06, None, 1), (1.0, None, 0), (0.06, {"import_price": 0.1}, 0)]
)
def test_an_island_keeps_a_generator_on_while_its_battery_could_not_meet_an_error(commitment, initial_soc, grid, is_on):
    load_kw = np.random.default_rng(1).uniform(2, 8, len(HOURS))
    store, diesel = battery(100, 20, initial_soc), {"max_kw": 20, "energy_cost": 0.3, "auto_start": False} | commitment
    sites = home("load", grid, batteries={"store": store}, generators={"diesel": diesel})
    plan = decide(sites, {"load": load_kw}, "03-05", steps=1)
    assert power(plan, "home/house")[0] < 6
    assert plan.assets["home/diesel"].get("on", [0])[0] == is_on


@pytest.mark.parametrize(("auto_start", "is_on"), [(False, 1), (True, 0)])
def test_on_a_first_day_only_a_set_that_cannot_start_by_itself_is_kept_on(auto_start, is_on):
    diesel = {"max_kw": 20, "energy_cost": 0.3, "running_cost": 1, "auto_start": auto_start}
    sites = home("load") | {"shed": {"generators": {"diesel": diesel}}}
    links = {"line": {"from": "home", "to": "shed", "capacity_kw": 20}}
    plan = decide(sites, {"load": np.full(len(HOURS), 5)}, "02-01", links=links)
    assert plan.assets["shed/diesel"]["on"][0] == is_on


def test_a_dead_series_at_an_unlinked_site_does_not_take_away_the_hedge():
    series = {"load": np.full(DAYS * 24, 10), "wind": gusty_kw(), "dead": np.full(DAYS * 24, np.nan)}
    sites = home(
        "load",
        {"import_price": 0.1, "demand_charge": 50},
        renewables={"wind": {"available_kw": "wind"}},
        batteries={"store": battery(100, 50, 0.0, final_soc="valued")},
    ) | {"barn": {"grid": {"import_price": "dead"}}}
    config = make_config(sites, series=series, steps=12, control={"tracking": False})
    measured = {name: own.model_copy(update={"available": "measured"}) for name, own in config.series.items()}
    config = config.model_copy(update={"series": measured})
    plan = Controller(config, Hourly(config, series)).decide(at(config, "03-05"), {"home/grid": {"peak_kw": 15}})
    assert [rung.rung for rung in plan.rungs] == ["optimum", "rules"]
    assert -6 < power(plan, "home/store")[0] <= 0
