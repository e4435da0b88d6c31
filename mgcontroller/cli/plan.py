"""`mgctl plan`."""

from typing import get_args

import click

from mgcontroller.cli.output import json_option, print_json
from mgcontroller.cli.plan_view import print_plan
from mgcontroller.cli.session import Session
from mgcontroller.config.control import SolverName
from mgcontroller.control.preview import preview_plan


@click.command("plan")
@click.option("--at", metavar="TIME", help="Plan as of this time instead of now.")
@click.option("--solver", type=click.Choice(get_args(SolverName)), help="Instead of the configured one.")
@json_option
@click.pass_obj
def command(session: Session, at: str | None, solver: SolverName | None, as_json: bool) -> None:
    """Show the best plan over the horizon; store and command nothing.

    No database is needed. If there is one, its state and series are used.
    """
    document = preview_plan(session.config, session.database_location, session.instant(at), solver).to_dict()
    if as_json:
        print_json(document)
    else:
        print_plan(document, session.config)
