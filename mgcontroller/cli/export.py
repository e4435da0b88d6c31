"""`mgctl export`."""

from pathlib import Path

import click

from mgcontroller.cli.file_options import check_targets, export_text
from mgcontroller.cli.options import file_option
from mgcontroller.cli.session import Session
from mgcontroller.control.preview import preview_plan
from mgcontroller.dispatch.solvers import create_solver
from mgcontroller.errors import InputError
from mgcontroller.store.runs import stored_plan, stored_problem
from mgcontroller.studies.export.gboml_graph import to_gboml
from mgcontroller.studies.export.header import describe
from mgcontroller.studies.export.listing import list_problem
from mgcontroller.studies.export.lp_and_mps import to_lp, to_mps

_WRITERS = {"lp": to_lp, "mps": to_mps, "gboml": to_gboml}


@click.command("export")
@click.option("--format", "file_format", type=click.Choice(list(_WRITERS)), help="By default, the suffix of FILE.")
@click.option("--at", metavar="TIME", help="The problem as of this time instead of now.")
@click.option("--run", "run_id", type=int, metavar="RUN", help="The problem of a stored run, with its own settings.")
@file_option("-o", "--output", help="Instead of printing it.")
@click.pass_obj
def command(session: Session, file_format: str | None, at: str | None, run_id: int | None, output: Path | None) -> None:
    """Write the planning problem for another solver or modelling tool. Nothing is stored."""
    if at is not None and run_id is not None:
        raise click.UsageError("give --at or --run, not both")
    file_format = file_format or (output.suffix[1:].lower() if output else "")
    if file_format not in _WRITERS:
        raise click.UsageError("give --format lp, mps or gboml, or an output file with one of those suffixes")
    if output:
        check_targets(session, output=output)
    if run_id is None:
        config = session.config
        plan = preview_plan(config, session.database_location, session.instant(at), None)
        problem, document = plan.problem, plan.to_dict()
    else:
        with session.open_database(create=False) as database, database.reading() as connection:
            document, (config, problem) = stored_plan(connection, run_id), stored_problem(connection, run_id)
    if not problem.network.assets:
        raise InputError(f"{session.config_path}: it has no sites, so there is no problem to export")
    listing = list_problem(problem, create_solver(config.control.solver), config.control.deadline_seconds)
    text = _WRITERS[file_format](listing, describe(listing, config.currency, document["cost"], document["status"]))
    if output:
        export_text(output, text, "ascii")
    else:
        click.echo(text, nl=False)
    for warning in [*document["warnings"], *listing.notes]:
        click.echo(f"Warning: {warning}", err=True)
