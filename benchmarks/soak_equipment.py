"""Equipment that fails at random, before the real cycle, fast loop and Modbus driver. Prints Markdown.

    python -m benchmarks.soak_equipment [--cycles 5000] [--seed 1] [SITE ...]

It exits with 1 if load was shed for longer than starts take, on a false alarm, or if health was wrongly good.
"""

import argparse
import logging
import random
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from mgcontroller.drivers.simulated import SimulatedFault
from mgcontroller.starter.synthetic import household_kw, solar_kw, write_csv
from mgcontroller.store.overrides import standing_faults
from mgcontroller.timeline import HOUR_SECONDS, Timeline
from tests.daemon.live_site import LiveSite
from tests.daemon.rig import START

STEP_SECONDS, PASS_SECONDS, START_SECONDS, TIMEOUT_SECONDS = 120, 10, 20, 60
# The longest that health may take to name an asset, and that a derating on an island may take to be found.
NOTICE_SECONDS, ISLAND_NOTICE_SECONDS = 180, 30
# The longest that a device whose writes failed is left alone, and so is not known to be mended.
REST_SECONDS = 900
SHARED = """
control = { step = "2min", horizon = "20min", solver = "highs" }
[sites.s.loads.load]
power_kw = "load"
critical_share = 0.3
[sites.s.renewables.pv]
available_kw = "pv"
[sites.s.batteries.bank]
capacity_kwh = 120
charge_kw = 50
discharge_kw = 50
min_soc = 0.1
initial_soc = 0.5
"""
GENERATOR = """
[sites.s.generators.{}]
max_kw = 100
min_kw = 15
energy_cost = {}
running_cost = 3
start_cost = 1
"""
GRID = """
[sites.s.grid]
import_price = "price"
export_price = 0.02
[series.price]
file = "data.csv"
column = "price"
"""
SETS = {"one": 0.25, "two": 0.27, "three": 0.3}
SITES = {
    "island": SHARED + "".join(GENERATOR.format(name, cost) for name, cost in SETS.items()),
    "grid": SHARED + GRID,
}
# Each with the share of its rating that the asset can still give.
SET_FAULTS = [("no_start", 0), ("trip", 0), ("derated", 0.4), ("fault_contact", 0), ("refuses_writes", 1)]
BATTERY_FAULTS = [("derated", 0), ("derated", 0.3), ("refuses_writes", 1)]
FAULTS_AN_HOUR, LONGEST_FAULT_SECONDS = 0.5, 2400
METER_NOISE = 0.005


