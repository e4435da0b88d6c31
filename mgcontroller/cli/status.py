"""`mgctl status`."""

import click

from mgcontroller.cli.output import (
    MISSING,
    format_age,
    format_money,
    json_option,
    print_json,
    print_table,
    print_warnings,
)
from mgcontroller.cli.session import Session
from mgcontroller.config.schema import Config
from mgcontroller.control.fetch_status import FetchStatus
from mgcontroller.control.status import BatteryStatus, FlexibleStatus, Status, read_status
from mgcontroller.dispatch.tracking import describe_rule
from mgcontroller.store.existing import open_existing
from mgcontroller.timeline import format_local
from mgcontroller.wording import significant

_COLOURS = {"healthy": "green", "degraded": "yellow", "stopped": "red"}
# What positive and negative power mean, by the asset's role.
_ACTIONS = {
    "grid": ("import", "export"),
    "battery": ("discharge", "charge"),
    "load": ("serve", "feed in"),
    "renewable": ("generate", "draw"),
    "generator": ("generate", "draw"),
    "flexible": ("draw", "feed in"),
    "link": ("send", "send back"),
}
_IDLE_KW = 0.0005
_GAUGE_WIDTH = 10


@click.command("status")
@click.option("--check", is_flag=True, help="Exit with status 1 unless the controller is healthy.")
@click.option("--at", metavar="TIME", help="Report as of this time instead of now.")
@json_option
@click.pass_obj
def command(session: Session, check: bool, at: str | None, as_json: bool) -> None:
    """Show whether the controller is alive, the state of charge, what is commanded and what comes next."""
    live = session.use_last_good_config()
    with open_existing(session.database_location) as database:
        status = read_status(session.config, database, session.instant(at)).with_problems([live.problem])
    if as_json:
        print_json(status.to_dict())
    else:
        _print_health(status, session.config)
        _print_batteries(status.batteries)
        _print_flexible_loads(status.flexible_loads)
        _print_setpoints(status, session.config)
        if status.providers:
            click.echo()
            print_fetches(status.providers, session.config)
    if check and not status.healthy:
        raise click.exceptions.Exit(1)


def print_fetches(fetches: list[FetchStatus], config: Config) -> None:
    rows = [
        [
            one.series,
            one.provider,
            "never" if one.age_seconds is None else f"{format_age(one.age_seconds)} ago",
            MISSING if one.end is None else format_local(one.end, config.timezone),
        ]
        for one in fetches
    ]
    print_table(["series", "provider", "fetched", "covers until"], rows)
    print_warnings(f'series "{one.series}" was not fetched: {one.error}' for one in fetches if one.error)


def _print_health(status: Status, config: Config) -> None:
    health = click.style(status.health.capitalize(), fg=_COLOURS[status.health], bold=True)
    click.echo(f"{health} at {format_local(status.now, config.timezone)}")
    if run := status.run:
        age, cost = format_age(status.now - run.issued_at), format_money(run.cost, config.currency)
        click.echo(f"Last run: {run.id}, {age} ago, {run.status} in {run.solve_seconds:.2f} s; its plan costs {cost}")
    for problem in status.problems:
        click.echo(f"{click.style('Problem:', fg='red', bold=True)} {problem}")
    print_warnings(status.warnings)
    for override in status.overrides:
        click.echo(f"Override {override.id}, {override.describe(config.timezone)}")


def _print_batteries(batteries: list[BatteryStatus]) -> None:
    if batteries:
        click.echo()
        print_table(["battery", "state of charge", "stored", "known from"], map(_battery_row, batteries), right={2})


def _print_flexible_loads(loads: list[FlexibleStatus]) -> None:
    def last_read(age_seconds: int | None) -> str:
        return "never" if age_seconds is None else f"{format_age(age_seconds)} ago"

    if loads:
        click.echo()
        rows = ([one.asset, one.summary, last_read(one.reading_age_seconds)] for one in loads)
        print_table(["flexible load", "state", "last read"], rows)


def _battery_row(battery: BatteryStatus) -> list[str]:
    gauge = ("#" * round(battery.soc * _GAUGE_WIDTH)).ljust(_GAUGE_WIDTH, ".")
    if battery.reading_age_seconds is None:
        origin = "initial_soc" if battery.source == "configured" else "setpoints; never read"
    else:
        reading = f"a reading {format_age(battery.reading_age_seconds)} ago"
        origin = reading if battery.source == "reading" else f"setpoints since {reading}"
    stored = f"{significant(battery.energy_kwh)} of {significant(battery.capacity_kwh)} kWh"
    return [battery.asset, f"[{gauge}] {battery.soc:4.0%}", stored, origin]


def _print_setpoints(status: Status, config: Config) -> None:
    if not status.setpoints:
        return
    changes = {change.asset: change for change in status.upcoming}
    order = {address: index for index, address in enumerate(config.network.assets)}
    rows = []
    for setpoint in sorted(status.setpoints, key=lambda setpoint: order.get(setpoint.asset, len(order))):
        row = [setpoint.asset, describe_power(config, setpoint.asset, setpoint.power_kw)]
        if rule := describe_rule(setpoint.power_kw, setpoint.details):
            row[-1] += f"; {rule}"
        if change := changes.get(setpoint.asset):
            row += [describe_power(config, change.asset, change.power_kw), format_local(change.start, config.timezone)]
        else:
            row += ["no change", MISSING]
        rows.append(row)
    end = status.setpoints[0].start + status.setpoints[0].seconds
    click.echo(f"\nSetpoints until {format_local(end, config.timezone)}")
    print_table(["asset", "now", "next", "from"], rows)


def describe_power(config: Config, address: str, power_kw: float) -> str:
    if abs(power_kw) < _IDLE_KW:
        return "idle"
    asset = config.network.assets.get(address)
    if asset is None or asset.role not in _ACTIONS:
        return _kilowatts(power_kw)
    return f"{_ACTIONS[asset.role][power_kw < 0]} {_kilowatts(abs(power_kw))}"


def _kilowatts(power_kw: float) -> str:
    return f"{significant(round(power_kw, 3))} kW"
