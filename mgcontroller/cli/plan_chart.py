"""A plan at a glance in the terminal: a row of bars for each of price, grid, battery and state of charge."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgcontroller.assets.base import Asset, Role
from mgcontroller.assets.schedule import Schedule
from mgcontroller.charts.figure import is_visible
from mgcontroller.charts.plan import plan_schedules, plan_timeline, state_of_charge_percent
from mgcontroller.cli.chart_columns import column_means, first_steps, glyphs_for, hour_marks
from mgcontroller.cli.output import format_column
from mgcontroller.config.schema import Config
from mgcontroller.timeline import Floats, Instants

_BLOCKS, _ASCII = " ▁▂▃▄▅▆▇█", " _.:-=+*#"
_DIRECTIONS = {
    Role.GRID: ("import", "export"),
    Role.BATTERY: ("discharge", "charge"),
    Role.GENERATOR: ("output", "draw"),
    Role.LINK: ("in", "out"),
    Role.FLEXIBLE: ("feed", "draw"),
}
_FEWEST_COLUMNS = 12


@dataclass(frozen=True)
class _Row:
    """Bars run from `low` to `high`. In a row of power, a blank means that nothing flows."""

    name: str
    what: str
    values: Floats
    low: float
    high: float
    scale: str
    blank_at_zero: bool = False


def chart_lines(document: dict[str, Any], config: Config, width: int, encoding: str) -> Iterator[str]:
    """Yield lines of at most `width` characters. A bar is the mean of the steps that it covers."""
    timeline, schedules = plan_timeline(document, config), plan_schedules(document, config)
    glyphs = glyphs_for(encoding, _BLOCKS, _ASCII)
    sites = {site: list(_site_rows(site, schedules, document, config.currency)) for site in config.network.sites}
    rows = [row for own in sites.values() for row in own]
    if not rows:
        return
    label_width = min(max(len(f"{row.name} {row.what}") for row in rows), max(width // 3, 12))
    room = width - label_width - 3
    scale_width = max(len(row.scale) for row in rows)
    has_scale = room - scale_width >= _FEWEST_COLUMNS
    firsts = first_steps(timeline.count, max(room - scale_width * has_scale, 1))
    for site, own in sites.items():
        if not own:
            continue
        marks = hour_marks(timeline, firsts, width - label_width - 1)
        yield f"{site[:label_width]:<{label_width}} {marks}"[:width].rstrip()
        for row in own:
            label = f"{row.name[: max(label_width - len(row.what) - 1, 0)]} {row.what}".strip()
            yield f"{label:>{label_width}} {_bars(row, firsts, glyphs)}  {row.scale * has_scale}"[:width].rstrip()
        yield ""


def _site_rows(site: str, schedules: dict[Asset, Schedule], document: dict[str, Any], currency: str) -> Iterator[_Row]:
    own = {asset: schedule for asset, schedule in schedules.items() if site in asset.sites}
    tariffs = [document.get("prices", {}).get(asset.address) for asset in own]
    bought = next((tariff["import_price"] for tariff in tariffs if tariff), None)
    prices = np.array(bought or document["marginal_prices"].get(site, []), dtype=float)
    if is_visible(prices):
        low, high = float(np.nanmin(prices)), float(np.nanmax(prices))
        scale = " to ".join(dict.fromkeys(format_column([low, high])))
        yield _Row("" if bought else "marginal", "price", prices, low, high, f"{scale} {currency}/kWh")
    for role, directions in _DIRECTIONS.items():
        for asset in (asset for asset in own if asset.role is role):
            power_kw = asset.injections(own[asset])[site]
            for what, part_kw in zip(directions, (np.maximum(power_kw, 0.0), np.maximum(-power_kw, 0.0)), strict=True):
                if is_visible(part_kw):
                    yield _power_row(asset.name, what, part_kw, float(np.abs(power_kw).max()))
            if (percent := state_of_charge_percent(asset, own[asset])) is not None:
                yield _Row(asset.name, "SoC", percent, 0.0, 100.0, f"{percent.min():z.0f} to {percent.max():z.0f} %")
    for asset, schedule in own.items():
        if (litres := schedule.own.get("litres")) is not None:
            scale = " to ".join(dict.fromkeys(format_column([litres.min(), litres.max()])))
            yield _Row(asset.name, "level", litres, 0.0, float(litres.max()), f"{scale} litres", True)
        if is_visible(short_kw := schedule.own.get("short_kw", np.zeros(1))):
            yield _power_row("reserve", "short", short_kw, float(short_kw.max()))
    if is_visible(shed_kw := np.asarray(sum(one.unserved_kw for one in own.values()))):
        yield _power_row("load", "shed", shed_kw, float(shed_kw.max()))


def _power_row(name: str, what: str, power_kw: Floats, full_kw: float) -> _Row:
    return _Row(name, what, power_kw, 0.0, full_kw, f"up to {format_column([power_kw.max()])[0]} kW", True)


def _bars(row: _Row, firsts: Instants, glyphs: str) -> str:
    bars = []
    for mean in column_means(row.values, firsts).tolist():
        if np.isnan(mean) or (row.blank_at_zero and not is_visible([mean])):
            bars.append(glyphs[0])
        else:
            share = (mean - row.low) / (row.high - row.low) if is_visible([row.high - row.low]) else 0.5
            bars.append(glyphs[1 + round(min(max(share, 0.0), 1.0) * (len(glyphs) - 2))])
    return "".join(bars)
