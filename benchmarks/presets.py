"""A home's simulated week on each preset: its writes a day, and its cost against ideal tracking. Prints Markdown.

    python -m benchmarks.presets [--days 7] [--every 30] [MODEL ...]

The real controller, fast loop and driver command an inverter from tests/drivers/inverters.py on a clock that jumps.
Load and PV change every minute, half a pass before the controller looks. Ideal tracking is the simulated plant, which
meets each minute at once.
"""

import argparse
import logging
import tempfile
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from mgcontroller.assets.problem import Problem
from mgcontroller.config.load import parse_config
from mgcontroller.config.schema import Config
from mgcontroller.control.controller import Controller
from mgcontroller.daemon.fast_loop.orders import Orders
from mgcontroller.plant.settlement import settle_step
from mgcontroller.starter.synthetic import household_kw, solar_kw, spot_per_mwh
from mgcontroller.timeline import DAY_SECONDS, Floats, Timeline
from tests.daemon.rig import START, Rig
from tests.drivers.inverters import PRESETS

HISTORY_DAYS, STEP_MINUTES, BATTERY, EXPORT_PRICE, WEAR_COST = 14, 15, "home/main", 0.07, 0.02
SITE = f"""
[control]
horizon = "24h"
solver = "highs"
[series.load]
available = "measured"
[series.pv]
available = "measured"
[series.price]
[sites.home.grid]
import_price = "price"
export_price = {EXPORT_PRICE}
[sites.home.loads.house]
power_kw = "load"
[sites.home.renewables.roof]
available_kw = "pv"
[sites.home.batteries.main]
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
min_soc = 0.1
wear_cost = {WEAR_COST}
"""


