import pytest

CONFIG = """
[control]
step = "6h"
horizon = "24h"
[series.pv]
file = "pv.csv"
available = "measured"
[sites.home.loads.house]
power_kw = 1
[sites.home.renewables.roof]
available_kw = { series = "pv", scale = 2 }
[sites.home.grid]
import_price = 0.3
export_limit_kw = 0
"""


def write_meter(mgctl, noons_kw):
    rows = (
        f"2024-05-{day:02} {hour:02}:00,{noon_kw / 2 * (hour == 12)}\n"
        for day, noon_kw in enumerate(noons_kw, 1)
        for hour in (0, 6, 12, 18)
    )
    (mgctl.folder / "pv.csv").write_text("time,kw\n" + "".join(rows))


def potential_kw(plan):
    (roof,) = (own for address, own in plan["assets"].items() if address.endswith("roof"))
    return roof["power_kw"][0] + roof["curtailed_kw"][0]


@pytest.mark.parametrize(
    ("metered_kw", "least_kw", "most_kw"),
    [(1, 4.99, 5.01), (0.2, 0, 1.5), (3, 2.5, 4)],
    ids=["held at the cap", "cloudy", "true potential"],
)
def test_curtailed_output_is_not_learnt_as_tomorrows_pv(mgctl, metered_kw, least_kw, most_kw):
    mgctl.config.write_text(CONFIG)
    noons_kw = [5, 5, 5]
    for day in range(4, 9):
        write_meter(mgctl, noons_kw)
        mgctl(f"run --once --at 2024-05-{day:02}T12:00")
        noons_kw.append(metered_kw)
    write_meter(mgctl, noons_kw)
    for command in ("plan", "run --once"):
        assert least_kw <= potential_kw(mgctl.json(f"{command} --at 2024-05-09T12:00")) <= most_kw
    assert least_kw <= 2 * mgctl.json("forecast --at 2024-05-09T12:00")["series"]["pv"]["values"][0] <= most_kw
