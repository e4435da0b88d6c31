import json

import pytest

import mgcontroller
from mgcontroller.cli.backtest import _bills, _page
from mgcontroller.cli.backtest_headline import headline
from mgcontroller.control.controller import Controller
from tests.studies.islands import DIESEL, LOSSLESS, island

SPAN = "2024-03-01", "2024-03-01T06:00"
PAIR = {"cheap": DIESEL, "spare": DIESEL | {"fuel_price": 2, "auto_start": False}}


def run(policies=("mpc",), trips=(), load=40, **tables):
    return mgcontroller.backtest(island([load] * 12, **tables), *SPAN, policies=policies, trips=trips)


def rows(backtest):
    return {label: cells for label, *cells in _bills(backtest).rows}


def test_fuel_is_in_the_table_the_headline_and_the_page():
    config = island([20] * 12, [5] * 12, generators={"set": {"max_kw": 100, "energy_cost": 0.4}})
    found = mgcontroller.backtest(config, *SPAN, policies=["mpc"])
    shown = rows(found)
    assert shown["fuel (estimated), litres"] == ["70.50"]
    assert (shown["renewable share"], shown["cost per kWh served, EUR"]) == (["25.0%"], ["0.300"])
    sentence = (
        "It burns an estimated 70.5 litres in 6 hours of running, with 1 start; renewables supply 25% of the load."
    )
    assert sentence in headline(found)
    assert _page(found, config).facts["Fuel, mpc"] == "an estimated 70.5 litres"


def test_a_site_without_generators_hears_nothing_of_them():
    found = run(grid={"import_price": 0.3})
    assert not [label for label in rows(found) if any(word in label for word in ("fuel", "renewable", "per kWh"))]
    assert len(list(headline(found))) == 1


def test_load_that_is_shed_below_a_minimum_names_the_setting():
    found = run(["rules"], load=10, generators={"set": DIESEL | {"min_kw": 30}})
    assert "under rules, isle/set: load is shed" in found.warnings[0]
    assert "set underload_cost" in found.warnings[0]


def test_a_policy_that_is_cheaper_with_less_reserve_shows_no_saving():
    """The battery can cover the loss of the grid only once it has been charged, which the rules never do."""
    battery = {"capacity_kwh": 40, "charge_kw": 40, "discharge_kw": 40, "initial_soc": 0}
    tables = {"grid": {"import_price": 0.3}, "batteries": {"main": battery}, "spinning_reserve": {"largest_unit": True}}
    found = run(["mpc", "no_storage"], **tables)
    assert rows(found)["isle reserve short, hours"] == ["1.00", "6.00"]
    assert next(headline(found)).startswith("The controller is short of reserve for 1 hour, against 6 hours with no")
    assert any(one.startswith("no_storage costs less than mpc, but its spinning reserve") for one in found.warnings)


@pytest.mark.parametrize("tracking", [True, False])
def test_the_controller_learns_of_a_trip_a_step_late(tracking):
    found = run(trips="isle/cheap@2024-03-01T02:00/2h", generators=PAIR, control={"tracking": tracking})
    operation = found.policies["mpc"].operation
    assert operation.commanded_kw["isle/cheap"] == pytest.approx([40, 40, 40, 0, 40, 40])
    assert operation.schedules["isle/cheap"].power_kw == pytest.approx([40, 40, 0, 0, 40, 40])
    assert operation.schedules["isle/town"].unserved_kw == pytest.approx([0, 0, 40, 0, 0, 0])
    assert json.loads(json.dumps(found.to_dict()))["policies"]["mpc"]["trips"] == [
        {"asset": "isle/cheap", "start": "2024-03-01T02:00:00Z", "end": "2024-03-01T04:00:00Z", "dropped_kw": 40}
    ]
    assert "Losing isle/cheap at 2024-03-01 02:00 UTC drops 40 kW of load at once." in headline(found)


def test_the_controller_is_not_told_when_a_trip_ends(monkeypatch):
    plans, decide = [], Controller.decide
    monkeypatch.setattr(Controller, "decide", lambda *one, **named: plans.append(decide(*one, **named)) or plans[-1])
    run(trips=["isle/cheap@2024-03-01T02:00/2h"], generators=PAIR)
    assert [float(plan.problem.offers.generators["isle/cheap"].size_kw().max()) for plan in plans[2:5]] == [100, 0, 100]


@pytest.mark.parametrize(("lost", "dropped_kw"), [(["cheap"], [0]), (["cheap", "spare"], [40, 40])])
def test_a_reserve_covers_one_trip_but_not_two_at_once(lost, dropped_kw):
    trips = [f"isle/{name}@2024-03-01T03:30" for name in lost]
    found = run(trips=trips, generators=PAIR, spinning_reserve={"largest_unit": True})
    assert list(found.dropped_kw("mpc").values()) == dropped_kw
    assert found.policies["mpc"].bill.unserved_kwh == 3 * dropped_kw[0]


def test_a_battery_catches_a_part_of_a_lost_grid():
    battery = {"capacity_kwh": 500, "charge_kw": 15, "discharge_kw": 15, "wear_cost": 1, "initial_soc": 0.5} | LOSSLESS
    found = run(
        ["mpc", "perfect"], ["isle/grid@2024-03-01T04:00"], grid={"import_price": 0.3}, batteries={"b": battery}
    )
    assert [list(found.dropped_kw(policy).values()) for policy in found.policies] == [[25], [25]]
    assert [result.bill.unserved_kwh for result in found.policies.values()] == [50, 50]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("isle/cheap", "write ASSET@TIME"),
        ("isle/chaep@2024-03-01T02:00", 'did you mean "isle/cheap"'),
        ("isle/town@2024-03-01T02:00", "no generator, link or grid"),
        ("isle/cheap@noon", "is not a time"),
        ("isle/cheap@2024-03-01T02:00/long", "is not a duration"),
        ("isle/cheap@2024-03-01T02:00/0h", "above 0"),
        ("isle/cheap@2024-03-01T00:00", "after the span's first step"),
        ("isle/cheap@2024-03-01T06:00", "before 2024-03-01 06:00"),
    ],
)
def test_a_bad_trip_is_named(text, message):
    with pytest.raises(mgcontroller.InputError, match=message):
        run(trips=[text], generators=PAIR)
