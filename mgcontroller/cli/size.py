"""`mgctl size`."""

from functools import partial

import click

from mgcontroller.cli.options import solver_option
from mgcontroller.cli.output import (
    MISSING,
    format_count,
    format_number,
    json_option,
    print_json,
    print_tables,
    print_warnings,
)
from mgcontroller.cli.session import Session
from mgcontroller.cli.studying import ProgressLine, describe_span, from_option, open_study, step_option, to_option
from mgcontroller.dispatch.settings import SolverName
from mgcontroller.documents.page import Table
from mgcontroller.errors import InputError
from mgcontroller.studies.backtest import Study
from mgcontroller.studies.sizing.results import Sizing
from mgcontroller.studies.sizing.search import SEARCH_SECONDS, size
from mgcontroller.studies.sizing.sweep import parse_sweep, size_each
from mgcontroller.studies.sizing.toml_lines import toml_lines
from mgcontroller.studies.sizing.trial import Trial, try_design
from mgcontroller.timeline import parse_duration
from mgcontroller.wording import significant


@click.command("size")
@from_option
@to_option
@step_option
@solver_option
@click.option(
    "--sweep",
    "sweep_text",
    metavar="SETTING=VALUES",
    help="Size for each value of a price, such as home/pv.capex=400,600. With *= the values multiply it.",
)
@click.option("--backtest", "in_closed_loop", is_flag=True, help="Also run the design without foresight.")
@click.option(
    "--time-limit",
    "limit_text",
    metavar="DURATION",
    default=f"{SEARCH_SECONDS}s",
    show_default=True,
    help="For each search among on/off and either/or decisions.",
)
@json_option
@click.pass_obj
def command(
    session: Session,
    solver: SolverName | None,
    sweep_text: str | None,
    in_closed_loop: bool,
    limit_text: str,
    as_json: bool,
    **span: str | None,
) -> None:
    """Choose the capacities in [sizing] for the least lifetime cost, if the span repeats.

    It knows the whole span in advance, which flatters the saving. `mgctl assess` judges designs without foresight.
    Nothing is stored.
    """
    if sweep_text is not None and in_closed_loop:
        raise click.UsageError("choose one of --sweep and --backtest")
    seconds = _seconds(limit_text)
    study = open_study(session, solver=solver, **span)
    if sweep_text is not None:
        _sweep(study, sweep_text, seconds, as_json)
        return
    step_count = study.truth.problem.timeline.count
    with ProgressLine() as line:
        line.show(f"sizing on {format_count(step_count, 'step')}")
        sizing = size(study, seconds)
        trial = try_design(study, sizing, partial(line.show, total=step_count)) if in_closed_loop else None
    lines = toml_lines(sizing, study.config.network)
    if as_json:
        print_json(sizing.to_dict() | {"toml": lines} | ({"backtest": trial.to_dict()} if trial else {}))
        return
    click.echo(f"{_span(sizing)}: {sizing.status}")
    print_tables([_sizes(sizing), _money(sizing, trial)])
    click.echo(f"\nTo use this design, set:\n\n{lines}\n")
    print_warnings([*sizing.warnings, *(trial.warnings if trial else [])])


def _seconds(text: str) -> int:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise InputError(f"--time-limit: {error}") from None
    if not seconds:
        raise InputError("--time-limit: must be above 0")
    return seconds


def _sweep(study: Study, text: str, seconds: float, as_json: bool) -> None:
    sweep = parse_sweep(text, study)
    with ProgressLine() as line:
        line.show(f"sizing for {format_count(len(sweep.values), 'value')}")
        points, troubles = size_each(study, sweep, seconds)
    for trouble in troubles:
        click.echo(f"warning: {trouble}", err=True)
    if as_json:
        print_json(
            {"sweep": sweep.label, "points": [{"value": value} | own.to_dict() for value, own in points.items()]}
        )
        return
    first, rows = points[sweep.values[0]], []
    for value, own in points.items():
        money = own.appraisal
        amounts = (format_number(amount, 0) for amount in (money.investment, money.yearly_saving, money.cost))
        years, gap = format_number(money.payback_years, 1), MISSING if own.gap is None else f"{own.gap:.2%}"
        rows.append([f"{value:g}", *map(significant, own.sizes.values()), *amounts, years, gap])
    header = [sweep.label, *first.sizes, "investment", "yearly saving", "net present cost", "payback, years", "gap"]
    note = f"Money is in {first.currency}. Costs that differ by less than the gap are not ranked."
    click.echo(_span(first))
    print_tables([Table("Sweep", header, rows, note)])
    print_warnings(f"at {value:g}: {warning}" for value, own in points.items() for warning in own.warnings)


def _span(sizing: Sizing) -> str:
    return f"{describe_span(sizing.plan.problem.timeline)}, repeated for {sizing.settings.years:g} years"


def _sizes(sizing: Sizing) -> Table:
    rows, alone = [], sizing.generators_alone
    for choice in sizing.choices:
        built = sizing.sizes[choice.name]
        sizes = map(significant, (built, choice.existing + built))
        rows.append([f"{choice.name}, {choice.unit}", *sizes, format_number(built * choice.quote.capex)])
        rows[-1] += [significant(alone.sizes.get(choice.name, 0.0))] if alone else []
    header = ["", "build", "in all", f"investment, {sizing.currency}", *["generators alone"] * bool(alone)]
    return Table("Sizes", header, rows)


def _money(sizing: Sizing, trial: Trial | None) -> Table:
    foreseen, currency = sizing.appraisal, sizing.currency
    nothing = [0.0, 0.0, foreseen.nothing_yearly_cost, None, None, foreseen.nothing_cost, sizing.nothing.unserved_kwh]
    columns = {"build nothing": nothing}
    designs = {"this design": (foreseen, sizing.plan.unserved_kwh)}
    if alone := sizing.generators_alone:
        money = alone.appraisal
        figures = [money.investment, money.renewal, money.yearly_cost, None, None, money.cost, alone.plan.unserved_kwh]
        columns = {"generators alone": list(figures)}
    note = (
        "This saving assumes perfect foresight, so the real one is lower. Before you invest, run `mgctl assess`: "
        "it judges designs by what the controller would earn. --backtest runs just this design without foresight."
    )
    if trial:
        designs["in closed loop"] = trial.appraisal, trial.unserved_kwh
        note = (
            f"Foresight overstated the yearly saving by {format_number(trial.overstated_yearly_saving)} {currency}. "
            f"In closed loop, stored energy changed by {format_number(trial.stored_kwh)} kWh, which is not billed."
        )
    for name, (money, unserved_kwh) in designs.items():
        yearly = [money.yearly_cost, money.yearly_saving, money.payback_years]
        columns[name] = [money.investment, money.renewal, *yearly, money.cost, unserved_kwh]
    labels = [f"{name}, {currency}" for name in ("investment", "renewal", "yearly cost", "yearly saving")]
    labels += ["payback, years", f"net present cost, {currency}", "unserved in the span, kWh"]
    rows = [[label, *(format_number(own[row]) for own in columns.values())] for row, label in enumerate(labels)]
    if sizing.plan.problem.offers.generators:
        first = alone.levelised_cost if alone else sizing.levelised(foreseen.nothing_cost, sizing.nothing)
        costs = [first, sizing.levelised_cost, *[None] * bool(trial)]
        rows.append([f"levelised cost, {currency} a kWh", *(format_number(cost, 3) for cost in costs)])
    return Table("Money", ["", *columns], rows, note)
