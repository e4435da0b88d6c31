"""What an island's operator reads: fuel, reserve and generators, in every command."""

import csv

import pytest
from openpyxl import load_workbook

from mgcontroller.config.load import load_config
from mgcontroller.daemon.alerts import Alerts
from mgcontroller.daemon.notes import Note
from mgcontroller.store.database import Database
from mgcontroller.timeline import parse_instant
from tests.daemon.test_obedience import Delivered

CONTROL = '[control]\nstep = "1h"\nhorizon = "4h"\n'
LOAD = "[sites.s.loads.village]\npower_kw = {}\n"
# 4 litres an hour, and a quarter of a litre a kWh.
SET = "[sites.s.generators.{}]\nmax_kw = 100\nmin_kw = 20\nfuel_curve = [[20, 9], [100, 29]]\nfuel_price = 2\n"
TANK = "[sites.s.fuel_tank]\ncapacity_litres = 9000\n"
RESERVE = "[sites.s.spinning_reserve]\nlargest_unit = true\n"
BATTERY = "[sites.s.batteries.store]\ncapacity_kwh = 100\ncharge_kw = 90\ndischarge_kw = 90\ninitial_soc = 1\n"
# 24 litres an hour, or 576 a day.
ONE_SET = CONTROL + LOAD.format(80) + SET.format("a")
TWO_SETS = ONE_SET + SET.format("b")


def at(hour, minute=0):
    return f"--at 2024-05-01T{hour:02}:{minute:02}"


def reasons(mgctl, text):
    mgctl.config.write_text(text)
    mgctl.run_hours(1)
    return {one["asset"][2:]: " ".join([one["action"], *one["reasons"]]) for one in mgctl.json("explain")["assets"]}


def test_a_tank_and_a_reserve_show_their_levels_and_no_power(mgctl, caplog):
    mgctl.config.write_text(TWO_SETS + RESERVE + TANK)
    caplog.set_level("INFO")
    logged = mgctl(f"run --once {at(0)}").stderr + caplog.text
    assert "s/fuel_tank 8,972 litres at end" in logged and "s/fuel_tank 0.000" not in logged
    shown = mgctl(f"plan {at(0)} --html plan.html --xlsx plan.xlsx").stdout
    assert "Fuel: 112.0 litres\nSpinning reserve: held in every step" in shown and "fuel_tank level" in shown
    assert "Fuel in the tank, litres" in (mgctl.folder / "plan.html").read_text()
    headings = next(load_workbook(mgctl.folder / "plan.xlsx")["Assets"].values)
    assert {"s/fuel_tank: litres", "s/a: fuel price (EUR/litre)"} <= {*headings}
    assert "s/fuel_tank: power (kW)" not in headings
    header = mgctl(f"plan {at(0)} --csv").stdout.splitlines()[0]
    assert "s/fuel_tank litres" in header and "s/fuel_tank power_kw" not in header
    [row] = csv.DictReader(mgctl("history --csv --asset s/fuel_tank").stdout.splitlines())
    assert (row["power_kw"], float(row["litres"])) == ("", pytest.approx(8972))
    assert all("litres at end" in mgctl(line).stdout for line in ("history", "runs show"))
    for listed in (mgctl.json("replay 1")["assets"], mgctl.json(f"status {at(0)}")["setpoints"]):
        assert {one["asset"] for one in listed} == {"s/village", "s/a", "s/b"}


def test_litres_without_a_curve_are_called_an_estimate(mgctl):
    mgctl.config.write_text(CONTROL + LOAD.format(80) + "[sites.s.generators.a]\nmax_kw = 100\nenergy_cost = 0.3\n")
    assert "Fuel: 112.0 litres (an estimate" in mgctl(f"run --once {at(0)}").stdout
    assert "fuel, litres (an estimate)" in mgctl("report").stdout


