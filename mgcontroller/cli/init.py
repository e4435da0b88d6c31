"""`mgctl init`."""

import shlex
import time
from pathlib import Path

import click

from mgcontroller.starter.templates import CONFIG_NAME, STARTER


@click.command("init")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default=".")
def command(folder: Path) -> None:
    """Write a starter configuration with sample data.

    FOLDER is the current one by default. Nothing is overwritten.
    """
    STARTER.create(folder, int(time.time()))
    click.echo(f"Wrote {folder / CONFIG_NAME} and {folder / STARTER.data_name}. Next:")
    if folder != Path():
        click.echo(f"  cd {shlex.quote(str(folder))}")
    click.echo("  mgctl plan          see what the controller would do")
    click.echo("  mgctl run --once    run and store one control cycle")
    click.echo("  mgctl status        see what is commanded")
