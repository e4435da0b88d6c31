"""`mgctl backtest`."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import get_args

import click

from mgcontroller.cli.output import (
    MISSING,
    format_age,
    format_column,
    format_count,
    format_number,
    json_option,
    print_json,
    print_table,
    print_warnings,
)
from mgcontroller.cli.session import Session
from mgcontroller.config.control import SolverName
from mgcontroller.errors import InputError
from mgcontroller.spreadsheet import write_csv
from mgcontroller.studies.backtest import POLICIES, prepare, run_backtest
from mgcontroller.studies.results import Backtest, Bill, Policy

_TERMINAL_SECONDS = 0.2
_LOG_SECONDS = 30.0


@click.command("backtest")
@click.option("--from", "start_text", metavar="TIME", required=True, help="The first step's start.")
@click.option("--to", "end_text", metavar="TIME", required=True, help="The end, exclusive.")
@click.option("--policy", "policies", type=click.Choice(POLICIES), multiple=True, help="Repeatable. Default: all.")
@click.option("--solver", type=click.Choice(get_args(SolverName)), help="Instead of the configured one.")
@click.option("--csv", "csv_path", type=click.Path(path_type=Path), metavar="FILE", help="Write every step to a file.")
@json_option
@click.pass_obj
def command(
    session: Session,
    start_text: str,
    end_text: str,
    policies: tuple[Policy, ...],
    solver: SolverName | None,
    csv_path: Path | None,
    as_json: bool,
) -> None:
    """Run the controller over history against a simulated plant, and compare its bill with others.

    mpc is the live controller, which sees only what was available at each step. rules is self-consumption.
    no_storage leaves the batteries idle. perfect knows the whole span in advance. Nothing is stored.
    """
    start, end = session.span(start_text, end_text)
    assert start is not None and end is not None
    study = prepare(session.config, session.database_location, start, end, solver)
    if csv_path:
        _check_writable(csv_path, session)
    progress = _Progress(study.truth.problem.timeline.count)
    try:
        backtest = run_backtest(study, policies or POLICIES, progress.show)
    finally:
        progress.clear()
    if csv_path:
        with csv_path.open("w", encoding="utf-8", newline="") as file:
            write_csv(file, *backtest.table())
    if as_json:
        print_json(backtest.to_dict())
    else:
        _print_policies(backtest)
        _print_forecast_errors(backtest)
        print_warnings(backtest.warnings)


def _check_writable(path: Path, session: Session) -> None:
    """Find out before a long run, and without emptying an earlier result."""
    inputs: list[Path | str] = [file for series in session.config.series.values() for file in series.files]
    if path.resolve() in {Path(file).resolve() for file in (*inputs, session.config_path, session.database_location)}:
        raise InputError(f"--csv {path}: the backtest reads that file; choose another")
    try:
        path.open("a").close()
    except OSError as error:
        raise InputError(f"--csv {path}: {error.strerror}") from None


class _Progress:
    """On standard error: one line that is rewritten on a terminal, and otherwise a line now and then."""

    def __init__(self, step_count: int) -> None:
        self._step_count, self._is_terminal = step_count, sys.stderr.isatty()
        self._began = self._shown = time.monotonic()

    def show(self, policy: Policy, done: int) -> None:
        now = time.monotonic()
        if not done:
            self._began = now
        is_due = now - self._shown >= (_TERMINAL_SECONDS if self._is_terminal else _LOG_SECONDS)
        if not (is_due or (self._is_terminal and not done)):
            return
        self._shown, text = now, f"{policy}: working on {format_count(self._step_count, 'step')}"
        if done:
            left = format_age((now - self._began) / done * (self._step_count - done))
            text = f"{policy}: {done:,} of {self._step_count:,} steps, about {left} left"
        self.clear()
        click.echo(text, err=True, nl=not self._is_terminal)

    def clear(self) -> None:
        if self._is_terminal:
            click.echo("\r\x1b[K", err=True, nl=False)


def _print_policies(backtest: Backtest) -> None:
    timeline, results = backtest.problem.timeline, backtest.policies.values()
    bills = [result.bill for result in results]

    def row(label: str, figure: Callable[[Bill], float]) -> list[str]:
        return [label, *(format_number(figure(bill)) for bill in bills)]

    def rows(label: str, figures: list[dict[str, float]]) -> list[list[str]]:
        keys = [key for key in figures[0] if any(own[key] for own in figures)]
        return [[label.format(key), *(format_number(own[key]) for own in figures)] for key in keys]

    shares = [backtest.captured_share(policy) for policy in backtest.policies]
    table = [
        row(f"cost, {backtest.currency}", lambda bill: bill.cost),
        *rows("- {}", [{key.replace("_", " "): amount for key, amount in bill.costs.items()} for bill in bills]),
        ["possible saving captured", *(MISSING if share is None else f"{share:z.0%}" for share in shares)],
        row("peak import, kW", lambda bill: bill.peak_kw),
        row("unserved, kWh", lambda bill: bill.unserved_kwh),
        row("curtailed, kWh", lambda bill: bill.curtailed_kwh),
        *rows("{} cycles", [bill.battery_cycles for bill in bills]),
        *rows("{} left, kWh", [bill.leftover_kwh for bill in bills]),
        ["fallback steps", *(f"{result.operation.fallback_steps:,}" for result in results)],
        ["ms a step", *(format_number(1000 * result.seconds_per_step, 1) for result in results)],
    ]
    click.echo(f"{timeline.label(0)} to {timeline.label(timeline.count)}, {format_count(timeline.count, 'step')}\n")
    print_table(["", *backtest.policies], table, range(1, len(bills) + 1))
    click.echo("\nEnergy left in batteries earns no credit.")


def _print_forecast_errors(backtest: Backtest) -> None:
    if errors := backtest.to_dict()["forecast_errors"]:
        click.echo()
        print_table(
            ["forecast of", "mean value", "error, next step", "error, horizon", "bias"],
            [[name, *format_column(list(error.values()))] for name, error in errors.items()],
            range(1, 5),
        )
