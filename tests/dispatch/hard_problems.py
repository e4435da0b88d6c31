"""Seeded problems with too many decisions to branch on at once, yet small enough to solve exactly."""

import numpy as np

from tests.dispatch.builders import battery, home, make_problem

LOSSY = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}


def _day(dice, steps):
    """Return a load near 1, and a sun up to 1, over one day."""
    clock = np.arange(steps) / steps
    load = 1 + 0.3 * np.sin(2 * np.pi * (clock - 0.4)) + dice.uniform(-0.15, 0.15, steps)
    return load, np.maximum(np.sin(2 * np.pi * (clock - 0.25)), 0) * dice.uniform(0.6, 1, steps)


def island(seed, generators=2, steps=16, **keys):
    dice = np.random.default_rng(seed)
    load, sun = _day(dice, steps)
    sizes_kw = dice.choice([50, 80, 120], generators).tolist()
    generators = {
        f"engine{number}": {"max_kw": kw, "min_kw": 0.3 * kw, "energy_cost": float(dice.uniform(0.24, 0.3))}
        | {"running_cost": 0.03 * kw, "start_cost": 0.05 * kw, "min_up": f"{dice.integers(1, 4)}h"}
        | keys
        for number, kw in enumerate(sizes_kw)
    }
    store = battery(1.2 * sum(sizes_kw), 0.4 * sum(sizes_kw), 0.5, final_soc=[0.5, "free"][seed % 2], **LOSSY)
    sites = home("load", generators=generators, renewables={"pv": {"available_kw": "pv"}}, batteries={"store": store})
    return make_problem(sites, series={"load": load * 0.45 * sum(sizes_kw), "pv": sun * 0.5 * sum(sizes_kw)})


def negative_day(seed, steps=24):
    dice = np.random.default_rng(seed)
    load, sun = _day(dice, steps)
    grid = {"import_price": {"series": "spot", "add": 0.06}, "export_price": "spot"}
    store = battery(100, 100, 0.5, final_soc=0.5, **LOSSY)
    sites = home("load", grid, renewables={"pv": {"available_kw": "pv"}}, batteries={"store": store})
    series = {"load": 45 * load, "pv": 90 * sun, "spot": dice.uniform(-0.25, -0.15, steps)}
    return make_problem(sites, series=series, step_minutes=15)


def depot(seed, vehicles=6, limit_kw=30, least_kw=4.1):
    dice = np.random.default_rng(seed)
    cars = {
        f"van{number}": {"capacity_kwh": 60, "charge_kw": 11, "min_charge_kw": least_kw, "trip_kwh": 20}
        | {
            "initial_soc": float(dice.uniform(0.4, 0.7)),
            "plugged_in": [{"from": "00:00", "to": f"{8 + number % 4}:00".zfill(5)}],
        }
        for number in range(vehicles)
    }
    jobs = {
        f"job{number}": {"power_kw": int(dice.integers(3, 12)), "run_time": "3h", "interruptible": bool(number % 2)}
        | {"window": {"from": "01:00", "to": "12:00"}}
        for number in range(3)
    }
    sites = home("load", {"import_price": "price", "import_limit_kw": limit_kw}, vehicles=cars, jobs=jobs)
    return make_problem(sites, series={"load": dice.uniform(1, 3, 12), "price": dice.uniform(0.1, 0.3, 12)})