def test_status_gives_days_left_and_run_hours_from_readings(mgctl):
    mgctl.config.write_text(ONE_SET + TANK)
    assert mgctl.json(f"status {at(0)}")["tanks"][0]["days_left"] is None
    mgctl.run_hours(2)
    assert "5,760 of 9,000 litres" in mgctl(f"state set s/fuel_tank --litres 5760 {at(1)}").stdout
    mgctl(f"state set s/a --run-hours 1200 {at(1)}")
    status = mgctl.json(f"status {at(1, 30)}")
    assert status["healthy"] and status["generators"] == [{"asset": "s/a", "run_hours": 1200.5}]
    assert (status["tanks"][0]["litres"], status["tanks"][0]["days_left"]) == pytest.approx((5748, 5748 / 576))
    assert "more than its capacity" in mgctl("state set s/fuel_tank --litres 50000", 2).stderr


def test_days_left_go_by_the_last_week_alone(mgctl):
    mgctl.config.write_text(ONE_SET + TANK)
    for day, load_kw in ((1, 100), (8, 80), (9, 40)):
        mgctl.config.write_text(CONTROL + LOAD.format(load_kw) + SET.format("a") + TANK)
        mgctl(f"run --once --at 2024-05-{day:02}T00:00")
    assert mgctl.json("status --at 2024-05-09T00:00")["tanks"][0]["litres_per_day"] == pytest.approx(24 * (24 + 14) / 2)


@pytest.mark.parametrize(("delivery", "is_low"), [("2024-05-04", False), ("2024-05-09", True), (None, True)])
def test_a_tank_that_runs_dry_before_its_delivery_degrades_health(mgctl, delivery, is_low):
    listed = f'deliveries = [{{ at = "{delivery}T00:00", litres = 5000 }}]' if delivery else ""
    mgctl.config.write_text(ONE_SET + TANK + f"initial_litres = 2600\n{listed}")
    mgctl.run_hours(1)
    shown = mgctl(f"status --check {at(0)}", int(is_low)).stdout
    assert ("s/fuel_tank will run dry on 2024-05-05" in shown) == is_low


def test_the_fuel_alert_goes_out_once_beside_other_problems_and_hides_none(mgctl, monkeypatch):
    sent = []
    monkeypatch.setattr("requests.post", lambda url, json, **_: sent.append(json["text"]) or Delivered())
    monkeypatch.setenv("HOOK", "http://hook.invalid")
    mgctl.config.write_text(ONE_SET + TANK)
    mgctl.run_hours(1)
    mgctl.add('[alerts]\nwebhook_url = { env = "HOOK" }')
    config, alerts = load_config(mgctl.config), Alerts(Note("health", mgctl.config, None))
    # A week takes 4,032 litres.
    levels = [(4100, "broken"), (4000, "broken"), (4100, None), (4000, None), (4200, None), (4200, "broken")]
    with Database(config.database_location) as db:
        for minute, (litres, problem) in enumerate([*levels, (9000, None), (4200, None)], 1):
            mgctl(f"state set s/fuel_tank --litres {litres} {at(0, minute)}")
            alerts.report(config, db, parse_instant(at(0, minute)[5:], config.timezone), [problem])
            alerts.finish(config)
    told = [("run dry" in text, "broken" in text) for text in sent]
    assert told == [(False, True), (True, True), (True, False), (True, True), (False, False)]


def test_a_short_reserve_is_a_warning(mgctl):
    said = reasons(mgctl, ONE_SET + RESERVE)
    assert said["spinning_reserve"].startswith("Is 80 kW short") and "only for reserve" not in said["a"]
    status = mgctl.json(f"status {at(0)}")
    assert status["healthy"] and "s/spinning_reserve is 80 kW short of 80 kW in this step" in status["warnings"]


def test_one_of_three_sets_runs_only_for_reserve_and_costs_its_idling(mgctl):
    said = reasons(mgctl, CONTROL + LOAD.format(120) + "".join(map(SET.format, "abc")) + RESERVE)
    [extra] = [text for text in said.values() if "only for reserve" in text]
    assert "That costs 8 EUR an hour" in extra and "litres an hour, at 2 EUR a litre" in extra


def test_a_set_beside_a_grid_costs_its_fuel_less_the_import_that_it_saves(mgctl):
    said = reasons(mgctl, ONE_SET + RESERVE + "[sites.s.grid]\nimport_price = 0.1\n")
    assert "only for reserve" in said["a"] and f"That costs {9 * 2 - 20 * 0.1:g} EUR an hour" in said["a"]


