"""`mgctl plan`."""

from typing import get_args

import click

from mgcontroller.cli.output import csv_option, json_option, print_csv, print_json, refuse_both_formats
from mgcontroller.cli.plan_view import print_plan
from mgcontroller.cli.session import Session
from mgcontroller.config.control import SolverName
from mgcontroller.control.preview import preview_plan


@click.command("plan")
@click.option("--at", metavar="TIME", help="Plan as of this time instead of now.")
@click.option("--solver", type=click.Choice(get_args(SolverName)), help="Instead of the configured one.")
@json_option
@csv_option
@click.pass_obj
def command(session: Session, at: str | None, solver: SolverName | None, as_json: bool, as_csv: bool) -> None:
    """Show the best plan over the horizon; store and command nothing.

    No database is needed. If there is one, its state and series are used.
    """
    refuse_both_formats(as_json, as_csv)
    document = preview_plan(session.config, session.database_location, session.instant(at), solver).to_dict()
    if as_json:
        print_json(document)
    elif as_csv:
        columns = {f"{address} {key}": own[key] for address, own in document["assets"].items() for key in own}
        print_csv(["start", *columns], zip(document["steps"], *columns.values(), strict=True))
        for warning in document["warnings"]:
            click.echo(f"Warning: {warning}", err=True)
    else:
        print_plan(document, session.config)
