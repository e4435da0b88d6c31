import json

import pytest
from click.testing import CliRunner

from mgcontroller.cli.main import main

# Power is cheap until 02:00 local time, so the battery fills in two hours and then serves the house.
CONFIG = """
timezone = "Europe/Berlin"
[control]
step = "1h"
horizon = "4h"
[series.house]
file = "house.csv"
[sites.farm.grid]
import_price = { default = 0.40, bands = [{ from = "00:00", to = "02:00", value = 0.10 }] }
[sites.farm.loads.house]
power_kw = "house"
[sites.farm.batteries.main]
capacity_kwh = 10
charge_kw = 2
discharge_kw = 2
charge_efficiency = 1
discharge_efficiency = 1
initial_soc = 0
final_soc = "free"
"""


class Operator:
    """Types commands in a folder that holds a small site."""

    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "mgctl.toml"
        self.database = folder / "mgctl.db"
        self.config.write_text(CONFIG)
        rows = "".join(f"2024-05-01 {hour:02}:00,2\n" for hour in range(24))
        (folder / "house.csv").write_text(f"time,kw\n{rows}")

    def __call__(self, line, exit_code=0, env=None):
        result = CliRunner().invoke(main, line, env=env, catch_exceptions=False)
        assert result.exit_code == exit_code, result.output
        return result

    def json(self, line):
        return json.loads(self(f"{line} --json").stdout)

    def edit(self, old, new):
        self.config.write_text(self.config.read_text().replace(old, new))

    def add(self, text):
        self.config.write_text(self.config.read_text() + text)

    def run_hours(self, count):
        for hour in range(count):
            self(f"run --once --at 2024-05-01T{hour:02}:00")


@pytest.fixture
def mgctl(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MGCTL_CONFIG", raising=False)
    monkeypatch.delenv("MGCTL_DB", raising=False)
    return Operator(tmp_path)