def test_a_set_that_is_needed_anyway_is_not_said_to_run_for_reserve(mgctl):
    said = reasons(mgctl, ONE_SET + "[sites.s.spinning_reserve]\nload_share = 0.1\n")
    assert "only for reserve" not in said["a"] and "counts on the 20 kW" in said["a"]


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        (ONE_SET + 'warm_up = "1h"\n', "a", "Starts, and warms up."),
        (ONE_SET + 'warm_up = "30min"\n', "village", "s/a is still warming up."),
        (CONTROL + LOAD.format(10) + SET.format("a") + "underload_cost = 5\n", "a", "It runs light"),
        (ONE_SET.replace("[100, 29]", "[60, 17], [100, 29]"), "a", "One more kWh costs 0.6 EUR/kWh"),
        (TWO_SETS + BATTERY + "final_soc = 1.0\n" + RESERVE, "store", "for the spinning reserve"),
        (ONE_SET + TANK + "initial_litres = 60\n", "village", "load is shed to make it last"),
        (ONE_SET + TANK + "initial_litres = 0\n", "a", "too little fuel"),
    ],
    ids=["warming", "waiting", "light", "curve", "battery", "rationed", "dry"],
)
def test_explain_gives_an_islands_reasons(mgctl, text, name, words):
    assert words in reasons(mgctl, text)[name]


def test_a_report_counts_as_a_backtest_does(mgctl):
    light = SET.format("a").replace("min_kw = 20", "min_kw = 90") + "underload_cost = 5\n"
    sun = "[sites.s.renewables.pv]\navailable_kw = 20\ncurtailable = false\n"
    mgctl.config.write_text(CONTROL + LOAD.format(80) + light + sun + TANK + RESERVE)
    for hour in range(4):
        mgctl(f"run --once --simulate {at(hour)}")
    measured = mgctl.json("report --by day")["measured"]
    bill = mgctl.json("backtest --from 2024-05-01T00:00 --to 2024-05-01T03:00 --policy mpc")["policies"]["mpc"]
    keys = ("fuel_litres", "generator_hours", "generator_starts", "renewable_share", "cost_per_kwh", "costs")
    for key in keys:
        assert measured[key] == pytest.approx(bill[key]), key
    assert measured["costs"]["generator_underload"] == 15
    assert measured["cost"] == pytest.approx(2 * measured["fuel_litres"] + 15)
    assert "generator underload" in mgctl("report --html report.html").stdout


def test_a_report_without_generators_says_nothing_of_fuel(mgctl):
    mgctl.run_hours(1)
    assert "fuel_litres" not in mgctl.json("report")["planned"] and "fuel" not in mgctl("report").stdout


def test_a_battery_that_holds_the_reserve_saves_the_second_set(mgctl):
    mgctl.config.write_text(TWO_SETS + BATTERY + "final_soc = 1.0\n" + RESERVE + TANK)
    mgctl.edit('horizon = "4h"', 'horizon = "1h"')
    mgctl.run_hours(2)
    planned = mgctl.json("report")["planned"]
    assert (planned["cost"], planned["saving"]) == pytest.approx((2 * 48, 2 * 8))


def test_the_baseline_sheds_what_only_the_battery_could_serve(mgctl):
    mgctl.config.write_text(CONTROL + LOAD.format(110) + SET.format("a") + BATTERY + RESERVE + TANK)
    mgctl.run_hours(1)
    planned = mgctl.json("report")["planned"]
    assert (planned["unserved_kwh_without_storage"], planned["costs_without_storage"]["fuel"]) == pytest.approx(
        (10, 58)
    )


def test_the_baseline_runs_a_set_against_the_loss_of_a_link_too(mgctl):
    mainland = '[sites.t.grid]\nimport_price = 0.1\n[links.cable]\nfrom = "t"\nto = "s"\ncapacity_kw = 100\n'
    assert "only for reserve" in reasons(mgctl, ONE_SET + RESERVE + BATTERY.replace("90", "10") + mainland)["a"]
    without = mgctl.json("report")["planned"]["costs_without_storage"]
    assert (without["fuel"], without["import"]) == pytest.approx((18, 6))
