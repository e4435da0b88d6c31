"""`mgctl report`."""

from collections.abc import Callable, Iterator
from typing import Literal
from zoneinfo import ZoneInfo

import click

from mgcontroller.assets.base import Role
from mgcontroller.audit.ledger import Totals
from mgcontroller.audit.report import Report, report_period
from mgcontroller.cli.output import format_count, format_number, json_option, print_json, print_table
from mgcontroller.cli.session import Session
from mgcontroller.timeline import format_local

_DIRECTIONS = {
    Role.LOAD: ("served", "fed in"),
    Role.RENEWABLE: ("generated", "standby"),
    Role.BATTERY: ("discharged", "charged"),
    Role.GENERATOR: ("generated", "drawn"),
    Role.GRID: ("imported", "exported"),
    Role.LINK: ("sent forward", "sent back"),
}
Row = tuple[str, list[float]]


@click.command("report")
@click.option("--from", "start_text", metavar="TIME", help="The first step's start.")
@click.option("--to", "end_text", metavar="TIME", help="The end, exclusive.")
@click.option("--by", type=click.Choice(["day", "month"]), help="Also list each local day or month.")
@json_option
@click.pass_obj
def command(
    session: Session, start_text: str | None, end_text: str | None, by: Literal["day", "month"] | None, as_json: bool
) -> None:
    """Show a period's energy, cost and saving, planned against measured. By default it covers every run."""
    zone = session.config.timezone
    start, end = session.span(start_text, end_text)
    with session.open_database(create=False) as database, database.reading() as connection:
        report = report_period(connection, zone, start, end, by)
    if as_json:
        print_json(report.to_dict())
    elif report.start is None or report.end is None:
        click.echo("There are no runs in this range.")
    else:
        click.echo(f"{format_local(report.start, zone)} to {format_local(report.end, zone)}")
        _print_totals(report)
        _print_details(report, zone)


def _print_totals(report: Report) -> None:
    total = report.total
    click.echo(f"{format_count(total.planned.steps, 'step')} commanded, {total.measured.steps:,} of them measured.")
    columns = {"planned": total.planned}
    if 0 < total.measured.steps < total.planned.steps:
        columns["planned, in measured steps"] = total.planned_where_measured
    if total.measured.steps:
        columns["measured"] = total.measured
    else:
        click.echo("Costs and the saving are as planned; the equipment has not reported what it did.")

    def across(figure: Callable[[Totals], float]) -> list[float]:
        return [figure(totals) for totals in columns.values()]

    def energy() -> Iterator[Row]:
        for address, role in report.roles.items():
            forward, back = _DIRECTIONS[role]
            yield f"{address} {forward}", [own.positive_kwh.get(address, 0.0) for own in columns.values()]
            if any(values := [own.negative_kwh.get(address, 0.0) for own in columns.values()]):
                yield f"{address} {back}", values
        yield "unserved", across(lambda own: own.unserved_kwh)
        yield "unserved without storage", across(lambda own: own.unserved_kwh_without_storage)

    def money() -> Iterator[Row]:
        for component in total.planned.costs:
            if any(values := [own.costs.get(component, 0.0) for own in columns.values()]):
                yield component.replace("_", " "), values
        yield "total", across(lambda own: own.cost)
        yield "total without storage", across(lambda own: own.cost + own.saving)
        yield "saving", across(lambda own: own.saving)

    for title, rows in (("energy, kWh", energy()), (f"cost, {report.currency}", money())):
        _table([title, *columns], [[name, *map(format_number, values)] for name, values in rows])
    click.echo("\nThe saving counts neither energy left in batteries nor unserved load that has no shed_cost.")


def _print_details(report: Report, zone: ZoneInfo) -> None:
    _table(
        ["measured series of", "steps", "expected kWh", "measured kWh"],
        [
            [address, f"{own.steps:,}", format_number(own.expected_kwh), format_number(own.measured_kwh)]
            for address, own in report.measured_inputs.items()
        ],
    )
    _table(
        ["billing period that holds", "peak kW", "without storage", f"demand charge, {report.currency}"],
        [
            [
                ", ".join(filter(None, [format_local(own.first_step, zone), own.asset, own.name, own.basis])),
                *map(format_number, (own.peak_kw, own.peak_kw_without_storage, own.charge)),
            ]
            for own in report.demand_charges.values()
        ],
    )
    _table(
        ["period", "steps", "planned cost", "planned saving", "measured steps", "measured cost", "measured saving"],
        [[label, *_cells(own.planned), *_cells(own.measured)] for label, own in report.periods.items()],
    )


def _cells(totals: Totals) -> list[str]:
    return [
        f"{totals.steps:,}",
        *(format_number(money if totals.steps else None) for money in (totals.cost, totals.saving)),
    ]


def _table(header: list[str], rows: list[list[str]]) -> None:
    if rows:
        click.echo()
        print_table(header, rows, range(1, len(header)))
