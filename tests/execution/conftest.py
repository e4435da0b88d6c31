import numpy as np
import pytest

from mgcontroller.config.load import load_config
from mgcontroller.dispatch import batches
from mgcontroller.studies import backtest
from mgcontroller.timeline import format_utc

START = 1_740_960_000
SITE = """
[execution]
{execution}
[control]
step = "1h"
horizon = "6h"
solver = "highs"
[series.load]
file = "data.csv"
column = "load"
available = "measured"
[series.price]
file = "data.csv"
column = "price"
[series.unused]
provider = "awattar"
url = "http://127.0.0.1:1/hunter2"
[sites.home.grid]
import_price = "price"
[sites.home.loads.house]
power_kw = "load"
[sites.home.batteries.main]
capacity_kwh = 10
charge_kw = 3
discharge_kw = 3
[sizing]
years = 10
[sizing.assets."home/main"]
capex = 100
max = 20
"""


@pytest.fixture(autouse=True)
def all_work_is_heavy(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_SIZE", 24)
    monkeypatch.setattr(batches, "HEAVY_SIZE", 0)
    monkeypatch.setattr(backtest, "_HEAVY_SIZE", 0)


@pytest.fixture
def study(tmp_path):
    values = np.random.default_rng(1).uniform(0.1, 1, (120, 2))
    rows = [f"{format_utc(START + 3600 * hour)},{5 * load},{price}" for hour, (load, price) in enumerate(values)]
    (tmp_path / "data.csv").write_text("\n".join(["time,load,price", *rows]))

    def make(execution):
        (tmp_path / "mgctl.toml").write_text(SITE.format(execution=execution))
        config = load_config(tmp_path / "mgctl.toml")
        return backtest.prepare(config, str(tmp_path / "hunter2.db"), START + 96 * 3600, START + 104 * 3600)

    return make
