"""Fresh processes to measure in, and the peers' environments."""

import contextlib
import json
import statistics
import subprocess
import sys
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import psutil

from benchmarks.speed.depot import Case

PEERS = {"pypsa": "1.4.0", "emhass": "0.18.7"}
CHECKOUT = Path(__file__).resolve().parents[2]
SAMPLE_SECONDS = 0.02


class MeasurementError(Exception):
    """A process failed, or its answer cannot be trusted."""


@dataclass(frozen=True)
class Result:
    seconds: float
    costs: list[float]
    peak_mb: float


def run(*command: object, watch_memory: bool = False) -> tuple[str, float]:
    """Return the output and, if watched, the highest resident MB of the process together with its children."""
    words = [str(word) for word in command]
    peak_bytes = 0
    with subprocess.Popen(words, cwd=CHECKOUT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        while True:
            try:
                output, errors = process.communicate(timeout=SAMPLE_SECONDS if watch_memory else None)
                break
            except subprocess.TimeoutExpired:
                with contextlib.suppress(psutil.NoSuchProcess):
                    parent = psutil.Process(process.pid)
                    family = [parent, *parent.children(recursive=True)]
                    peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
    if process.returncode:
        last_line = errors.strip().rpartition("\n")[2]
        raise MeasurementError(f"{' '.join(words[1:3])} exited with {process.returncode}: {last_line}")
    return output, peak_bytes / 1e6


def installed_version(python: Path, package: str) -> str | None:
    try:
        return run(python, "-c", f"import importlib.metadata as m; print(m.version({package!r}))")[0].strip()
    except (MeasurementError, FileNotFoundError):
        return None


@cache
def peer_python(peers_folder: Path, peer: str) -> Path:
    """Return the interpreter of the peer's own environment, which is made if it is missing."""
    python = peers_folder / peer / "bin" / "python"
    if installed_version(python, peer) != PEERS[peer]:
        print(f"Installing {peer} {PEERS[peer]} in {peers_folder / peer}", file=sys.stderr)
        run(sys.executable, "-m", "venv", peers_folder / peer)
        run(python, "-m", "pip", "install", "--quiet", f"{peer}=={PEERS[peer]}")
    return python


@cache
def measure(contender: str, case: Case, peers_folder: Path, processes: int = 1) -> Result:
    """Return the medians over the case's repeats in each of some fresh processes."""
    python = peer_python(peers_folder, contender) if contender in PEERS else sys.executable
    command = python, "-m", f"benchmarks.speed.with_{contender}", json.dumps(asdict(case))
    seconds, peaks_mb = [], []
    for _ in range(processes):
        output, peak_mb = run(*command, watch_memory=case.sites > 1)
        answer = json.loads(output.splitlines()[-1])
        seconds += answer["seconds"]
        peaks_mb.append(peak_mb)
    return Result(statistics.median(seconds), answer["costs"], statistics.median(peaks_mb))
