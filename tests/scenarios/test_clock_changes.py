import csv
import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

SITE = """
timezone = "{zone}"
[control]
step = "{step}"
horizon = "{horizon}"
[sites.home.loads.house]
power_kw = 1
[sites.home.grid]
import_price = {price}
"""


def test_72_hours_across_a_skipped_hour_are_72_equal_steps(mgctl):
    mgctl.config.write_text(SITE.format(zone="Australia/Sydney", step="1h", horizon="72h", price=0.25))
    # The second span holds the change, at 02:00 on the 5th, well inside it.
    for start in ("2025-10-02T10:00", "2025-10-04T10:00"):
        plan = mgctl.json(f"plan --at {start}")
        steps = [datetime.fromisoformat(step) for step in plan["steps"]]
        assert steps == [steps[0] + timedelta(hours=hour) for hour in range(72)]
        assert plan["cost"] == pytest.approx(18)


def test_both_repeated_hours_keep_their_prices_through_import_plan_export_and_import(mgctl):
    site = SITE.format(zone="Europe/Berlin", step="15min", horizon="25h", price='"spot"')
    mgctl.config.write_text(site + "[series.spot]\n[series.again]\n[series.planned]\n")
    prices = [round(0.1 + index / 1000, 3) for index in range(100)]
    midnight = datetime(2026, 10, 24, 22, tzinfo=UTC)
    times = [(midnight + timedelta(minutes=15 * index)).astimezone(ZoneInfo("Europe/Berlin")) for index in range(100)]
    rows = "".join(f"{time:%Y-%m-%d %H:%M},{price}\n" for time, price in zip(times, prices, strict=True))
    assert rows.count(" 02:00,") == 2
    (mgctl.folder / "spot.csv").write_text(f"time,price\n{rows}")
    assert mgctl.json("series import spot spot.csv")["steps"] == 100

    exported = mgctl("series show spot --csv").stdout
    (mgctl.folder / "again.csv").write_text(exported)
    mgctl("series import again again.csv")
    assert mgctl.json("series show again") == mgctl.json("series show spot")
    assert mgctl.json("series show again")["values"] == pytest.approx(prices)

    assert mgctl.json("plan --at 2026-10-25")["cost"] == pytest.approx(sum(prices) / 4)
    exported = mgctl("plan --at 2026-10-25 --csv").stdout
    assert len({row["start"] for row in csv.DictReader(io.StringIO(exported))}) == 100
    (mgctl.folder / "plan.csv").write_text(exported)
    assert mgctl.json("series import planned plan.csv --column 'home/grid power_kw'")["steps"] == 100


@pytest.mark.parametrize(
    ("day", "expected"),
    [("2026-10-24", ["2026-10-24T15", "2026-10-25T16"]), ("2026-03-28", ["2026-03-28T16", "2026-03-29T15"])],
)
def test_a_tariff_stays_at_its_local_time(mgctl, day, expected):
    tariff = '{ default = 0.2, bands = [{ from = "17:00", to = "18:00", value = 0.5 }] }'
    mgctl.config.write_text(SITE.format(zone="Europe/Berlin", step="1h", horizon="48h", price=tariff))
    plan = mgctl.json(f"plan --at {day}")
    prices = zip(plan["steps"], plan["marginal_prices"]["home"], strict=True)
    assert [step[:13] for step, price in prices if price > 0.4] == expected
