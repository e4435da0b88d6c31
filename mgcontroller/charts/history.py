"""What was planned against what was measured, with a panel for each asset."""

from collections.abc import Sequence

import numpy as np

from mgcontroller.assets.base import Asset, Role
from mgcontroller.charts.figure import GRID_DOWN, Figure, Panel, Trace, panel_figure, step_line
from mgcontroller.charts.palette import ROLE_STYLES, SHED, TEXT_COLOUR, Style
from mgcontroller.charts.time_axis import TimeAxis
from mgcontroller.store.history import Means
from mgcontroller.timeline import Floats

_PLANNED = Style(TEXT_COLOUR, "dot")
_SIGNS = {Role.GRID: " (import up)", Role.BATTERY: " (discharge up)"}


def history_figure(
    axis: TimeAxis,
    assets: Sequence[Asset],
    planned: Means,
    measured: Means,
    fallbacks: Sequence[int],
    is_down: Sequence[bool],
) -> Figure:
    """`fallbacks` counts the runs that fell back in each step of the axis, and `is_down` flags the grid's outages."""
    panels = []
    for asset in assets:
        address, style = asset.address, ROLE_STYLES[asset.role]
        if asset.role is Role.ANCILLARY:
            for key, title, unit in (("litres", "litres", "litres"), ("short_kw", "kW short (0: held)", "kW")):
                traces = _pair(axis, getattr(planned, key)[address], getattr(measured, key)[address], style, unit)
                panels.append(Panel(f"{asset.name}, {title}", traces, 90))
            continue
        sign = f" (up: to {asset.sites[1]})" if asset.role is Role.LINK else _SIGNS.get(asset.role, "")
        traces = _pair(axis, planned.power_kw[address], measured.power_kw[address], style, "kW")
        panels.append(Panel(f"{asset.name}, kW{sign}", traces, 90))
        if asset.role is Role.GRID and any(is_down):
            panels[-1].title, panels[-1].bands = f"{asset.name}, kW (shaded: down)", {GRID_DOWN: is_down}
        if capacity_kwh := asset.storage_kwh:
            planned_percent, percent = (100 * own.energy_kwh[address] / capacity_kwh for own in (planned, measured))
            traces = _pair(axis, planned_percent, percent, style, "%")
            panels.append(Panel(f"{asset.name}, state of charge, %", traces, 90, (-3, 103)))
    if any(fallbacks):
        # A panel, since one step in a year would be too thin to see as a band.
        line = step_line(axis, "fallbacks", fallbacks, Style(SHED.colour), "runs") | {"fill": "tozeroy"}
        panels.insert(0, Panel("Runs that fell back", [line], 50))
    figure = panel_figure(axis, panels)
    # Colour tells the role here, so the legend could only repeat "solid" and "dotted".
    figure["layout"] |= {"showlegend": False, "height": figure["layout"]["height"] - 50}
    return figure


def _pair(axis: TimeAxis, planned: Floats, measured: Floats, style: Style, unit: str) -> list[Trace]:
    lines = (("measured", measured, style, 2), ("planned", planned, _PLANNED, 1.2))
    return [step_line(axis, name, own, look, unit, width) for name, own, look, width in lines if np.isfinite(own).any()]
