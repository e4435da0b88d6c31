"""The rows on hard problems: whole `mgctl` commands, beside an earlier release and PyPSA."""

import json
import os
import tempfile
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.speed.hard_cases import write_all
from benchmarks.speed.processes import MeasurementError, peer_python, run
from benchmarks.speed.rows import COST_TOLERANCE, MGCTL, ROWS, Bench, Line, duration

PLANS = ("island-4", "island-10", "negative-day", "depot-50", "jobs", "ring")
MOST_EXCESS = 0.0025
# HiGHS's own default.
PYPSA_GAP = 1e-4


@dataclass(frozen=True)
class Outcome:
    """`seconds` is as the command reports it. The CPU time and memory are the whole process's, with its children."""

    seconds: float
    cpu_seconds: float
    peak_mb: float
    result: dict[str, Any]

    def __str__(self) -> str:
        gap = f", gap {self.result['gap']:.2%}" if self.result.get("gap") is not None else ""
        return f"{duration(self.seconds)} ({self.cpu_seconds:.1f} CPU s); cost {self.result['cost']:,.2f}{gap}"


@cache
def _made_cases(data_file: Path) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    write_all(Path(folder.name), data_file)
    return folder


def _folder(bench: Bench, name: str) -> Path:
    if bench.cases and (bench.cases / name).exists():
        return bench.cases / name
    return Path(_made_cases(bench.data_file).name) / name


@cache
def _outcome(mgctl: Sequence[object], folder: Path) -> Outcome:
    expected, before = tomllib.loads((folder / "expected.toml").read_text()), sum(os.times()[2:4])
    with tempfile.TemporaryDirectory() as scratch:
        options = "-c", folder / "mgctl.toml", "--db", Path(scratch) / "case.db"
        output, peak_mb = run(*mgctl, *options, *expected["command"], "--json", watch_memory="500" in folder.name)
    result = json.loads(output)
    result = result["policies"]["mpc"] if "policies" in result else result
    if mgctl == MGCTL and (result.get("status") == "fallback" or result["unserved_kwh"] > 1e-6):
        raise MeasurementError(f"{folder.name} fell back, or left load unserved")
    seconds = result.get("solve_seconds") or result["seconds_per_step"]
    return Outcome(seconds, sum(os.times()[2:4]) - before, peak_mb, result)


def _beside_release(work: str, name: str, times: int, bench: Bench) -> Line:
    ours = _outcome(MGCTL, _folder(bench, name))
    line = Line(work, str(ours), target=f"{times}× the release")
    if not bench.release:
        return line
    theirs = _outcome((bench.release,), _folder(bench, name))
    excess = (ours.result["cost"] - theirs.result["cost"]) / abs(theirs.result["cost"])
    if "status" in ours.result and ours.result["status"] and excess > MOST_EXCESS:
        raise MeasurementError(f"{name} costs {excess:.2%} more than with the release")
    beside = f"release {theirs} ({theirs.seconds / ours.seconds:.1f}×)"
    return replace(line, beside=beside, met=theirs.seconds >= times * ours.seconds)


def plans(bench: Bench) -> Iterator[Line]:
    for name in PLANS[:1] if bench.quick else PLANS:
        yield _beside_release(f"`hard-{name}`", f"hard-{name}", 5, bench)


def island(bench: Bench) -> Iterator[Line]:
    folder = _folder(bench, "hard-island-4")
    ours, python = _outcome(MGCTL, folder), peer_python(bench.peers_folder, "pypsa")
    gaps = {"its optimum": PYPSA_GAP, "our gap": max(ours.result["gap"], PYPSA_GAP)}
    for label, gap in gaps.items():
        theirs = json.loads(run(python, "-m", "benchmarks.speed.with_pypsa_island", folder, gap)[0].splitlines()[-1])
        if not -gap - COST_TOLERANCE <= ours.result["cost"] / theirs["cost"] - 1 <= MOST_EXCESS:
            raise MeasurementError(f"costs disagree: ours is {ours.result['cost']:.2f}, PyPSA's {theirs['cost']:.2f}")
        pypsa = Outcome(theirs["solve_seconds"], theirs["cpu_seconds"], 0.0, theirs)
        line = Line(f"`hard-island-4`, PyPSA to {label}", str(ours), f"{pypsa} ({pypsa.seconds / ours.seconds:.1f}×)")
        yield replace(line, target="10× PyPSA", met=pypsa.seconds >= 10 * ours.seconds) if gap == PYPSA_GAP else line


def reserve(bench: Bench) -> Iterator[Line]:
    plain, ours = (
        _outcome(MGCTL, Path(_made_cases(bench.data_file).name) / f"hard-island-{name}") for name in ("4", "reserve")
    )
    beside = f"without them {plain} ({ours.seconds / plain.seconds:.1f}×)"
    line = Line("`hard-island-4` with fuel curves and N-1", str(ours), beside)
    yield replace(line, target="twice as long", met=ours.seconds <= 2 * plain.seconds)


def vehicles(bench: Bench) -> Iterator[Line]:
    ours = _outcome(MGCTL, _folder(bench, "hard-depot-500"))
    met = ours.seconds <= 30 and ours.peak_mb <= 1000
    yield Line("`hard-depot-500`", f"{ours}; {ours.peak_mb:.0f} MB", target="30 s and 1 GB", met=met)


def winter(bench: Bench) -> Iterator[Line]:
    yield _beside_release("`loop-island-winter`, a backtest step, HiGHS", "loop-island-winter", 10, bench)


def sizing(bench: Bench) -> Iterator[Line]:
    ours = _outcome(MGCTL, _folder(bench, "size-year"))
    yield Line("Sizing a 15-minute year with a demand charge", str(ours), target="60 s", met=ours.seconds <= 60)


ALL_ROWS = ROWS | {
    "hard": plans,
    "island": island,
    "reserve": reserve,
    "vehicles": vehicles,
    "winter": winter,
    "sizing": sizing,
}
