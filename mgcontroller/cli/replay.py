"""`mgctl replay`."""

from dataclasses import asdict
from typing import get_args

import click

from mgcontroller.audit.replay import Replay, replay_run
from mgcontroller.cli.output import format_money, format_number, json_option, print_json, print_table, print_warnings
from mgcontroller.cli.session import Session
from mgcontroller.dispatch.settings import SolverName


@click.command("replay")
@click.argument("run_id", metavar="RUN", type=int)
@click.option("--solver", type=click.Choice(get_args(SolverName)), help="Instead of the one in the settings.")
@click.option("--current-settings", is_flag=True, help="Use today's assets, tariffs and limits, not the run's.")
@json_option
@click.pass_obj
def command(session: Session, run_id: int, solver: SolverName | None, current_settings: bool, as_json: bool) -> None:
    """Solve a stored run again from its inputs and settings, and show any difference. Nothing is stored."""
    with session.open_database(create=False) as database, database.reading() as connection:
        replay = replay_run(connection, run_id, solver, session.config if current_settings else None)
    if as_json:
        print_json(asdict(replay))
        return
    click.echo(
        f"Run {run_id}, replayed with {replay.solver} and {'the current' if current_settings else 'its own'} settings\n"
    )
    rows = (
        [own.asset, format_number(own.stored_kw, 3), format_number(own.replayed_kw, 3), own.differing_steps]
        for own in replay.assets
    )
    print_table(["asset", "stored kW", "replayed kW", "steps of the plan that differ"], rows, {1, 2, 3})
    click.echo(f"\nStored plan:   {format_money(replay.stored_cost, replay.currency)} ({replay.stored_status})")
    click.echo(f"Replayed plan: {format_money(replay.replayed_cost, replay.currency)} ({replay.replayed_status})")
    click.echo(_verdict(replay))
    print_warnings(replay.warnings)


def _verdict(replay: Replay) -> str:
    if replay.same_cost and not any(own.differing_steps for own in replay.assets):
        return "No difference."
    setpoints = "The setpoints are the same" if replay.same_setpoints else "The setpoints differ"
    if replay.same_cost:
        return f"{setpoints}; the plans differ, but cost the same."
    change = replay.replayed_cost - replay.stored_cost
    return (
        f"{setpoints}; the replayed plan costs {abs(change):,.4f} {replay.currency} {'more' if change > 0 else 'less'}."
    )
