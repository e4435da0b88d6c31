import numpy as np
import pytest

CONFIG = """
[control]
step = "15min"
horizon = "24h"
[series.pv]
file = "pv.csv"
unit = "{unit}"
[series.spot]
file = "spot.csv"
[sites.home.renewables.roof]
available_kw = "pv"
[sites.home.grid]
import_price = 1
export_price = "spot"
"""


@pytest.mark.parametrize(("unit", "per_kw"), [("kW", 1), ("kWh", 0.5)])
def test_energy_and_the_time_of_the_peak_survive_resampling(mgctl, unit, per_kw):
    mgctl.config.write_text(CONFIG.format(unit=unit))
    pv_kw, prices = np.maximum(6 - np.abs(np.arange(48) - 25) / 2, 0), 0.1 + np.arange(24) / 100
    rows = (f"2024-05-01 {index // 2:02}:{index % 2 * 30:02},{kw * per_kw}\n" for index, kw in enumerate(pv_kw))
    (mgctl.folder / "pv.csv").write_text("time,pv\n" + "".join(rows))
    rows = (f"2024-05-01 {hour:02}:00,{price:.2f}\n" for hour, price in enumerate(prices))
    (mgctl.folder / "spot.csv").write_text("time,price\n" + "".join(rows))

    for command in ("plan", "run --once"):
        plan = mgctl.json(f"{command} --at 2024-05-01")
        planned_kw = np.array(plan["assets"]["home/roof"]["power_kw"])
        assert planned_kw.sum() / 4 == pytest.approx(pv_kw.sum() / 2)
        assert plan["steps"][planned_kw.round(4).argmax()] == "2024-05-01T12:30:00Z"
        assert plan["cost"] == pytest.approx(-pv_kw @ prices.repeat(2) / 2)
