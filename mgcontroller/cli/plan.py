"""`mgctl plan`."""

from pathlib import Path

import click

from mgcontroller.cli.file_options import check_targets, export_text, exporting, html_option, xlsx_option
from mgcontroller.cli.options import solver_option
from mgcontroller.cli.output import csv_option, json_option, print_csv, print_json, refuse_both_formats
from mgcontroller.cli.plan_view import all_steps_option, plan_page, print_plan
from mgcontroller.cli.session import Session
from mgcontroller.control.levels import without_idle_power
from mgcontroller.control.preview import preview_plan
from mgcontroller.dispatch.settings import SolverName
from mgcontroller.documents.workbook import asset_columns, flow_columns, write_workbook


@click.command("plan")
@click.option("--at", metavar="TIME", help="Plan as of this time instead of now.")
@solver_option
@all_steps_option
@html_option
@xlsx_option
@json_option
@csv_option
@click.pass_obj
def command(
    session: Session,
    at: str | None,
    solver: SolverName | None,
    all_steps: bool,
    html_path: Path | None,
    xlsx_path: Path | None,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Show the plan over the horizon; store and command nothing.

    No database is needed. If there is one, its state and series are used.
    """
    refuse_both_formats(as_json, as_csv)
    check_targets(session, html=html_path, xlsx=xlsx_path)
    plan = preview_plan(session.config, session.database_location, session.instant(at), solver)
    document = plan.to_dict()
    if html_path:
        export_text(html_path, plan_page(document, session.config).to_html())
    if xlsx_path:
        sheets = {
            "Flows": flow_columns(plan.problem, plan.schedules),
            "Assets": asset_columns(plan.problem, plan.schedules, session.config.currency),
        }
        with exporting(xlsx_path) as draft:
            write_workbook(draft, plan.problem.timeline, sheets)
    if as_json:
        print_json(document)
    elif as_csv:
        assets = document["assets"].items()
        columns = {f"{address} {key}": own[key] for address, own in assets for key in without_idle_power(own)}
        print_csv(["start", *columns], zip(document["steps"], *columns.values(), strict=True))
        for warning in document["warnings"]:
            click.echo(f"Warning: {warning}", err=True)
    else:
        print_plan(document, session.config, all_steps)
