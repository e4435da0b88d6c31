"""Time `status` and `history` on years of 15-minute history. Exits with 1 if a command takes a second or more."""

import argparse
import logging
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from sqlalchemy import column, insert, select, table

from mgcontroller.config.load import load_config
from mgcontroller.config.schema import Config
from mgcontroller.control.cycle import Cycle
from mgcontroller.store import tables
from mgcontroller.store.database import Database
from mgcontroller.store.series import write_measurements
from mgcontroller.timeline import DAY_SECONDS, format_utc

SITE = """
[control]
step = "15min"
horizon = "{horizon}"
solver = "highs"
[series.load]
available = "measured"
[sites.farm.grid]
import_price = {{ default = 0.35, bands = [{{ from = "00:00", to = "06:00", value = 0.10 }}] }}
[sites.farm.loads.house]
power_kw = "load"
[sites.farm.renewables.pv]
available_kw = 5
[sites.farm.generators.diesel]
max_kw = 20
energy_cost = 0.5
[sites.farm.batteries.main]
capacity_kwh = 100
charge_kw = 25
discharge_kw = 25
"""


def build(folder: Path, days: int, now: int, horizon: str = "24h") -> Config:
    """Run one real cycle `days` before `now`, and copy its rows to every later step before `now`'s."""
    (folder / "mgctl.toml").write_text(SITE.format(horizon=horizon))
    config = load_config(folder / "mgctl.toml")
    past = config.span(now - days * DAY_SECONDS, config.step_start(now))
    with Database(config.database_location) as db:
        Cycle(config, db).run(past.start)
        with db.writing() as connection:
            write_measurements(connection, "load", past, 30 + 10 * np.sin(2 * np.pi * past.starts / DAY_SECONDS))
            connection.exec_driver_sql("CREATE TEMPORARY TABLE later AS SELECT 0 AS number WHERE 0")
            connection.exec_driver_sql("INSERT INTO later VALUES (?)", [(number,) for number in range(1, past.count)])
            later = table("later", column("number"))
            shifts = dict.fromkeys(["id", "run_id"], 1) | dict.fromkeys(["start", "issued_at", "at"], past.step_seconds)
            for target, kept_seconds in [
                (tables.runs, None),
                (tables.setpoints, None),
                (tables.plans, config.retention.plans_seconds),
                (tables.states, config.retention.estimates_seconds),
            ]:
                first = past.count - kept_seconds // past.step_seconds if kept_seconds else 0
                cells = [one + later.c.number * shifts[one.name] if one.name in shifts else one for one in target.c]
                copies = select(*cells).select_from(later.join(target, later.c.number >= first))
                connection.execute(insert(target).from_select(list(target.c), copies))
            done = select(*(tables.setpoints.c[one.name] for one in tables.outcomes.c))
            connection.execute(insert(tables.outcomes).from_select(list(tables.outcomes.c), done))
    return config


def time_command(config: Config, arguments: list[str], repeats: int) -> tuple[float, float]:
    """Return the median wall and CPU seconds of the whole process."""
    command, walls, cpus = [sys.executable, "-m", "mgcontroller", "-c", str(config.path), *arguments], [], []
    for _ in range(repeats):
        began, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        walls.append(time.perf_counter() - began)
        cpus.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used)
    return statistics.median(walls), statistics.median(cpus)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=float, default=5)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--exports", action="store_true", help="also time a full export, which has no target")
    options = parser.parse_args()
    logging.getLogger("mgcontroller").setLevel(logging.ERROR)
    now, days = int(time.time()), round(options.years * 365.25)
    middle = now - days // 2 * DAY_SECONDS
    one_day = ["--from", format_utc(middle), "--to", format_utc(middle + DAY_SECONDS)]
    commands = {
        "`status`": ["status", "--at", format_utc(now)],
        "`history`": ["history"],
        "`history --json`, one day in the middle": ["history", "--json", *one_day],
        "`history --csv`, one day in the middle": ["history", "--csv", *one_day],
    }
    with tempfile.TemporaryDirectory(prefix="mgctl-history-") as folder:
        config = build(Path(folder), days, now)
        with Database(config.database_location) as db:
            Cycle(config, db).run(now)
        print(f"{days} days, {Path(config.database_location).stat().st_size / 1e6:.0f} MB\n")
        print("| Command | Wall s | CPU s |\n|---|---:|---:|")
        timings = {label: time_command(config, arguments, options.repeats) for label, arguments in commands.items()}
        is_slow = any(wall_seconds >= 1 for wall_seconds, _ in timings.values())
        for flag in ("--json", "--csv") if options.exports else ():
            timings[f"`history {flag}`, everything"] = time_command(config, ["history", flag], 1)
        for label, (wall_seconds, cpu_seconds) in timings.items():
            print(f"| {label} | {wall_seconds:.2f} | {cpu_seconds:.2f} |")
    return int(is_slow)


if __name__ == "__main__":
    sys.exit(main())
