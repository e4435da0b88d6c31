"""Follow docs/adding-an-asset.md in a copy of the package."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
PAGE = (CHECKOUT / "docs" / "adding-an-asset.md").read_text()


@pytest.fixture
def run(tmp_path):
    for folder in ("mgcontroller", "migrations"):
        shutil.copytree(CHECKOUT / folder, tmp_path / folder)
    for path, text in re.findall(r"Save this as `(.*?)`:\n\n```\w+\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / path).write_text(text)
    environment = {key: value for key, value in os.environ.items() if not key.startswith("MGCTL_")}

    def run(line):
        command = [sys.executable, "-m", "mgcontroller", *line.split(), "--json"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


def test_the_page_s_flexible_load_plans_falls_back_and_backtests(run, tmp_path):
    lines = re.findall(r"^mgctl (.*)$", PAGE, re.MULTILINE)
    plan, backtest, reading, _, status, explanation = map(run, lines)
    assert (plan["status"], plan["warnings"], plan["cost"]) == ("optimal", [], pytest.approx(2.4))
    assert backtest["policies"]["mpc"]["cost"] == pytest.approx(4.8)
    assert backtest["policies"]["rules"]["cost"] > 10
    assert all(policy["missed_kwh"] == {"farm/well": 0} for policy in backtest["policies"].values())
    assert reading["state"]["water_m3"] == 12
    assert "m³ in the tank" in status["flexible_loads"][0]["summary"]
    assert "Its tank must not run dry." in explanation["assets"][1]["reasons"]

    config = tmp_path / "mgctl.toml"
    config.write_text(config.read_text().replace("[control]", '[control]\npolicy = "rules"'))
    fallback = run(lines[0])
    assert (fallback["status"], fallback["warnings"]) == ("fallback", [])
    assert fallback["assets"]["farm/well"]["water_m3"][-1] == pytest.approx(40)


MILL = """
[control]
step = "1h"
horizon = "24h"
[series.load]
file = "load.csv"
available = "measured"
[sites.mill.loads.works]
power_kw = "load"
critical_share = 1
[sites.mill.hydros.weir]
turbine_kw = 20
stream_kw = { default = 20, bands = [{ from = "18:00", to = "20:00", value = 0 }] }
water_fee = 0.02
[sites.mill.hydrogen.tank]
capacity_kwh = 100
electrolyser_kw = 10
fuel_cell_kw = 10
"""
DAYS = "--from 2025-06-08 --to 2025-06-10"


@pytest.fixture
def mill(run, tmp_path):
    """An island that draws 4 kW, and whose stream is diverted for two hours each evening."""
    rows = (f"2025-06-{day:02} {hour:02}:00,4\n" for day in range(1, 11) for hour in range(24))
    (tmp_path / "load.csv").write_text("time,kw\n" + "".join(rows))
    (tmp_path / "mgctl.toml").write_text(MILL)
    return tmp_path / "mgctl.toml"


def test_the_page_s_supply_and_storage_are_planned_valued_and_run_on_an_island(run, mill):
    for hour in (17, 18):
        plan = run(f"run --once --simulate --at 2025-06-08T{hour}:00")
    assert (plan["status"], plan["assets"]["mill/weir"]["power_kw"][0]) == ("optimal", 0)
    reasons = {one["asset"]: " ".join(one["reasons"]) for one in run("explain")["assets"]}
    assert "learnt from the last weeks" in reasons["mill/tank"]
    assert [one["asset"] for one in run("status --at 2025-06-08T18:10")["batteries"]] == ["mill/tank"]
    assert run("report --from 2025-06-08 --to 2025-06-09")["planned"]["positive_kwh"]["mill/weir"] > 4

    policies = run(f"backtest {DAYS} --policy mpc --policy rules --policy perfect --solver highs")["policies"]
    # Each day the turbine serves 88 kWh, makes hydrogen for 8 more at a round trip of 35%, and starts once or twice.
    assert policies["perfect"]["cost"] == pytest.approx(2 * 0.02 * (88 + 8 / 0.35) + 0.3)
    assert (policies["mpc"]["unserved_kwh"], policies["mpc"]["fallback_steps"]) == (0, 0)
    assert policies["rules"]["cost"] == pytest.approx(2 * 0.02 * 88 + 0.3)


def test_the_page_s_storage_is_assessed_beside_its_supply(run, mill):
    offer = '[sites.mill.grid]\nimport_price = 0.5\n[sizing]\nyears = 10\n[sizing.assets."mill/tank"]\ncapex = 20\n'
    mill.write_text(MILL + offer)
    found = run(f"assess {DAYS}")
    nothing, best = (found["options"][number] for number in (0, found["recommended"]))
    assert 16 <= best["sizes"]["mill/tank"] <= 25
    assert (nothing["outage_hours"]["least"], best["outage_hours"]["least_if_full"]) == (0, 168)
