"""`mgctl state`."""

import click

from mgcontroller.assets.base import Asset, Role, State
from mgcontroller.assets.battery import Battery
from mgcontroller.assets.generator import Generator
from mgcontroller.assets.grid import Grid
from mgcontroller.cli.output import json_option, print_json, print_warnings
from mgcontroller.cli.session import Session
from mgcontroller.config.settings import LARGEST_NUMBER, check_fraction, suggestion
from mgcontroller.control.state import read_states, record_reading
from mgcontroller.errors import InputError
from mgcontroller.store.existing import open_existing
from mgcontroller.timeline import format_local, format_utc
from mgcontroller.wording import significant

_READINGS = {Role.BATTERY: "soc", Role.GENERATOR: "power_kw", Role.GRID: "peak_kw"}


@click.group("state")
def command() -> None:
    """Record a reading, such as a battery's state of charge."""


@command.command("set")
@click.argument("address", metavar="ASSET")
@click.option("--soc", type=float, metavar="X", help="A battery's state of charge, from 0 to 1.")
@click.option("--power-kw", type=float, metavar="X", help="A generator's output; 0 is off.")
@click.option("--peak-kw", type=float, metavar="X", help="A grid's highest import so far in the billing period.")
@click.option("--at", metavar="TIME", help="When it was read. Absent: now.")
@json_option
@click.pass_obj
def set_command(session: Session, address: str, at: str | None, as_json: bool, **readings: float | None) -> None:
    """Record a reading of ASSET, written site/name. Later plans start from it."""
    config, instant = session.config, session.instant(at)
    # Suggest only what could take the reading: the nearest name of all may be that of a load.
    fitting = [asset.address for asset in config.network if readings.get(_READINGS.get(asset.role, "")) is not None]
    if fitting and address not in config.network.assets:
        raise InputError(f'there is no asset "{address}"{suggestion(address, fitting)}')
    asset = config.network.find(address)
    if isinstance(asset, Battery):
        soc = _only(readings, asset)
        try:
            check_fraction(soc)
        except ValueError as error:
            raise InputError(f"--soc: {error}") from None
        state = asset.state_from_soc(soc)
        summary = f"{significant(100 * soc)}% charged ({significant(state['energy_kwh'])} kWh)"
    elif isinstance(asset, Generator):
        power_kw = _only(readings, asset)
        if power_kw > asset.max_kw:
            raise InputError(f"--power-kw: {power_kw:g} is above the max_kw of {address} ({asset.max_kw:g})")
        state = _generator_state(session, address, power_kw, instant)
        summary = f"on at {significant(power_kw)} kW" if power_kw else "off"
    elif isinstance(asset, Grid):
        peak_kw = _only(readings, asset)
        state = asset.state_from_peak(peak_kw, config.span(instant, instant + 1))
        summary = f"peak so far {significant(peak_kw)} kW"
    else:
        raise InputError(f"{address} is a {asset.role}, which has no state; name a battery, a generator or a grid")
    with session.open_database() as database:
        record_reading(config, database, address, instant, state)
    if as_json:
        print_json({"asset": address, "at": format_utc(instant), "state": state})
        return
    click.echo(f"{address}: {summary} as of {format_local(instant, config.timezone)}")
    if instant > session.instant(None):
        print_warnings(["that time is in the future, and the reading counts only from then"])


def _only(readings: dict[str, float | None], asset: Asset) -> float:
    """Return the one reading that fits the asset, and refuse any other."""
    key = _READINGS[asset.role]
    option, value = "--" + key.replace("_", "-"), readings[key]
    if value is None or sum(reading is not None for reading in readings.values()) > 1:
        raise InputError(f"{asset.address} takes {option}, and no other reading")
    if not 0 <= value <= LARGEST_NUMBER:
        raise InputError(f"{option}: {value:g} is negative or not a usable number")
    return value


def _generator_state(session: Session, address: str, power_kw: float, instant: int) -> State:
    """Minimum times count from the last start or stop, which a reading moves only if it shows a new one."""
    reading = {"power_kw": power_kw, "on": float(power_kw > 0)}
    with open_existing(session.database_location) as database:
        if database is None:
            return reading
        with database.reading() as connection:
            known = read_states(session.config, connection, instant)[address]
    has_switched = known.source != "configured" and known.state["on"] != reading["on"]
    return known.state | reading | ({"since": float(instant)} if has_switched else {})