@dataclass(frozen=True)
class Week:
    """Values by the minute. It is also the controller's source of series."""

    minutes: Timeline
    values: dict[str, Floats]

    @classmethod
    def made_up(cls, days: int, seed: int) -> "Week":
        """The PV is too small to fill the battery every day, so it is also charged from the grid, and held."""
        count, random = (HISTORY_DAYS + days + 2) * 1440, np.random.default_rng(seed)
        minutes = Timeline(START - HISTORY_DAYS * DAY_SECONDS, 60, count, ZoneInfo("UTC"))
        usual_kw = household_kw(minutes, 0.45)
        load_kw = usual_kw * (1 + 0.1 * random.normal(size=count)) + 0.12 * (np.arange(count) % 45 < 15)
        for first in np.flatnonzero(random.random(count) < usual_kw / 45):
            load_kw[first : first + random.integers(2, 25)] += random.choice([0.8, 1.2, 2.0])
        clouds = np.convolve(random.uniform(0.3, 1.5, count), np.ones(4) / 4, "same")
        hourly = spot_per_mwh(replace(minutes, step_seconds=3600, count=count // 60))
        price = np.repeat(0.12 + 1.8 * hourly / 1000, 60)
        return cls(minutes, {"load": load_kw, "pv": solar_kw(minutes, 2.5) * clouds, "price": price})

    def read(self, name: str, timeline: Timeline) -> Floats:
        places = self.index(timeline.starts)[:, None] + np.arange(timeline.step_seconds // 60)
        is_known = (places >= 0) & (places < self.minutes.count)
        return np.where(is_known, self.values[name][np.where(is_known, places, 0)], np.nan).mean(axis=1)

    def index(self, instant: Any) -> Any:
        return (instant - self.minutes.start) // 60

    def cost(self, instant: int, battery_kw: float, seconds: float) -> float:
        load_kw, pv_kw, price = (self.values[name][self.index(instant)] for name in ("load", "pv", "price"))
        grid_kw = load_kw - pv_kw - battery_kw
        return (grid_kw * (price if grid_kw > 0 else EXPORT_PRICE) + WEAR_COST * max(battery_kw, 0)) * seconds / 3600

    def worth(self, gained_kwh: float) -> float:
        return gained_kwh * float(self.values["price"].mean())


def ideal_cost(config: Config, week: Week, days: int) -> float:
    controller, battery, cost, energy_kwh = Controller(config, week), config.network.assets[BATTERY], 0.0, 5.0
    for start in range(START, START + days * DAY_SECONDS, 60):
        states, minute = {BATTERY: {"energy_kwh": energy_kwh}}, Timeline(start, 60, 1, config.timezone)
        if start % (60 * STEP_MINUTES) == 0:
            setpoints = controller.decide(start, states).setpoints()
        series = {name: values[week.index(start)][None] for name, values in week.values.items()}
        step = replace(Problem.from_series(config.network, minute, series, states), tracking=True)
        done = settle_step(step, setpoints)[BATTERY]
        energy_kwh = battery.state_after(done, step.conditions[BATTERY])["energy_kwh"]
        cost += week.cost(start, float(done.power_kw[0]), 60)
    return cost - week.worth(energy_kwh - 5.0)


def preset_row(model: str, week: Week, days: int, every_seconds: int, keys: str) -> tuple[float, str]:
    """Without a model the inverter is left to itself."""
    table = f'[devices.box]\nmodel = "{model}"\nhost = "127.0.0.1"\nwrite = true\nevery = "{every_seconds}s"\n{keys}'
    kind, cost, lowest_soc, counts = PRESETS[model or "sungrow-sh"], 0.0, 1.0, np.zeros((days, 2))
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder), SITE + (table if model else ""), kind) as rig:
        inverter, controller, faults = rig.equipment, Controller(rig.config, week), 0
        inverter.own_floor = inverter.own_floor if model else 0.1
        for now in range(START, START + days * DAY_SECONDS, every_seconds // 2):
            rig.now = now
            inverter.load_w, inverter.pv_w = (round(1000 * week.values[one][week.index(now)]) for one in ("load", "pv"))
            is_new_step = model and now % (60 * STEP_MINUTES) == 0
            if is_new_step:
                plan = controller.decide(now, {BATTERY: {"energy_kwh": 10 * inverter.soc}})
                rig.shared.orders = Orders.of_plan(rig.config, plan, now)
            for worker in rig.workers if is_new_step or now % every_seconds else ():
                worker.read()
                worker.write()
            while rig.shared.counts:
                count = rig.shared.counts.pop()
                counts[(now - START) // DAY_SECONDS] += count.writes, count.refreshes
            while rig.shared.events:
                event = rig.shared.events.pop()
                faults += event.error is not None and event.operation != "advice"
            cost += week.cost(now, inverter.power_w / 1000, every_seconds // 2)
            inverter.advance(every_seconds // 2)
            lowest_soc = min(lowest_soc, inverter.soc)
    writes, refreshes = counts.mean(axis=0)
    figures = f"{writes:.0f} | {counts[:, 0].max():.0f} | {refreshes:.0f} | {lowest_soc:.1%} | {faults}"
    return cost - week.worth(10 * inverter.soc - 5.0), figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=list(PRESETS))
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--every", type=int, default=30, choices=[10, 20, 30, 60], help="seconds between passes")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keys", default="", help="more keys for the device's table")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    days, week = arguments.days, Week.made_up(arguments.days, arguments.seed)
    idle = sum(week.cost(start, 0.0, 60) for start in range(START, START + days * DAY_SECONDS, 60))
    ideal = ideal_cost(parse_config(tomllib.loads(SITE)), week, days)
    print(f"Without a battery {idle:.2f}; with ideal tracking {ideal:.2f}.\n")
    print(
        "| Preset | Cost | Of the ideal saving | Writes a day | Worst day | Refreshes a day | Lowest charge | Faults |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for model in (*arguments.models, ""):
        cost, figures = preset_row(model, week, days, arguments.every, arguments.keys)
        name = f"`{model}`" if model else "Self-consumption, no controller"
        print(f"| {name} | {cost:.2f} | {(idle - cost) / (idle - ideal):.1%} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
