"""One stored cycle of a fleet of unlinked sites, each with a grid, a load, PV and a battery, over 192 steps.

    python benchmarks/fleet.py DATA.csv --sites 100 1000 --solver cbc

The file needs `time`, `load` and `pv` (kW) and `spot` (per kWh) columns, and at least five weeks of rows. Linux only.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil
import tomlkit

LARGEST_RATIO = 1.3
HISTORY_DAYS, FUTURE_DAYS = 29, 3


@dataclass(frozen=True)
class Fleet:
    """Figures are of the second cycle, as a daemon meets it. The first also takes in files and starts workers."""

    sites: int
    solver: str
    optimal_sites: int
    first_cycle_seconds: float
    cycle_seconds: float
    seconds_per_site: float
    cpu_seconds_per_site: float
    controller_cpu_seconds_per_site: float
    busy_cores: float
    peak_megabytes: float
    stored_bytes: int
    status_seconds: float
    status_cpu_seconds: float


def measure(data: Path, sites: int, solver: str = "cbc", *, own_series: bool = False) -> Fleet:
    """Measure in a fresh process. With `own_series`, each site has a load series of its own to forecast."""
    with tempfile.TemporaryDirectory() as folder:
        now = write_fleet(Path(folder), Path(data), sites, solver, own_series)
        code = f"import fleet; fleet.report({folder!r}, {now})"
        output = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent)
    return Fleet(**json.loads(output))


def write_fleet(folder: Path, data: Path, sites: int, solver: str, own_series: bool) -> int:
    """Write the configuration and the weeks around the file's middle, and return the instant to plan at."""
    with data.open() as file:
        rows = list(csv.DictReader(file))
    times = [datetime.fromisoformat(row["time"]) for row in rows]
    middle = max(times[len(times) // 2], times[0] + timedelta(HISTORY_DAYS))
    rows = [row for row, at in zip(rows, times, strict=True) if -HISTORY_DAYS <= (at - middle).days < FUTURE_DAYS]
    with (folder / "data.csv").open("w") as file:
        writer = csv.DictWriter(file, ["time", "load", "pv", "spot"], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    mean_kw = sum(float(row["load"] or 0) for row in rows) / len(rows)
    loads = [f"load{number}" if own_series else "load" for number in range(sites)]
    measured = {"file": "data.csv", "unit": "kW", "available": "measured"}
    series = {name: measured | {"column": "load"} for name in loads} | {"pv": measured | {"column": "pv"}}
    document = {
        "control": {"solver": solver},
        "series": series | {"spot": {"file": "data.csv", "column": "spot"}},
        "sites": {f"site{number}": site(number, load, mean_kw) for number, load in enumerate(loads)},
    }
    (folder / "mgctl.toml").write_text(tomlkit.dumps(document))
    return int(middle.replace(tzinfo=middle.tzinfo or UTC).timestamp()) // 900 * 900


def site(number: int, load: str, mean_kw: float) -> dict:
    """No two sites are alike, but every hundred have the same mix."""
    load_scale, pv_scale, size = (0.5 + number * prime % 100 / 100 + number * 1e-6 for prime in (37, 53, 71))
    power_kw = 2 * mean_kw * size
    return {
        "grid": {"import_price": {"series": "spot", "add": 0.15}, "export_price": {"series": "spot"}},
        "loads": {"load": {"power_kw": {"series": load, "scale": load_scale}}},
        "renewables": {"pv": {"available_kw": {"series": "pv", "scale": pv_scale}}},
        "batteries": {"battery": {"capacity_kwh": 2 * power_kw, "charge_kw": power_kw, "discharge_kw": power_kw}},
    }


def report(folder: str, now: int) -> None:
    from mgcontroller.config.load import load_config
    from mgcontroller.control.cycle import Cycle
    from mgcontroller.store.database import Database

    config = load_config(Path(folder) / "mgctl.toml")
    sites, marks = len(config.network.sites), []
    with Database(config.database_location) as db:
        cycle = Cycle(config, db)
        for at in (now, now + 900):
            before = _clocks(db)
            run = cycle.run(at).run
            marks.append([after - earlier for after, earlier in zip(_clocks(db), before, strict=True)])
        megabytes = sum(map(_peak_megabytes, _family()))
        optimal = sum(rung["rung"] == "optimum" for rung in cycle.document(run)["rungs"])
    seconds, cpu_seconds, own_seconds, stored_bytes = marks[1]
    began = time.monotonic()
    command = [sys.executable, "-m", "mgcontroller", "status", "--at", datetime.fromtimestamp(at, UTC).isoformat()]
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL).pid, 0)
    if os.waitstatus_to_exitcode(status) == 2:
        sys.exit("`mgctl status` failed")
    per_site = (amount / sites for amount in (seconds, cpu_seconds, own_seconds))
    figures = (marks[0][0], seconds, *per_site, cpu_seconds / seconds, megabytes, stored_bytes)
    status_figures = (time.monotonic() - began, usage.ru_utime + usage.ru_stime)
    print(json.dumps(asdict(Fleet(sites, config.control.solver, optimal, *figures, *status_figures))))


def _family() -> list[psutil.Process]:
    return [psutil.Process(), *psutil.Process().children()]


def _clocks(db) -> tuple[float, float, float, int]:
    with db.reading() as connection:
        pages, size = (connection.exec_driver_sql(f"PRAGMA {key}").scalar() for key in ("page_count", "page_size"))
    return time.monotonic(), sum(sum(one.cpu_times()[:4]) for one in _family()), time.process_time(), pages * size


def _peak_megabytes(process: psutil.Process) -> float:
    return int(Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sites", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--solver", choices=["cbc", "highs"], default="cbc")
    parser.add_argument("--own-series", action="store_true", help="give each site a load series of its own")
    options, fleets = parser.parse_args(), []
    print("| Sites | Optimal | ms a site | CPU ms a site | Of it, controller | Cores | MB | kB a site | status CPU s |")
    print("|---:" * 9 + "|")
    for count in options.sites:
        fleets.append(one := measure(options.data, count, options.solver, own_series=options.own_series))
        times = (one.seconds_per_site, one.cpu_seconds_per_site, one.controller_cpu_seconds_per_site)
        print(
            f"| {count:,} | {one.optimal_sites:,} | {' | '.join(f'{1000 * each:.1f}' for each in times)} "
            f"| {one.busy_cores:.2f} | {one.peak_megabytes:,.0f} | {one.stored_bytes / count / 1000:.1f} "
            f"| {one.status_cpu_seconds:.1f} |",
            flush=True,
        )
    sys.exit(fleets[-1].seconds_per_site > LARGEST_RATIO * fleets[0].seconds_per_site)
