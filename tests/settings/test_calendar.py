from dataclasses import replace

import pytest

from mgcontroller.control.readings import Reading, take_reading
from mgcontroller.dispatch.optimise import optimise
from mgcontroller.dispatch.solvers import create_solver
from mgcontroller.errors import InputError
from mgcontroller.plant.stepping import states_after
from mgcontroller.store.database import Database
from tests.dispatch.builders import battery, home, make_config, make_problem, power, solve


def price_at(at, band, **top):
    sites = home(1, {"import_price": {"default": 1, "bands": [band | {"value": 2}]}})
    problem = make_problem(sites, at=at, steps=1, timezone="Europe/Berlin", **top)
    return problem.conditions["home/grid"].inputs["import_price"][0]


@pytest.mark.parametrize(
    ("band", "inside", "outside"),
    [
        ({"weekdays": ["mon-fri"]}, "2025-03-07T23:00", "2025-03-08T00:00"),
        ({"weekdays": "Saturday"}, "2025-03-08T00:00", "2025-03-09T00:00"),
        ({"weekdays": ["fri"], "from": "22:00", "to": "06:00"}, "2025-03-08T05:00", "2025-03-07T05:00"),
        ({"months": ["nov-feb"]}, "2025-02-28T23:00", "2025-03-01T00:00"),
        ({"months": [6, 7], "from": "17:00"}, "2025-07-31T23:00", "2025-07-31T16:00"),
        ({"weekdays": ["mon-fri"]}, "2025-01-07T12:00", "2025-01-06T12:00"),
        ({"weekdays": ["sun", "holiday"]}, "2025-12-24T12:00", "2025-12-23T12:00"),
    ],
)
def test_a_band_follows_the_local_calendar(band, inside, outside):
    """The 6th of January is a holiday in Bavaria."""
    assert [price_at(at, band, holidays=["de-by", "2025-12-24"]) for at in (inside, outside)] == [2, 1]


@pytest.mark.parametrize(
    ("band", "top", "message"),
    [
        ({"weekdays": ["mun"]}, {}, r'bands\[1\].weekdays: "mun" is not known'),
        ({"weekdays": [1]}, {}, '"1" is not known'),
        ({"months": [13]}, {}, '"13" is not known'),
        ({"months": []}, {}, "never apply"),
        ({"weekdays": ["holiday"]}, {}, "say which they are"),
        ({}, {"holidays": "Atlantis"}, 'holidays: no holidays are known for "ATLANTIS"'),
        ({}, {"holidays": ["24.12.2025"]}, "is not a date"),
    ],
)
def test_a_bad_calendar_is_refused(band, top, message):
    with pytest.raises(InputError, match=message):
        price_at("2025-03-03T00:00", band, **top)


GRID = {"import_price": 0, "demand_charge": 1, "demand_charges": {"late": {"rate": 10, "from": "02:00", "to": "04:00"}}}
SITES = home(4, GRID, batteries={"store": battery(6, 6)})


def test_each_demand_charge_bills_its_own_hours():
    plan = solve(SITES)
    assert power(plan, "home/grid") == [7, 7, 1, 1]
    assert plan.costs["demand_charge"] == pytest.approx(7 + 10)
    states = states_after(plan.problem, plan.schedules)
    assert solve(SITES, at="2025-03-04T00:00", states=states).cost == pytest.approx(0, abs=1e-4)
    assert solve(SITES, at="2025-04-01T00:00", states=states).cost == pytest.approx(17)


def test_a_charge_can_have_a_period_of_its_own():
    grid = GRID | {"demand_charges": {"yearly": {"rate": 100, "billing_period": "year"}}}
    assert solve(home(4, grid), at="2025-03-31T22:00").cost == pytest.approx(2 * 4 + 400)


def test_tracking_defends_whichever_peak_applies():
    plan = optimise(replace(make_problem(SITES), tracking=True), create_solver("cbc"), 60)
    assert plan.assets["home/store"]["grid_max_kw"] == pytest.approx([7, 7, 1, 1])


def test_a_reading_of_one_peak_leaves_the_others(tmp_path):
    config = make_config(SITES)
    with Database(str(tmp_path / "test.db")) as db:
        take_reading(config, db, Reading("home/grid", 1000, {"peak_kw": 9}))
        state = take_reading(config, db, Reading("home/grid", 2000, {"peak_kw": 3}, "late")).state
        with pytest.raises(InputError, match='did you mean "late"'):
            take_reading(config, db, Reading("home/grid", 2000, {"peak_kw": 3}, "lat"))
    assert (state["peak_kw"], state["peak_kw:late"]) == (9, 3)
