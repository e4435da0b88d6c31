"""`mgctl runs`."""

from zoneinfo import ZoneInfo

import click

from mgcontroller.cli.options import span_options
from mgcontroller.cli.output import (
    REVISION_NOTE,
    format_number,
    format_run,
    json_option,
    print_json,
    print_json_list,
    print_table,
)
from mgcontroller.cli.plan_view import all_steps_option, print_plan
from mgcontroller.cli.session import Session
from mgcontroller.store.device_events import events_during
from mgcontroller.store.runs import Run, find_run, list_runs, stored_plan
from mgcontroller.timeline import format_local

_DEFAULT_LIMIT = 20


@click.group("runs", invoke_without_command=True)
@click.pass_context
def command(context: click.Context) -> None:
    """List stored runs, or show the plan of one."""
    if context.invoked_subcommand is None:
        context.invoke(list_command)


@command.command("list")
@span_options
@click.option("--limit", type=click.IntRange(1, 10**9), metavar="N", help="Only the newest N.")
@json_option
@click.pass_obj
def list_command(
    session: Session, start_text: str | None, end_text: str | None, limit: int | None, as_json: bool
) -> None:
    """List runs, newest first.

    With no range or limit, the table shows the newest 20; --json gives all.
    """
    config = session.config
    start, end = session.span(start_text, end_text)
    if not as_json and start is None and end is None:
        limit = limit or _DEFAULT_LIMIT
    with session.open_for_listing() as database, database.reading() as connection:
        runs = list_runs(connection, start, end, limit)
    if as_json:
        print_json_list(run.to_dict() for run in runs)
    elif runs:
        header = ["run", "start", "status", f"plan cost {config.currency}", "unserved kWh", "solve s", "warnings"]
        print_table(header, (_row(run, config.timezone) for run in runs), {0, 3, 4, 5, 6})
        if any(run.revision for run in runs):
            click.echo(f"\n{REVISION_NOTE}")
    else:
        click.echo("There are no runs in this range.")


@command.command("show")
@click.argument("run_id", type=int, required=False)
@all_steps_option
@json_option
@click.pass_obj
def show_command(session: Session, run_id: int | None, all_steps: bool, as_json: bool) -> None:
    """Show the plan of a run, by default the latest."""
    with session.open_database(create=False) as database, database.reading() as connection:
        run = find_run(connection, run_id)
        document = stored_plan(connection, run.id)
        events = events_during(connection, run.issued_at, run.start + session.config.control.step_seconds)
    if as_json:
        print_json(run.to_dict() | document | ({"device_events": [one.to_dict() for one in events]} if events else {}))
    else:
        print_plan(document, session.config, all_steps)
        click.echo(f"Run {run.id}, issued at {format_local(run.issued_at, session.config.timezone)}")
        for event in events:
            click.echo(event.describe(session.config.timezone))


def _row(run: Run, zone: ZoneInfo) -> list[object]:
    figures = map(format_number, (run.cost, run.unserved_kwh, run.solve_seconds))
    return [format_run(run.id, run.revision), format_local(run.start, zone), run.status, *figures, len(run.warnings)]
