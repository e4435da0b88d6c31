"""`mgctl db`."""

import time
from pathlib import Path

import click

from mgcontroller.cli.output import json_option, print_json, print_table
from mgcontroller.cli.session import Session
from mgcontroller.store.backup import back_up, unused_name
from mgcontroller.store.database import Database, database_file
from mgcontroller.store.migrate import current_revision
from mgcontroller.store.retention import prune


@click.group("db")
def command() -> None:
    """Back up, prune or upgrade the database."""


@command.command("backup")
@click.argument("target", type=click.Path(path_type=Path), required=False)
@click.option("--force", is_flag=True, help="Replace TARGET if it exists.")
@json_option
@click.pass_obj
def backup_command(session: Session, target: Path | None, force: bool, as_json: bool) -> None:
    """Copy the database, even while the controller runs.

    TARGET is a file, or a folder to put a dated file in; by default the database's folder.
    """
    source = database_file(session.database_location)
    target = target or source.parent
    if target.is_dir():
        target = unused_name(target, f"{source.name}.{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}")
    back_up(source, target, overwrite=force)
    size_bytes = target.stat().st_size
    if as_json:
        print_json({"path": str(target), "bytes": size_bytes})
    else:
        click.echo(f"Backed up to {target} ({size_bytes / 1e6:.1f} MB).")


@command.command("prune")
@click.option("--at", "at_text", metavar="TIME", help="Count ages from this time, not from now.")
@json_option
@click.pass_obj
def prune_command(session: Session, at_text: str | None, as_json: bool) -> None:
    """Delete at once all that [retention] no longer keeps. Cycles do the same a little at a time."""
    settings, now = session.config.retention, session.instant(at_text)
    with session.open_database(create=False) as database:
        deleted = prune(database, settings, now)
    if as_json:
        print_json({"deleted": deleted})
    else:
        print_table(["kind", "deleted"], deleted.items(), {1})


@command.command("upgrade")
@click.option("--no-backup", is_flag=True, help="Take no backup first, because you have your own.")
@json_option
@click.pass_obj
def upgrade_command(session: Session, no_backup: bool, as_json: bool) -> None:
    """Bring the database to this release's schema, after a backup."""
    with Database(session.database_location, create=False, backup=not no_backup) as database:
        before, after, backup = database.upgraded_from, current_revision(), database.backup_path
    if as_json:
        print_json({"schema": after, "upgraded_from": before, "backup": backup and str(backup)})
    elif before:
        click.echo(f"Upgraded from schema {before} to {after}." + (f" The backup is {backup}." if backup else ""))
    else:
        click.echo(f"The schema is current ({after}).")
