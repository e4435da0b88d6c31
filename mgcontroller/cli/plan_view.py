"""A plan as tables. It works from the plan's document, so a stored plan looks like a fresh one."""

from collections.abc import Iterator
from typing import Any

import click

from mgcontroller.cli.output import (
    format_column,
    format_count,
    format_money,
    format_number,
    print_table,
    print_warnings,
)
from mgcontroller.config.schema import Config
from mgcontroller.timeline import format_local, parse_instant

SIGNS = "Power is positive for import, discharge, generation and load served; on a link, from `from` to `to`."


def print_plan(document: dict[str, Any], config: Config) -> None:
    """Print the steps, then the summary, which is what stays on the screen."""
    times = [format_local(parse_instant(step, config.timezone), config.timezone) for step in document["steps"]]
    for site, columns in _columns_by_site(document, config).items():
        click.secho(site, bold=True)
        print_table(["\nstart", *columns], zip(times, *columns.values(), strict=True), range(1, len(columns) + 1))
        click.echo()
    click.echo(f"{SIGNS}\n")
    _print_summary(document, config, times[0])


def _columns_by_site(document: dict[str, Any], config: Config) -> dict[str, dict[str, list[str]]]:
    sites: dict[str, dict[str, list[str]]] = {}
    for address, schedule in document["assets"].items():
        site, _, name = address.rpartition("/")
        sites.setdefault(f"Site {site}" if site else "Links", {}).update(_asset_columns(name, schedule))
    for site, prices in document["marginal_prices"].items():
        sites.setdefault(f"Site {site}", {})[f"marginal\n{config.currency}/kWh"] = format_column(prices)
    return sites


def _asset_columns(name: str, schedule: dict[str, list[float | None]]) -> Iterator[tuple[str, list[str]]]:
    yield f"{name}\nkW", format_column(schedule["power_kw"])
    if "energy_kwh" in schedule:
        yield f"{name}\nkWh at end", format_column(schedule["energy_kwh"])
    for what in ("unserved", "curtailed", "loss"):
        values = schedule.get(f"{what}_kw", [])
        if any(round(value or 0, 4) for value in values):
            yield f"{name}\n{what} kW", format_column(values)


def _print_summary(document: dict[str, Any], config: Config, start: str) -> None:
    steps = format_count(len(document["steps"]), "step")
    click.echo(f"Plan of {steps} from {start}: {document['status']}, solved in {document['solve_seconds']:.2f} s")
    parts = [
        f"{name.replace('_', ' ')} {format_number(cost)}" for name, cost in document["costs"].items() if round(cost, 2)
    ]
    click.echo(f"Cost: {format_money(document['cost'], config.currency)}" + (f" ({'; '.join(parts)})" if parts else ""))
    if round(document["unserved_kwh"], 2):
        click.echo(f"Unserved load: {format_number(document['unserved_kwh'])} kWh")
    print_warnings(document["warnings"])