class Soak:
    def __init__(self, folder: Path, name: str, cycles: int, seed: int) -> None:
        self._dice, self._noise = random.Random(seed), np.random.default_rng(seed)
        timeline = Timeline(START, STEP_SECONDS, cycles + 60, ZoneInfo("UTC"))
        profiles = {
            "load": lambda own: household_kw(own, 60),
            "pv": lambda own: solar_kw(own, 80),
            "price": lambda own: np.where(own.starts % 1200 < 600, 0.1, 0.3),
        }
        write_csv(folder / "data.csv", timeline, profiles)
        self._forecasts = {key: profiles[key](timeline) for key in ("load", "pv")}
        series = "".join(f'[series.{key}]\nfile = "data.csv"\ncolumn = "{key}"\n' for key in self._forecasts)
        truth = SITES[name] + "".join(f"[series.{key}]\n" for key in self._forecasts)
        self._sets = list(SETS) if name == "island" else []
        commands, contacts = [*self._sets, "bank", "load"], [*self._sets, "load"]
        options = {"every": PASS_SECONDS, "start_delay": START_SECONDS, "contacts": contacts, "truth": truth}
        self.site = LiveSite(folder, SITES[name] + series, commands, **options)
        self.site.equipment.distort = self._with_noise
        self._errors = {"load": 0.0, "pv": 0.0}
        self.injected: Counter[str] = Counter()
        self.noticed_seconds: dict[str, list[float]] = defaultdict(list)
        self.shed_kwh = self.late_kwh = self.wrongly_good_seconds = 0.0
        self.false_alarms: list[str] = []
        self._ignored_since: dict[str, float] = {}
        self._noticed: set[tuple[str, int]] = set()
        self._shed_since, self._was_healthy, self._lacked_at = None, True, float(START)
        self._past: list[SimulatedFault] = []

    def make_pass(self) -> None:
        site, now = self.site, self.site.now
        self._change_weather()
        active = self._change_faults()
        told_kw = {name: site.told_kw(name) for name in (*self._sets, "bank")}
        powers_kw = site.make_pass()
        with site.db.reading() as connection:
            named = {one.asset for one in standing_faults(connection)}
        shed_kw = site.plant.values["load"] - powers_kw["load"]
        ignoring = {
            name: one for name, one in active.items() if self._ignores(name, one, told_kw[name], powers_kw[name])
        }
        self._ignored_since = {name: self._ignored_since.get(name, now) for name in ignoring}
        is_late = any(now - since > NOTICE_SECONDS for since in self._ignored_since.values())
        is_shed = shed_kw > 0.02 * site.plant.values["load"]
        is_healthy = site.status.healthy if is_shed or is_late or now % STEP_SECONDS == 0 else None
        self.wrongly_good_seconds += PASS_SECONDS * bool(is_healthy and (is_late or (is_shed and self._was_healthy)))
        self._was_healthy = is_healthy is not False
        self._lacked_at = now if shed_kw > 0.01 else self._lacked_at
        is_due = named or self._was_faulty(None, now) or now <= self._lacked_at + PASS_SECONDS
        if is_healthy is False and not is_due:
            self.false_alarms.append(f"{now - START:.0f} s: {site.status.problems}")
        for name, fault in ignoring.items():
            if fault.asset in named and (name, fault.start) not in self._noticed:
                self._noticed.add((name, fault.start))
                kind = fault.kind if name in self._sets else "deaf or derated battery"
                self.noticed_seconds[kind].append(now - self._ignored_since[name])
        self._count_shedding(shed_kw * is_shed, active, now)

    def finish(self) -> None:
        wrong = (one for one in self.site.faults if not self._was_faulty(one.asset, one.start))
        self.false_alarms += [f"{one.start - START} s: {one.asset} {one.order} ({one.note})" for one in wrong]
        self.site.close()

    def _was_faulty(self, address: str | None, at: float) -> bool:
        own = (one for one in self._past if address in (None, one.asset))
        lasting = ((one, NOTICE_SECONDS + REST_SECONDS * (one.kind == "refuses_writes")) for one in own)
        return any(one.start <= at <= (one.end or 0) + seconds for one, seconds in lasting)

    def _with_noise(self, values: dict[tuple[str, str], float]) -> dict[tuple[str, str], float]:
        factors = {key: self._noise.normal(1, METER_NOISE) for key in values if key[1] == "power_kw"}
        return {key: value * factors.get(key, 1.0) for key, value in values.items()}

    def _change_weather(self) -> None:
        """The load wanders by a tenth, and now and then a cloud takes most of the sun at once."""
        step = int(self.site.now - START) // STEP_SECONDS
        self._errors["load"] = 0.98 * self._errors["load"] + self._noise.normal(0, 0.02)
        if self._dice.random() < 0.03:
            self._errors["pv"] = self._dice.choice([0.0, 0.1, -0.7])
        self.site.plant.values |= {key: own[step] * (1 + self._errors[key]) for key, own in self._forecasts.items()}

    def _change_faults(self) -> dict[str, SimulatedFault]:
        site = self.site
        site.plant.injected = [one for one in site.plant.injected if site.now < one.end]
        for name in (*self._sets, "bank"):
            is_sound = all(one.asset != site.address(name) for one in site.plant.injected)
            if is_sound and self._dice.random() < FAULTS_AN_HOUR * PASS_SECONDS / HOUR_SECONDS:
                kind, share = self._dice.choice(BATTERY_FAULTS if name == "bank" else SET_FAULTS)
                rated_kw = site.config.network.assets[site.address(name)].rated_kw
                site.inject(name, kind, self._dice.randint(60, LONGEST_FAULT_SECONDS), share * rated_kw)
                self._past.append(site.plant.injected[-1])
                self.injected[kind if name in self._sets else f"battery {'deaf' if not share else kind}"] += 1
        return {one.asset.partition("/")[2]: one for one in site.plant.injected}

    def _ignores(self, name: str, fault: SimulatedFault, told_kw: float | None, power_kw: float) -> bool:
        """A battery near either end may hold back, and a refused write shows as such at once."""
        soc = self.site.equipment.true.get((fault.asset, "soc"), 0.5)
        is_short = abs(power_kw) <= fault.power_kw + 1e-6 and abs(told_kw or 0.0) > 1.2 * fault.power_kw + 6
        return fault.kind != "refuses_writes" and 0.16 < soc < 0.89 and is_short

    def _count_shedding(self, shed_kw: float, active: dict[str, SimulatedFault], now: float) -> None:
        """Starts take the time to find the cause, one start, and one time-out for each generator that is faulty."""
        self._shed_since = (self._shed_since or now) if shed_kw else None
        if self._shed_since is None:
            return
        self.shed_kwh += shed_kw * PASS_SECONDS / HOUR_SECONDS
        # One that was mended since it was last found faulty is not known to be sound before its next try.
        with self.site.db.reading() as connection:
            unsound = {*active, *(one.asset.partition("/")[2] for one in standing_faults(connection))}
        sound_kw = 100 * len(set(self._sets) - unsound) + self.site.plant.values["pv"]
        needless_kw = max(shed_kw - max(self.site.plant.values["load"] - sound_kw, 0.0), 0.0)
        tries_seconds = len(active.keys() & self._sets) * (TIMEOUT_SECONDS + 2 * PASS_SECONDS)
        # One that has just been mended must start too.
        latest = max([self._shed_since, *(at for one in self._past for at in (one.start, one.end or 0) if at <= now)])
        if now - latest > ISLAND_NOTICE_SECONDS + START_SECONDS + 3 * PASS_SECONDS + tries_seconds and needless_kw > 1:
            self.late_kwh += needless_kw * PASS_SECONDS / HOUR_SECONDS
            print(f"{now - START:.0f} s: {needless_kw:.1f} kW is still shed", file=sys.stderr)


