"""Hard problems made from the depot's year. Each is a folder: `mgctl.toml`, and `expected.toml` with its `command`."""

import random
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit

from benchmarks.speed import depot

Table = dict[str, Any]

_START = "2024-05-06T00:00Z"
_ENGINES_KW = (500, 500, 350, 250, 800, 800, 350, 250, 150, 150)
_RESERVE = {"largest_unit": True, "load_share": 0.1, "renewable_share": 0.25}
# Shares of the rating and of the fuel at that rating. Like many makers' tables, it bends both ways.
_FUEL_SHARES = ((0.25, 0.33), (0.5, 0.555), (0.75, 0.77), (1.0, 1.0))
_GRID = {"import_price": {"series": "spot", "add": depot.IMPORT_MARKUP}, "export_price": "spot"}


def write_all(folder: Path, data_file: Path) -> None:
    year = pd.read_csv(data_file, index_col="time", parse_dates=True)
    days = year.loc[_START:].iloc[: 2 * depot.STEPS_A_DAY]
    plan = ["plan", "--at", _START]

    def write(name: str, data: pd.DataFrame, command: list[str], sites: Table, control: Table, **top: Table) -> None:
        (own := folder / name).mkdir()
        data.to_csv(own / "data.csv", date_format="%Y-%m-%dT%H:%MZ")
        known = "measured" if command[0] == "backtest" else "always"
        series = {column: {"file": "data.csv", "column": column, "available": known} for column in data}
        (own / "mgctl.toml").write_text(tomlkit.dumps({"control": control, "series": series, "sites": sites} | top))
        (own / "expected.toml").write_text(tomlkit.dumps({"command": command}))

    for count, horizon in ((4, "24h"), (10, "48h")):
        total_kw = sum(_ENGINES_KW[:count])
        engines = {
            f"g{at}": _engine(kw, 0.24 + 0.002 * at, at < count / 2) for at, kw in enumerate(_ENGINES_KW[:count])
        }
        data = pd.DataFrame({"load": 0.35 + 0.3 * days.load / days.load.max(), "pv": 0.6 * days.pv / days.pv.max()})
        site = _site(0.4 * total_kw, generators=engines)
        write(f"hard-island-{count}", data * total_kw, plan, {"s": site}, {"horizon": horizon})
        if count == 4:
            site |= {
                "generators": {key: _with_curve(one) for key, one in engines.items()},
                "spinning_reserve": _RESERVE,
            }
            write("hard-island-reserve", data * total_kw, plan, {"s": site}, {"horizon": horizon})

    fine = days.resample("5min").ffill().assign(spot=lambda own: -0.12 - own.spot.abs())
    write("hard-negative-day", fine, plan, {"s": _site(200, _grid(200))}, {"step": "5min", "horizon": "24h"})
    for count in (50, 500):
        vehicles = {f"v{number}": _vehicle(random.Random(number)) for number in range(count)}
        write(f"hard-depot-{count}", days, plan, {"s": _site(200, _grid(5 * count), vehicles=vehicles)}, {})
    jobs = {f"j{number}": _job(random.Random(number), bool(number % 2)) for number in range(20)}
    write("hard-jobs", days, plan, {"s": _site(100, _grid(150), jobs=jobs)}, {})

    ring = depot.Case(str(data_file), depot.NEGATIVE, 0, sites=10).table()
    sites = {f"s{at}": _site(200, _grid(200), suffix=str(at)) for at in range(10)}
    link = {"capacity_kw": depot.LINK_KW, "loss": depot.LINK_LOSS}
    links = {f"k{at}": {"from": f"s{at}", "to": f"s{(at + 1) % 10}"} | link for at in range(10)}
    write("hard-ring", ring, ["plan", "--at", depot.NEGATIVE], sites, {}, links=links)

    winter = year.loc[:"2024-02-10", ["load", "pv"]].resample("1h").mean().assign(load=lambda own: own.load + 15)
    diesel = {"max_kw": 120, "min_kw": 30, "energy_cost": 0.27, "running_cost": 5, "start_cost": 4}
    site = _site(250, generators={"diesel": diesel})
    del site["batteries"]["b"]["final_soc"]
    backtest = ["backtest", "--from", "2024-02-01", "--to", "2024-02-08", "--solver", "highs", "--policy", "mpc"]
    write("loop-island-winter", winter, backtest, {"s": site}, {"step": "1h", "horizon": "24h"})

    offers = {"s/pv": {"capex": 900 * year.pv.max()}, "s/b": {"capex": 250, "power": {"capex": 150}}}
    sizing = {"years": 15, "discount_rate": 0.05, "assets": offers}
    site = _site(200, _grid(200) | {"demand_charge": 12})
    write("size-year", year, ["size", "--from", "2024-01-01", "--to", "2024-12-30"], {"s": site}, {}, sizing=sizing)


def _grid(limit_kw: float) -> Table:
    return _GRID | {"import_limit_kw": limit_kw, "export_limit_kw": limit_kw}


def _site(battery_kwh: float, grid: Table | None = None, suffix: str = "", **tables: Table) -> Table:
    battery = {"capacity_kwh": battery_kwh, "charge_kw": battery_kwh / 2, "discharge_kw": battery_kwh / 2}
    return {
        "loads": {"l": {"power_kw": f"load{suffix}"}},
        "renewables": {"pv": {"available_kw": f"pv{suffix}"}},
        "batteries": {"b": battery | {"initial_soc": depot.SOC, "final_soc": depot.SOC}},
    } | (tables | {"grid": grid} if grid else tables)


def _engine(max_kw: float, energy_cost: float, is_on: bool) -> Table:
    shares = {"min_kw": 0.3, "running_cost": 0.03, "start_cost": 0.05, "initial_kw": 0.6 * is_on}
    fixed = {"max_kw": max_kw, "energy_cost": energy_cost + 5 / max_kw, "min_up": "1h", "min_down": "30min"}
    return fixed | {key: share * max_kw for key, share in shares.items()}


def _with_curve(engine: Table) -> Table:
    kept = {key: value for key, value in engine.items() if key not in ("energy_cost", "running_cost")}
    litres = engine["max_kw"] * engine["energy_cost"] + engine["running_cost"]
    return kept | {
        "fuel_curve": [[kw * engine["max_kw"], fuel * litres] for kw, fuel in _FUEL_SHARES],
        "fuel_price": 1.0,
    }


def _hours(dice: random.Random, opens: tuple[int, int], closes: tuple[int, int]) -> Table:
    times = (f"{dice.randint(*hours):02}:{15 * dice.randint(0, 3):02}" for hours in (opens, closes))
    return dict(zip(("from", "to"), times, strict=True))


def _vehicle(dice: random.Random) -> Table:
    own = {"capacity_kwh": dice.choice([60, 75, 90]), "trip_kwh": dice.randint(15, 45)}
    stay = {"initial_soc": dice.uniform(0.55, 0.7), "plugged_in": [_hours(dice, (16, 19), (5, 7))]}
    return own | stay | {"charge_kw": 11, "min_charge_kw": 4.1}


def _job(dice: random.Random, is_interruptible: bool) -> Table:
    own = {"power_kw": dice.randint(5, 28), "run_time": f"{15 * dice.randint(4, 16)}min"}
    return own | {"interruptible": is_interruptible, "window": _hours(dice, (5, 9), (16, 22))}
