"""Grids that fail, standing reserves, and what a generator may do."""

import numpy as np
import pytest

from mgcontroller.assets.overrides import Override, apply_overrides
from mgcontroller.assets.schedule import Schedule
from mgcontroller.control.controller import Controller
from mgcontroller.dispatch.check import find_breaches
from mgcontroller.errors import InputError
from mgcontroller.sources.intervals import Intervals
from mgcontroller.store.combined_series import open_series
from mgcontroller.timeline import parse_instant
from tests.dispatch.builders import SOLVERS, battery, home, make_config, make_problem, power, solve


def off(start, end, default=1):
    return {"default": default, "bands": [{"from": start, "to": end, "value": 0}]}


@pytest.mark.parametrize("load", [{}, {"shed_cost": 5}])
def test_a_standing_reserve_is_spent_in_an_outage_and_only_then(load):
    grid = {"import_price": "price", "available": off("03:00", "04:00")}
    sites = home(2, grid, batteries={"store": battery(10, 5, 1.0, reserve_soc=0.5)})
    sites["home"]["loads"]["house"] |= load
    plan = solve(sites, series={"price": [0.4, 0.4, 0.3, 0.3]})
    assert (power(plan, "home/store"), plan.unserved_kwh) == ([2, 2, 1, 2], 0)


def test_a_generator_runs_before_the_reserve_is_spent():
    store, diesel = battery(10, 5, 0.5, reserve_soc=0.5), {"max_kw": 1.5, "energy_cost": 9}
    plan = solve(home(2, batteries={"store": store}, generators={"diesel": diesel}), steps=2)
    assert (power(plan, "home/diesel"), power(plan, "home/store")) == ([1.5, 1.5], [0.5, 0.5])


def test_an_outage_only_set_runs_just_while_the_grid_is_down_whatever_its_minimum_time():
    diesel = {"max_kw": 9, "min_kw": 1, "energy_cost": 0.1, "outage_only": True, "min_up": "3h"}
    sites = home(2, {"import_price": 0.5, "available": off("01:00", "02:00")}, generators={"diesel": diesel})
    assert power(solve(sites), "home/diesel") == [0, 2, 0, 0]


def test_an_outage_only_set_heeds_a_linked_grid_and_an_override():
    sites = home(2, generators={"diesel": {"max_kw": 9, "energy_cost": 0.1, "outage_only": True}})
    links = {"line": {"from": "home", "to": "town", "capacity_kw": 9}}
    problem = make_problem(sites | {"town": {"grid": {"import_price": 0.5}}}, links=links, steps=2)
    start = problem.timeline.start
    lost = apply_overrides(problem, [Override("town/grid", "out", start, start + 3600)])
    assert [one.conditions["home/diesel"].in_service(1).tolist() for one in (problem, lost)] == [[0, 0], [1, 0]]


def test_the_battery_is_filled_before_quiet_hours():
    diesel = {"max_kw": 6, "min_kw": 1, "energy_cost": 0.3, "available": off("02:00", "04:00")}
    plan = solve(home(2, batteries={"store": battery()}, generators={"diesel": diesel}))
    assert (power(plan, "home/diesel")[2:], plan.unserved_kwh) == ([0, 0], 0)


@pytest.mark.parametrize(("stop_cost", "on", "cost"), [(0.5, [1, 0], 3.5), (2, [1, 1], 4)])
def test_a_stop_has_its_cost(stop_cost, on, cost):
    diesel = {"max_kw": 6, "energy_cost": 1, "running_cost": 1, "stop_cost": stop_cost}
    plan = solve(home("load", generators={"diesel": diesel}), series={"load": [2, 0]})
    assert (plan.assets["home/diesel"]["on"].tolist(), plan.cost) == (on, pytest.approx(cost))


def test_a_reserve_must_be_a_fraction():
    with pytest.raises(InputError, match=r"reserve_soc: 30.0 is not a fraction from 0 to 1 \(30% is 0.3\)"):
        make_config(home(2, batteries={"store": battery(reserve_soc=30)}))


def test_a_limit_that_changes_inside_a_step_applies_at_its_lowest():
    grid = {"import_price": off("00:15", "01:00"), "import_limit_kw": off("00:50", "01:10", default=8)}
    inputs = make_problem(home(2, grid), steps=3).conditions["home/grid"].inputs
    assert (inputs["import_limit_kw"].tolist(), inputs["import_price"].tolist()) == ([0, 0, 8], [0.25, 1, 1])


@pytest.mark.parametrize(("limit", "expected"), [("cap", 1), ({"series": "cap", "scale": -1, "add": 9}, 7)])
def test_a_series_that_is_a_limit_is_read_at_its_tightest(tmp_path, limit, expected):
    (tmp_path / "cap.csv").write_text("time,cap\n2025-03-03T00:00,4\n2025-03-03T00:20,1\n2025-03-03T00:40,7\n")
    config = make_config(home(0, {"import_price": 1, "import_limit_kw": limit}), series={"cap": [0]})
    config.series["cap"] = config.series["cap"].changed(files=(tmp_path / "cap.csv",))
    step = config.horizon(parse_instant("2025-03-03", config.timezone))
    assert open_series(config, None).read("cap", step).tolist() == [expected]


@pytest.mark.parametrize(
    ("available", "record", "expected"),
    [
        ("measured", [1] * 10 + [1, 0, 0], [1] * 8),
        ("measured", [1] * 10 + [0, 1, 1], [0] * 4 + [1] * 4),
        ("measured", [1] * 5 + [0] * 6, [0] * 6 + [1] * 2),
        ("measured", [1] * 9 + [0], [0] * 4 + [1] * 4),
        ("measured", [0] * 10 + [1], [1] * 8),
        ("always", [np.nan] * 12 + [0], [1, 1, 0] + [1] * 5),
    ],
)
def test_an_outage_is_seen_as_it_begins_and_is_not_learnt_as_a_habit(available, record, expected):
    config = make_config(home(2, {"import_price": 1, "available": "up"}), series={"up": [0] * 8})
    config.series["up"] = config.series["up"].changed(available=available)

    class Source:
        def read(self, name, timeline):
            return Intervals.from_steps(config.span(0, 3600 * len(record)), np.array(record)).on(timeline)

    plan = Controller(config, Source()).decide(10 * 3600, {})
    assert plan.problem.conditions["home/grid"].inputs["available"].tolist() == expected


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("pairs", [["ab", "ab"], ["ab", "bc", "ca"], ["ab", "cb", "ca", "cd", "db"]])
def test_power_is_not_burnt_round_a_ring_at_a_negative_price(solver, pairs):
    sites = {name: {} for name in "".join(pairs)} | {"a": home(2, {"import_price": -1})["home"]}
    links = {f"k{n}": {"from": one, "to": two, "capacity_kw": 50, "loss": 0.1} for n, (one, two) in enumerate(pairs)}
    plan = solve(sites, links=links, solver=solver, steps=2)
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(-4))


def test_the_check_finds_power_that_circulates():
    links = {name: {"from": "a", "to": "b", "capacity_kw": 9} for name in ("east", "west")}
    problem = make_problem({"a": {}, "b": {}}, links=links, steps=1)
    schedules = {
        name: Schedule(power_kw=np.array([kw]), loss_kw=np.zeros(1)) for name, kw in (("east", 3), ("west", -3))
    }
    assert find_breaches(problem, schedules) == ["power circulates round east, west at 2025-03-03 00:00 UTC"]
