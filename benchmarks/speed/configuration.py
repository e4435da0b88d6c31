"""The depot as `mgctl.toml`."""

import json
from pathlib import Path

from benchmarks.speed import depot

_HEAD = 'timezone = "Europe/Zurich"\n[control]\nstep = "15min"\nhorizon = "{minutes}min"\n'


def write_known(folder: Path, data_file: Path, steps: int, sites: int) -> Path:
    """Everything is known in advance, and each battery ends as it began. The columns are those of `Case.table`."""
    text = _HEAD.format(minutes=15 * steps) + _series(data_file, "spot")
    for site in range(sites):
        text += _series(data_file, f"load{site}") + _series(data_file, f"pv{site}")
        text += _site(str(site)) + f"final_soc = {depot.SOC}\n"
    for site in range(sites) if sites > 1 else ():
        text += f'[links.link{site}]\nfrom = "depot{site}"\nto = "depot{(site + 1) % sites}"\n'
        text += f"capacity_kw = {depot.LINK_KW}\nloss = {depot.LINK_LOSS}\n"
    return _written(folder, text)


def write_live(folder: Path, data_file: Path) -> Path:
    """Load and PV must be forecast, and tomorrow's prices appear at 13:00."""
    series = _series(data_file, "spot", "13:00") + "".join(_series(data_file, n, "measured") for n in ("load", "pv"))
    return _written(folder, _HEAD.format(minutes=48 * 60) + series + _site(""))


def _series(data_file: Path, name: str, available: str = "always") -> str:
    file = json.dumps(str(data_file), ensure_ascii=False)
    return f'[series.{name}]\nfile = {file}\ncolumn = "{name}"\navailable = "{available}"\n'


def _site(suffix: str) -> str:
    return f"""
[sites.depot{suffix}.grid]
import_price = {{ series = "spot", add = {depot.IMPORT_MARKUP} }}
export_price = "spot"
import_limit_kw = {depot.GRID_KW}
export_limit_kw = {depot.GRID_KW}
[sites.depot{suffix}.loads.building]
power_kw = "load{suffix}"
[sites.depot{suffix}.renewables.pv]
available_kw = "pv{suffix}"
[sites.depot{suffix}.batteries.store]
capacity_kwh = {depot.CAPACITY_KWH}
charge_kw = {depot.BATTERY_KW}
discharge_kw = {depot.BATTERY_KW}
charge_efficiency = {depot.EFFICIENCY}
discharge_efficiency = {depot.EFFICIENCY}
initial_soc = {depot.SOC}
"""


def _written(folder: Path, text: str) -> Path:
    path = folder / "mgctl.toml"
    path.write_text(text, encoding="utf-8")
    return path
