"""The simulator's plots."""

from typing import Any

import numpy as np

from mgcontroller.assets.base import Role
from mgcontroller.charts.figure import Panel, Trace, level_line, panel_figure, step_line
from mgcontroller.charts.palette import LOSS, MEASURED, ROLE_STYLES, Style, compared_style
from mgcontroller.charts.time_axis import TimeAxis
from mgcontroller.timeline import Timeline

_HEIGHT_PIXELS = 170
# Colour tells the region or the kind of line, and the dash tells the policy.
_DASHES = {"optimiser": "solid", "rules": "dot"}
_KIND_COLOURS = {"overhead": LOSS.colour, "undersea": MEASURED.colour}


def simulator_figures(outcome: dict[str, Any], timeline: Timeline) -> list[dict[str, Any]]:
    """`outcome` is what `describe_outcome` returns. Each plot has a `label` and a `figure`."""
    axis, regions, policies = TimeAxis.of(timeline), outcome["regions"], outcome["policies"]
    unit, kw_in_unit = outcome["unit"], outcome["kw_in_unit"]
    colours = [compared_style(number).colour for number in range(len(regions))]

    def scaled(values: list[float]) -> list[float]:
        return (np.array(values) / kw_in_unit).tolist()

    def given(title: str, key: str) -> Panel:
        lines = [
            step_line(axis, region["name"], scaled(region[key]), Style(colour), unit)
            for region, colour in zip(regions, colours, strict=True)
        ]
        return Panel(f"{title}, {unit}", lines, _HEIGHT_PIXELS)

    def on_link(key: str, name: str, colour: str) -> list[Trace]:
        return [
            step_line(axis, name + policy, scaled(policies[policy]["link"][key]), Style(colour, dash), unit)
            for policy, dash in _DASHES.items()
        ]

    stored = [
        level_line(
            axis,
            f"{region['name']}, {policy}",
            scaled([region["initial_kwh"], *policies[policy]["regions"][number]["stored_kwh"]]),
            Style(colours[number], dash),
            f"{unit}h",
        )
        for number, region in enumerate(regions)
        for policy, dash in _DASHES.items()
        if "stored_kwh" in policies[policy]["regions"][number]
    ]
    panels = [
        given("Load", "load_kw"),
        given("Wind available", "wind_kw"),
        given("Solar available", "solar_kw"),
        Panel(f"Battery, {unit}h stored", stored, _HEIGHT_PIXELS),
    ]
    if link := policies["rules"]["link"]:
        transfers = on_link("sent_kw", "", ROLE_STYLES[Role.LINK].colour)
        kinds = {kind: colour for kind, colour in _KIND_COLOURS.items() if f"{kind}_loss_kw" in link}
        losses = [line for kind, colour in kinds.items() for line in on_link(f"{kind}_loss_kw", f"{kind}, ", colour)]
        panels += [
            Panel(f"Transfer, {unit} (+ from {regions[0]['name']})", transfers, _HEIGHT_PIXELS),
            Panel(f"Link losses, {unit}", losses or on_link("loss_kw", "", LOSS.colour), _HEIGHT_PIXELS),
        ]
    return [{"label": panel.title, "figure": panel_figure(axis, [panel])} for panel in panels if panel.traces]
