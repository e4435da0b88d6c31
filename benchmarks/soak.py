"""Run real cycles on a fake clock with seeded faults, and print a Markdown table. Exits with 1 on failure. Linux."""

import argparse
import logging
import math
import os
import random
import resource
import sqlite3
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from mgcontroller.assets.overrides import Override
from mgcontroller.config.load import load_config
from mgcontroller.control import bookkeeper
from mgcontroller.control.cycle import Cycle
from mgcontroller.control.state import record_reading
from mgcontroller.dispatch import planner
from mgcontroller.dispatch.check import find_breaches
from mgcontroller.dispatch.plan import Plan
from mgcontroller.dispatch.settings import SolverName
from mgcontroller.dispatch.solvers import create_solver
from mgcontroller.dispatch.solvers.base import Effort, Solution, SolverError
from mgcontroller.errors import ControllerError
from mgcontroller.modelling.program import Program
from mgcontroller.store import database
from mgcontroller.store.overrides import save_override
from mgcontroller.store.runs import read_setpoints
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, format_utc

SITE = """
timezone = "Europe/Berlin"
[control]
step = "15min"
horizon = "6h"
solver = "highs"
time_limit = "1s"
[series.load]
file = "data.csv"
column = "load"
available = "measured"
[series.pv]
file = "data.csv"
column = "pv"
[sites.farm.grid]
import_price = { default = 0.35, bands = [{ from = "00:00", to = "06:00", value = 0.10 }] }
export_price = 0.05
import_limit_kw = 35
export_limit_kw = 20
[sites.farm.loads.house]
power_kw = "load"
[sites.farm.renewables.pv]
available_kw = "pv"
[sites.farm.generators.diesel]
max_kw = 20
energy_cost = 0.5
[sites.farm.batteries.main]
capacity_kwh = 100
charge_kw = 25
discharge_kw = 25
min_soc = 0.1
wear_cost = 0.01
"""
START, STEP_SECONDS, BATTERY = 1_709_251_200, 900, "farm/main"
MOST_MEMORY_MB, MOST_MEMORY_GROWTH_MB, MOST_SLOWDOWN = 250, 15, 1.5
# Shorter than a real cycle's wait, so that locks cost little real time.
LOCK_WAIT_SECONDS = 0.1
# Each fault's chance per cycle, and the most cycles it lasts.
FAULTS = {
    "first solver fails": (0.01, 1),
    "both solvers fail": (0.004, 30),
    "solvers return garbage": (0.006, 1),
    "solver hangs": (0.002, 1),
    "file missing": (0.003, 24),
    "file broken": (0.003, 8),
    "file stale": (0.001, 300),
    "bad reading": (0.01, 1),
    "database locked briefly": (0.005, 1),
    "database locked past the timeout": (0.003, 1),
    "clock jumps forward": (0.002, 1),
    "clock jumps back": (0.002, 1),
    "restart": (0.004, 1),
    "override": (0.01, 1),
}


class FaultySolver:
    remembers = True

    def __init__(self, name: SolverName, active: set[str]) -> None:
        self.name, self._real, self._active = name, create_solver(name), active

    def forget(self) -> None:
        self._real.forget()

    def solve(self, program: Program, seconds: float, effort: Effort) -> Solution:
        failing = {"both solvers fail"} | ({"first solver fails", "solver hangs"} if self.name == "highs" else set())
        if self._active & failing:
            raise SolverError("injected failure")
        solution = self._real.solve(program, seconds, effort)
        if "solvers return garbage" in self._active:
            return replace(solution, values=solution.values[::-1] * 3 + (np.nan if self.name == "cbc" else 1))
        return solution


