"""`mgctl history`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from typing import Any

import click
from sqlalchemy import Connection

from mgcontroller.assets.network import Network
from mgcontroller.assets.standstill import DOWN, Standstills
from mgcontroller.cli.output import (
    REVISION_NOTE,
    csv_option,
    format_column,
    format_run,
    json_option,
    print_csv,
    print_json_list,
    print_table,
    refuse_both_formats,
)
from mgcontroller.cli.session import Session
from mgcontroller.config.schema import Config
from mgcontroller.control.levels import LEVELS, has_power, without_idle_power
from mgcontroller.plant.rule_wording import describe_rule
from mgcontroller.store.device_events import events_during
from mgcontroller.store.overrides import faults_during
from mgcontroller.store.run_service import read_standstills
from mgcontroller.store.runs import IssuedSetpoint, latest_run, read_setpoints
from mgcontroller.timeline import DAY_SECONDS, format_local, format_utc

_FIELDS = ["run_id", "start", "asset", "power_kw", "seconds", "revision", "issued_at"]


@click.command("history")
@click.option("--from", "start_text", metavar="TIME", help="The first step's start.")
@click.option("--to", "end_text", metavar="TIME", help="The end, exclusive.")
@click.option("--asset", "assets", multiple=True, metavar="ASSET", help="Only this asset; may be repeated.")
@json_option
@csv_option
@click.pass_obj
def command(
    session: Session, start_text: str | None, end_text: str | None, assets: tuple[str, ...], as_json: bool, as_csv: bool
) -> None:
    """List the setpoints that were issued, oldest first.

    With no range, the table shows the last 24 hours that were run; --json and --csv give everything.
    """
    refuse_both_formats(as_json, as_csv)
    config = session.config
    start, end = session.span(start_text, end_text)
    with session.open_for_listing() as database, database.reading() as connection, ExitStack() as readers:
        for address in assets:
            # An asset that has since left the configuration still has a history.
            if address not in config.network.assets and not any(read_setpoints(connection, assets=[address])):
                config.network.find(address)
        if not (as_json or as_csv) and start is None and end is None and (last := latest_run(connection)):
            start = last.start - DAY_SECONDS + 1

        def read() -> Iterator[IssuedSetpoint]:
            # Closed before the database is, even if the output's reader goes away half-way.
            return readers.enter_context(closing(read_setpoints(connection, start, end, assets)))

        if as_json:
            print_json_list(map(_record, read()))
        elif as_csv:
            _print_csv(read)
        else:
            _print_tables(connection, list(read()), config)
            for event in events_during(connection, start, end):
                click.echo(event.describe(config.timezone))
            for fault in (one for one in faults_during(connection, start, end) if not assets or one.asset in assets):
                cleared = f"; cleared {format_local(fault.cleared_at, config.timezone)}" if fault.cleared_at else ""
                click.echo(fault.describe(config.timezone) + cleared)


def _record(setpoint: IssuedSetpoint) -> dict[str, Any]:
    times = {"start": format_utc(setpoint.start), "issued_at": format_utc(setpoint.issued_at)}
    return {key: getattr(setpoint, key) for key in _FIELDS} | times | setpoint.details


def _print_csv(read: Callable[[], Iterator[IssuedSetpoint]]) -> None:
    """Read twice, first for the columns, so that the rows need not be held in memory."""
    header = _FIELDS + sorted({key for setpoint in read() for key in setpoint.details})
    records = (without_idle_power(_record(one)) for one in read())
    print_csv(header, ([record.get(key) for key in header] for record in records))


def _print_tables(connection: Connection, setpoints: list[IssuedSetpoint], config: Config) -> None:
    """Print a table a site, and one for the links. Rules are long and few, so they are numbered and listed below."""
    if not setpoints:
        click.echo("No setpoints were issued in this range.")
        return
    by_asset: dict[str, dict[int, IssuedSetpoint]] = {address: {} for address in config.network.assets}
    for setpoint in setpoints:
        by_asset.setdefault(setpoint.asset, {})[setpoint.run_id] = setpoint
    runs = {setpoint.run_id: setpoint for setpoint in setpoints}
    found = read_standstills(connection, setpoints[0].start, setpoints[-1].start + 1)
    service: dict[int, tuple[Network, Standstills]] = dict.fromkeys(runs, (config.network, {}))
    service |= {run_id: (own, causes) for run_id, own, causes in found}
    tables: dict[str, dict[str, list[str]]] = {}
    rules: dict[str, str] = {}
    for address, own in by_asset.items():
        site, _, name = address.rpartition("/")
        if own:
            steps = [(own.get(run_id), *service[run_id]) for run_id in runs]
            tables.setdefault(f"Site {site}" if site else "Links", {}).update(_columns(name, steps, rules))
    keys = [
        [format_local(one.start, config.timezone), format_run(run_id, one.revision)] for run_id, one in runs.items()
    ]
    for index, (title, columns) in enumerate(tables.items()):
        click.secho(f"\n{title}" if index else title, bold=True)
        rows = ([*key, *cells] for key, *cells in zip(keys, *columns.values(), strict=True))
        print_table(["\nstart", "\nrun", *columns], rows, range(1, len(columns) + 2), key_columns=2)
    if any(one.revision for one in runs.values()):
        click.echo(f"\n{REVISION_NOTE}")
    if rules:
        click.echo()
        print_table(["rule", "if the forecast was wrong, the asset was to"], (pair[::-1] for pair in rules.items()))


def _columns(
    name: str, steps: list[tuple[IssuedSetpoint | None, Network, Standstills]], rules: dict[str, str]
) -> dict[str, list[str]]:
    """`rules` gains the label of each rule that is new."""
    powers, labels = format_column([own.power_kw if own else None for own, _, _ in steps]), []
    for index, (own, network, causes) in enumerate(steps):
        if own and causes.get(own.asset) == DOWN:
            powers[index] = DOWN
        rule = own and describe_rule(own.setpoint, network, causes)
        labels.append(rules.setdefault(rule, f"R{len(rules) + 1}") if rule else "")
    columns = {f"{name}\nkW": powers} if any(own and has_power(own.details) for own, _, _ in steps) else {}
    for key, heading in ({"energy_kwh": "kWh at end"} | LEVELS).items():
        values = [own.details.get(key) if own else None for own, _, _ in steps]
        if any(value is not None for value in values):
            columns[f"{name}\n{heading}"] = format_column(values)
    return columns | ({f"{name}\nrule": labels} if any(labels) else {})
