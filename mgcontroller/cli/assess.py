"""`mgctl assess`."""

import os
import shlex
from pathlib import Path

import click

from mgcontroller.charts.assessment import assessment_figures
from mgcontroller.cli.file_options import check_targets, export_text, html_option
from mgcontroller.cli.options import file_option
from mgcontroller.cli.output import json_option, print_json, print_tables, print_text, print_warnings
from mgcontroller.cli.session import Session
from mgcontroller.cli.studying import ProgressLine, from_option, open_study, step_option, to_option
from mgcontroller.config.text import decode_toml
from mgcontroller.documents.assessment import assessment_page, comparison_table
from mgcontroller.documents.assessment_words import method, verdict
from mgcontroller.errors import InputError
from mgcontroller.studies.assessment.comparison import SOLVER, Days, assess
from mgcontroller.studies.assessment.design_file import with_design


@click.command("assess")
@from_option
@to_option
@step_option
@click.option(
    "--design",
    "design_texts",
    metavar="SIZE=X,...",
    multiple=True,
    help="Judge this design instead, such as site/battery=20,site/battery/power=10. Repeatable.",
)
@click.option(
    "--days",
    "days_text",
    metavar="N|all",
    help="On how many days to run the controller for each design. Default: as many as take a few minutes.",
)
@file_option("--write", "write_path", help="Save the configuration with the recommended design.")
@html_option
@json_option
@click.pass_obj
def command(
    session: Session,
    design_texts: tuple[str, ...],
    days_text: str | None,
    write_path: Path | None,
    html_path: Path | None,
    as_json: bool,
    **span: str | None,
) -> None:
    """Say what to build: designs from [sizing] against building nothing, each run by the live controller.

    Nothing is stored.
    """
    designs, days = [_design(text) for text in design_texts], _days(days_text)
    # The configuration is the one input that may be replaced, since all else in it is kept.
    is_in_place = write_path is not None and os.path.realpath(write_path) == os.path.realpath(session.config_path)
    check_targets(session, write=None if is_in_place else write_path, html=html_path)
    text = decode_toml(session.config_path.read_bytes())
    with ProgressLine() as line:
        line.show("reading the data")
        study = open_study(session, solver=SOLVER, **span)
        assessment = assess(study, designs, days, line.show)
    if as_json:
        print_json(assessment.to_dict() | {"verdict": " ".join(verdict(assessment))})
    else:
        print_text("\n".join(verdict(assessment)))
        print_tables([comparison_table(assessment)])
        print_text(f"\n{method(assessment)}")
        print_warnings(assessment.warnings)
        if assessment.sampled_days and assessment.recommended:
            sizes = ",".join(f"{name}={size:g}" for name, size in assessment.best.sizes.items())
            click.echo(f"\nTo run every day: mgctl assess --days all --design {shlex.quote(sizes)}")
        if not html_path:
            print_text("\n--html FILE writes the full report, with monthly bills and the cash flow.")
    if html_path:
        export_text(html_path, assessment_page(assessment, study, assessment_figures(assessment)).to_html())
    if write_path:
        best, config = assessment.best, session.config
        back = Path(os.path.relpath(config.path.parent.resolve(), write_path.absolute().parent.resolve()))
        export_text(write_path, with_design(text, config.network, best.choices, best.sizes, back))


def _design(text: str) -> dict[str, float]:
    try:
        return {name.strip(): float(size) for name, _, size in (part.rpartition("=") for part in text.split(","))}
    except ValueError:
        raise InputError(f"--design {text}: write sizes by name, like site/battery=20,site/battery/power=10") from None


def _days(text: str | None) -> Days:
    if text is None or text == "all":
        return "all" if text else None
    if not text.isdecimal():
        raise InputError(f'--days {text}: write a whole number, or "all"')
    return int(text)