def run_soak(name: str, cycles: int, seed: int) -> bool:
    with tempfile.TemporaryDirectory(prefix="mgctl-soak-") as folder:
        soak = Soak(Path(folder), name, cycles, seed)
        for _ in range(cycles * STEP_SECONDS // PASS_SECONDS):
            soak.make_pass()
        soak.finish()
    notices = (f"{kind} {np.median(own):.0f} s, {max(own):.0f} s" for kind, own in sorted(soak.noticed_seconds.items()))
    rows = {
        "Faults injected": ", ".join(f"{kind} {count}" for kind, count in sorted(soak.injected.items())),
        "Load shed": f"{soak.shed_kwh:.1f} kWh",
        "Of that, beyond start-up times and beside sound equipment": f"{soak.late_kwh:.1f} kWh",
        "Time until health names the asset: median, longest": "; ".join(notices),
        "False alarms": len(soak.false_alarms),
        "Health good while load was shed or an order ignored": f"{soak.wrongly_good_seconds:.0f} s",
    }
    print(f"| {name}, {cycles:,} cycles, seed {seed} | |\n|---|---|")
    print("\n".join(f"| {label} | {value} |" for label, value in rows.items()), end="\n\n")
    print("\n".join(soak.false_alarms[:20]), file=sys.stderr)
    return not (soak.late_kwh or soak.false_alarms or soak.wrongly_good_seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sites", nargs="*", metavar="SITE", help=f"{' or '.join(SITES)}; absent: both")
    parser.add_argument("--cycles", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.getLogger("mgcontroller").setLevel(logging.CRITICAL)
    results = [run_soak(name, options.cycles, options.seed) for name in options.sites or SITES]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
