import pytest

from mgcontroller.config.load import load_config
from mgcontroller.control.readings import Reading, take_reading
from mgcontroller.store.database import Database
from mgcontroller.timeline import parse_instant

SITE = """
currency = "{currency}"
[control]
step = "1h"
horizon = "4h"
[sites.home.loads.house]
power_kw = {load}
[sites.home.batteries.main]
capacity_kwh = 5.1
charge_kw = 3
discharge_kw = 3
[sites.home.grid]
import_price = {price}
import_limit_kw = {limit}
"""


def device_reports(mgctl, soc, time):
    config = load_config(mgctl.config)
    reading = Reading("farm/main", parse_instant(f"2024-05-01T{time}", config.timezone), {"soc": soc})
    with Database(str(mgctl.database)) as database:
        return take_reading(config, database, reading).is_believed


def flags(document):
    return [warning for warning in document["warnings"] if "last reading" in warning]


def test_a_jump_is_flagged_with_its_age_and_causes_no_panic_charging(mgctl):
    mgctl("override reserve farm/main --soc 0.2 --for 4h --at 2024-05-01T02:00")
    assert device_reports(mgctl, 0.44, "02:55")
    assert not device_reports(mgctl, 0.0, "02:56")
    for command in ("plan", "run --once"):
        plan = mgctl.json(f"{command} --at 2024-05-01T03:00")
        assert plan["assets"]["farm/main"]["power_kw"][0] >= 0
        [flag] = flags(plan)
        assert "0% from 4 min ago" in flag and "estimate of 44%" in flag
    [flag] = flags(mgctl.json("status --at 2024-05-01T03:06"))
    assert "10 min ago" in flag
    assert device_reports(mgctl, 0.43, "03:07")
    assert not flags(mgctl.json("status --at 2024-05-01T03:08"))


def test_readings_that_agree_for_long_enough_confirm_a_jump(mgctl):
    device_reports(mgctl, 0.44, "03:00")
    believed = [device_reports(mgctl, 0.1, time) for time in ("03:01", "03:02", "03:03", "03:06", "03:07")]
    assert believed == [False, False, False, True, True]


def test_erratic_readings_confirm_nothing(mgctl):
    device_reports(mgctl, 0.44, "03:00")
    assert not any(device_reports(mgctl, minute % 2, f"03:{minute:02}") for minute in range(1, 10))


def test_the_operator_is_believed(mgctl):
    device_reports(mgctl, 0.44, "03:00")
    device_reports(mgctl, 0.0, "03:01")
    assert "cannot explain 0%" in mgctl("state set farm/main --energy-kwh 0 --at 2024-05-01T03:02").stdout
    status = mgctl.json("status --at 2024-05-01T03:03")
    assert status["batteries"][0]["soc"] == 0 and not flags(status)


def test_silence_is_flagged_only_where_there_has_been_a_reading(mgctl):
    mgctl.run_hours(4)
    assert not flags(mgctl.json("status --at 2024-05-01T03:00"))
    device_reports(mgctl, 0.44, "04:00")
    assert not flags(mgctl.json("run --once --at 2024-05-01T05:00"))
    assert "is 2 h old" in flags(mgctl.json("run --once --at 2024-05-01T06:00"))[0]
    assert "is 2 h old" in mgctl("status --at 2024-05-01T06:00").stdout


@pytest.mark.parametrize(
    ("option", "expected"), [("--energy-kwh 9.1", ["9.1 kWh", "5.1 kWh"]), ("--soc 51", ["fraction", "0.51"])]
)
def test_an_impossible_reading_is_refused(mgctl, option, expected):
    mgctl.config.write_text(SITE.format(currency="EUR", load=1, price=0.3, limit=10))
    message = mgctl(f"state set home/main {option}", exit_code=2).stderr
    assert all(part in message for part in expected)


@pytest.mark.parametrize("command", ["check", "plan", "run --once"])
@pytest.mark.parametrize(
    ("currency", "load", "price", "limit", "expected"),
    [
        ("EUR", 3500, 0.3, 10, ['"W"']),
        ("EUR", 3, 120, 10, ['"/MWh"']),
        ("JPY", 3, 35, 10, []),
        ("KRW", 3, 180, 10, []),
        ("HUF", 3, 120, 10, []),
        ("EUR", 4e7, 0.3, 5e7, []),
    ],
)
def test_a_likely_wrong_unit_is_named(mgctl, command, currency, load, price, limit, expected):
    mgctl.config.write_text(SITE.format(currency=currency, load=load, price=price, limit=limit))
    warnings = [warning for warning in mgctl.json(command)["warnings"] if "looks like" in warning]
    assert len(warnings) == len(expected)
    assert all(unit in warning for unit, warning in zip(expected, warnings, strict=True))
