"""`mgctl devices`."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

import click

from mgcontroller.assets.base import Role
from mgcontroller.cli.output import json_option, print_json, print_table
from mgcontroller.cli.readouts import describe_power
from mgcontroller.cli.session import Session
from mgcontroller.config.schema import Config
from mgcontroller.daemon.fast_loop.board import fault, is_wanted
from mgcontroller.daemon.fast_loop.worker import describe_error
from mgcontroller.drivers.base import SERIES, Sample
from mgcontroller.drivers.presets import presets
from mgcontroller.wording import format_age


@click.command("devices")
@click.option("--test", "battery", metavar="BATTERY", help="Move this battery by a small step, to find signs and lag.")
@click.option("--step-kw", type=click.FloatRange(min=0, min_open=True), help="With --test: the size of the step.")
@click.option("--yes", is_flag=True, help="With --test: do not ask first.")
@click.option("--models", is_flag=True, help="List the models that have a preset.")
@json_option
@click.pass_obj
def command(
    session: Session, battery: str | None, step_kw: float | None, yes: bool, models: bool, as_json: bool
) -> None:
    """Read each device once and say what its values mean, to check signs and units. Only --test writes.

    The exit status is 1 if a device cannot be read, a value cannot be used, or the test finds a fault.
    """
    if battery is None and (step_kw or yes):
        raise click.UsageError("--step-kw and --yes need --test")
    if models:
        _print_models(as_json)
        return
    if battery is not None:
        from mgcontroller.cli.commissioning import step_battery

        step_battery(session, battery, step_kw, is_confirmed=yes, as_json=as_json)
        return
    config = session.config
    with ThreadPoolExecutor() as pool:
        records = list(pool.map(lambda name: _read(config, name), config.devices))
    if as_json:
        print_json(records)
    elif not records:
        click.echo("There are no devices; add a [devices.NAME] table.")
    else:
        for record in records:
            _print(record)
    if any(record["error"] or any(one["fault"] for one in record["samples"]) for record in records):
        raise click.exceptions.Exit(1)


def _print_models(as_json: bool) -> None:
    if as_json:
        print_json(
            [
                {"model": name} | {key: one for key, one in vars(preset).items() if key != "device"}
                for name, preset in presets().items()
            ]
        )
        return
    for name, preset in presets().items():
        trial = "" if preset.tried_on_hardware else " (not tried on hardware)"
        click.echo(f"{click.style(name, bold=True)}: {preset.equipment}{trial}")
        notes = [f"Needs: {preset.needs}", f"After a crash: {preset.after_a_crash}"]
        for note in (*notes, *(f"Source: {source}" for source in preset.sources)):
            click.echo(click.wrap_text(note, 100, "  ", "    "))
        click.echo()


def _read(config: Config, name: str) -> dict[str, Any]:
    settings, samples, error = config.devices[name], [], None
    try:
        with closing(settings.open(name, config.installation)) as device:
            device.user = "visitor"
            samples = [one for one in device.read(time.time()) if is_wanted(config, settings, one)]
            error = "; ".join(device.faults) or None
    except Exception as failure:
        error = describe_error(failure)
    known, now = {sample.asset for sample in samples}, time.time()
    if missing := [one for one in (*settings.read_assets, *settings.read_series) if one not in known]:
        error = error or f"no value of {', '.join(missing)}"
    rows = [
        {
            "asset": one.asset,
            "quantity": one.quantity,
            "value": one.value if abs(one.value) < float("inf") else None,
            "age_seconds": max(round(now - one.at), 0),
            "meaning": None if (why := fault(config, settings, one, now)) else _meaning(config, one),
            "fault": why,
        }
        for one in samples
    ]
    own = {"device": name, "type": settings.type, "write": settings.write, "commands": settings.commanded_assets}
    return own | {"error": error, "samples": rows}


def _meaning(config: Config, sample: Sample) -> str:
    if sample.quantity == "soc":
        return f"{sample.value:.0%} full"
    if sample.quantity == "litres":
        return f"{sample.value:,.0f} litres in the tank"
    if sample.quantity == "available":
        usual = ("it reports a fault", "it reports no fault")
        words = {Role.GRID: ("the grid is lost", "the grid is there"), Role.LOAD: ("it is shed", "it is supplied")}
        return words.get(config.network.assets[sample.asset].role, usual)[bool(sample.value)]
    if sample.quantity not in ("power_kw", SERIES):
        return sample.quantity.replace("_", " ")
    return "a measured series" if sample.quantity == SERIES else describe_power(config, sample.asset, sample.value)


def _print(record: dict[str, Any]) -> None:
    mode = f"commands {', '.join(record['commands']) or 'nothing'}" if record["write"] else "watch only"
    click.echo(f"{click.style(record['device'], bold=True)} ({record['type']}): {mode}")
    if record["error"]:
        click.echo(f"{click.style('Problem:', fg='red', bold=True)} {record['error']}")
    rows = [
        [
            one["asset"],
            one["quantity"],
            "" if one["value"] is None else f"{one['value']:.3f}",
            format_age(one["age_seconds"]),
            one["meaning"] or f"not used: it {one['fault']}",
        ]
        for one in record["samples"]
    ]
    if rows:
        print_table(["asset", "quantity", "value", "age", "meaning"], rows, right={2, 3})
    click.echo()