class Soak:
    def __init__(self, folder: Path, seed: int, active: set[str]) -> None:
        self.folder, self.random, self.now = folder, random.Random(seed), START
        self.active = active
        self.injected: Counter[str] = Counter()
        self.rungs: Counter[str] = Counter()
        self.missed: list[str] = []
        self.breaches: list[str] = []
        self.unstored = 0
        self.plan: Plan | None = None
        self._ends: dict[str, int] = {}
        self._file_state: object = None
        (folder / "mgctl.toml").write_text(SITE)
        (folder / "hang").write_text("#!/bin/sh\nexec sleep 600\n")
        (folder / "hang").chmod(0o755)
        self._renew_file()
        self._start()

    def step(self, number: int) -> float:
        """Inject this step's faults, run its cycle and check it. Return the cycle's CPU seconds in this process."""
        for fault, (chance, longest) in FAULTS.items():
            if number and self.random.random() < chance:
                self._ends[fault] = number + self.random.randint(1, longest)
                self.injected[fault] += 1
        self.active.clear()
        self.active.update(fault for fault, end in self._ends.items() if number < end)
        self._disturb()
        if "clock jumps back" in self.active:
            self._run_and_check(max(self.now - self.random.randint(1, 12) * STEP_SECONDS, START))
        hanging = {"MGCTL_CBC": str(self.folder / "hang")} if "solver hangs" in self.active else {}
        with patch.dict(os.environ, hanging):
            began = time.process_time()
            self._run_and_check(self.now)
        self.now += STEP_SECONDS
        return time.process_time() - began

    def stored_bytes(self) -> int:
        with self.cycle.db.reading() as connection:
            pages, free, size = (
                connection.exec_driver_sql(f"PRAGMA {name}").scalar_one()
                for name in ("page_count", "freelist_count", "page_size")
            )
        return (pages - free) * size

    def _start(self) -> None:
        config = load_config(self.folder / "mgctl.toml")
        self.cycle = Cycle(config, database.Database(config.database_location), simulate=True)

    def _disturb(self) -> None:
        if "clock jumps forward" in self.active:
            self.now += self.random.randint(1, 48) * STEP_SECONDS
        if "restart" in self.active:
            self.cycle.db.close()
            self._start()
        self._renew_file()
        if "bad reading" in self.active:
            energy_kwh, age_seconds = self.random.choice([-40, 0, 3, 100, 6553.5]), self.random.choice([0, 7200])
            record_reading(
                self.cycle.config, self.cycle.db, BATTERY, self.now - age_seconds, {"energy_kwh": energy_kwh}
            )
        if "override" in self.active:
            span = self.now, self.now + self.random.randint(1, 6) * HOUR_SECONDS
            orders = [
                Override(BATTERY, "hold", *span),
                Override(BATTERY, "force", *span, power_kw=self.random.uniform(-25, 25)),
                Override(BATTERY, "reserve", *span, soc=0.8),
                Override("farm/grid", "out", *span),
                Override("farm/diesel", "out", *span),
            ]
            with self.cycle.db.writing() as connection:
                save_override(connection, self.random.choice(orders), self.now)

    def _renew_file(self) -> None:
        """Each day's export holds yesterday, today and tomorrow, with PV revised and a few wild load values."""
        path, day = self.folder / "data.csv", self.now // DAY_SECONDS
        state = min(self.active & {"file missing", "file broken"}, default=day)
        if state == self._file_state or "file stale" in self.active:
            return
        self._file_state = state
        if state == "file missing":
            path.unlink()
        elif state == "file broken":
            path.write_bytes(self.random.choice([b"", b"time,load,pv\n2024-", self.random.randbytes(500)]))
        else:
            lines, clearness = ["time,load,pv"], random.Random(day).uniform(0.2, 1)
            for start in range((day - 1) * DAY_SECONDS, (day + 2) * DAY_SECONDS, STEP_SECONDS):
                noise, sun = random.Random(start), -math.cos(2 * math.pi * start / DAY_SECONDS)
                load_kw = noise.choice([0, 5000]) if noise.random() < 0.002 else 28 + 10 * sun + noise.uniform(-8, 8)
                lines.append(f"{format_utc(start)},{load_kw:.2f},{max(70 * clearness * sun, 0):.2f}")
            path.write_text("\n".join(lines) + "\n")

    @contextmanager
    def _locked(self) -> Iterator[None]:
        is_long = "database locked past the timeout" in self.active
        if not is_long and "database locked briefly" not in self.active:
            yield
            return
        with closing(sqlite3.connect(self.cycle.config.database_location, check_same_thread=False)) as other:
            other.execute("BEGIN IMMEDIATE")
            release = threading.Timer(HOUR_SECONDS if is_long else LOCK_WAIT_SECONDS / 2, other.rollback)
            release.start()
            try:
                yield
            finally:
                release.cancel()
                release.join()

    def _run_and_check(self, now: int) -> None:
        self.plan, when = None, f"{format_utc(now)} {sorted(self.active)}"
        try:
            issued = self._issue(now)
        except Exception as error:
            self.missed.append(f"{when}: {error!r}")
            return
        if issued.keys() != self.cycle.config.network.assets.keys():
            self.missed.append(f"{when}: setpoints only for {list(issued)}")
        elif self.plan is not None:
            self.rungs.update(rung.rung for rung in self.plan.rungs)
            self.breaches += [f"{when}: {breach}" for breach in find_breaches(self.plan.problem, self.plan.schedules)]
            if issued != {one.asset: one.power_kw for one in self.plan.setpoints()}:
                self.breaches.append(f"{when}: the issued setpoints are not those that were checked")

    def _issue(self, now: int) -> dict[str, float]:
        """Return each asset's power as stored, or as logged where a lock kept it from being stored."""
        logged: list[Plan] = []
        try:
            with self._locked(), patch.object(bookkeeper, "log_unstored", lambda _, plan: logged.append(plan)):
                run = self.cycle.run(now).run
        except ControllerError:
            if not logged or not any("locked" in fault for fault in self.active):
                raise
            self.unstored += 1
            return {one.asset: one.power_kw for one in logged[0].setpoints()}
        with self.cycle.db.reading() as connection:
            return {one.asset: one.power_kw for one in read_setpoints(connection, now, now + 1) if one.run_id == run.id}


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def run_soak(folder: Path, cycles: int, seed: int) -> bool:
    real_plan, began = planner.Planner.plan, time.monotonic()

    def watched_plan(*arguments: Any, **options: Any) -> Plan:
        soak.plan = real_plan(*arguments, **options)
        return soak.plan

    with (
        patch.object(bookkeeper, "_LONGEST_LOCK_WAIT_SECONDS", LOCK_WAIT_SECONDS),
        patch.object(planner.Planner, "plan", watched_plan),
    ):
        active: set[str] = set()
        with patch.object(planner, "create_solver", lambda name: FaultySolver(name, active)):
            soak = Soak(folder, seed, active)
            samples = [(soak.step(number), resident_mb(), soak.now, soak.stored_bytes()) for number in range(cycles)]
    soak.cycle.db.close()

    # The first quarter is warm-up: imports, and caches that fill.
    quarter = cycles // 4
    second, last = samples[quarter : 2 * quarter], samples[-quarter:]
    early_ms, late_ms = (1000 * statistics.median(sample[0] for sample in part) for part in (second, last))
    early_mb, late_mb = (statistics.median(sample[1] for sample in part) for part in (second, last))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    first_rate, last_rate = (
        (part[-1][3] - part[0][3]) / (part[-1][2] - part[0][2]) * DAY_SECONDS for part in (samples[:quarter], last)
    )
    days, seconds = (soak.now - START) / DAY_SECONDS, time.monotonic() - began
    rows = [
        ("Cycles", f"{cycles:,} over {days:.0f} days, in {seconds:.0f} s (seed {seed})", True),
        ("Cycles without a setpoint", len(soak.missed), not soak.missed),
        ("Limits broken", len(soak.breaches), not soak.breaches),
        ("Cycles logged but not stored, under a lock", soak.unstored, True),
        ("Peak memory", f"{peak_mb:.0f} MB", peak_mb < MOST_MEMORY_MB),
        (
            "Median memory, second and last quarter",
            f"{early_mb:.0f} MB, {late_mb:.0f} MB",
            late_mb - early_mb < MOST_MEMORY_GROWTH_MB,
        ),
        (
            "Median CPU time of a cycle, second and last quarter",
            f"{early_ms:.0f} ms, {late_ms:.0f} ms",
            late_ms < MOST_SLOWDOWN * early_ms,
        ),
        ("Bytes stored per day, first and last quarter", f"{first_rate:,.0f}; {last_rate:,.0f}", True),
        ("Plans by rung", ", ".join(f"{rung} {count:,}" for rung, count in soak.rungs.most_common()), True),
        ("Faults injected", ", ".join(f"{fault} {soak.injected[fault]}" for fault in FAULTS), True),
    ]
    print("| Measure | Result |\n|---|---|")
    for label, value, is_good in rows:
        print(f"| {label} | {value}{'' if is_good else ' **FAILED**'} |")
    for problem in soak.missed[:10] + soak.breaches[:10]:
        print(problem, file=sys.stderr)
    return all(is_good for *_, is_good in rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.cycles < 8:
        parser.error("--cycles must be at least 8")
    logging.getLogger("mgcontroller").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory(prefix="mgctl-soak-") as folder:
        return 0 if run_soak(Path(folder), options.cycles, options.seed) else 1


if __name__ == "__main__":
    sys.exit(main())
