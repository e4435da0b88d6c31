"""`mgctl series`: list, show and import time series."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from mgcontroller.cli import series_inspect
from mgcontroller.cli.output import (
    MISSING,
    csv_option,
    format_column,
    format_count,
    json_option,
    print_csv,
    print_json,
    print_table,
    print_warnings,
    refuse_both_formats,
    span_record,
)
from mgcontroller.cli.series_options import checked_keys, given_keys, series_options
from mgcontroller.cli.session import Session
from mgcontroller.config.schema import Config
from mgcontroller.errors import InputError
from mgcontroller.limits import SHOWN_STEPS
from mgcontroller.sources.coverage import describe_coverage
from mgcontroller.sources.gaps import fill_short_gaps, gap_margin
from mgcontroller.store.combined_series import CombinedSeries, open_series
from mgcontroller.store.existing import open_existing
from mgcontroller.store.series import write_series
from mgcontroller.timeline import HOUR_SECONDS, MINUTE_SECONDS, Floats, format_duration, format_local, format_utc


@click.group()
def command() -> None:
    """List, show and import time series, and inspect data files."""


command.add_command(series_inspect.command)


@command.command("list")
@json_option
@click.pass_obj
def list_series(session: Session, as_json: bool) -> None:
    """List each series with the time it covers and its gaps."""
    config = session.config
    with open_existing(session.database_location) as database:
        source = open_series(config, database)
        entries = [_summarise(config, source, name) for name in config.series]
    if as_json:
        for entry in entries:
            entry |= {key: format_utc(entry[key]) for key in ("from", "to") if entry[key] is not None}
        print_json(entries)
    elif not entries:
        click.echo(f"{config.path} has no [series.NAME] table.")
    else:
        rows = []
        for entry in entries:
            ends = (MISSING if at is None else format_local(at, config.timezone) for at in (entry["from"], entry["to"]))
            counts = f"{entry['known_steps']:,}", f"{entry['missing_steps']:,}"
            files = ", ".join(Path(file).name for file in entry["files"])
            rows.append([entry["name"], entry["available"], *ends, *counts, files or "database"])
        print_table(["Series", "Available", "From", "To", "Steps", "Missing", "Source"], rows, right=(4, 5))
        print_warnings(entry["error"] for entry in entries if entry["error"])


@command.command()
@click.argument("name")
@click.option("--from", "start_text", metavar="TIME", help="The first step. Absent: that of the first value.")
@click.option("--to", "end_text", metavar="TIME", help="The end, exclusive. Absent: that of the last value.")
@json_option
@csv_option
@click.pass_obj
def show(
    session: Session, name: str, start_text: str | None, end_text: str | None, as_json: bool, as_csv: bool
) -> None:
    """Show the known values of a series, on the control step."""
    refuse_both_formats(as_json, as_csv)
    config = session.config
    config.find_series(name)
    start, end = session.span(start_text, end_text)
    with open_existing(session.database_location) as database:
        source = open_series(config, database)
        covered = source.coverage(name)
        if covered:
            start, end = covered[0] if start is None else start, covered[1] if end is None else end
        if start is None or end is None or end <= start:
            start = end = config.step_start(0)
        timeline = config.span(start, end)
        count = timeline.count
        SHOWN_STEPS.check(count)
        margin = gap_margin(timeline)
        wider = source.read(name, timeline.window(-margin, count + 2 * margin))
    known = wider[margin : margin + count]
    stand_ins = np.where(np.isnan(known), fill_short_gaps(wider, timeline)[margin : margin + count], np.nan)
    values, filled = _with_nulls(known), _with_nulls(stand_ins)
    if as_json:
        steps = [format_utc(instant) for instant in timeline.starts.tolist()]
        print_json({"steps": steps, "values": values, "filled": filled})
    elif as_csv:
        print_csv(["start", name], zip(map(format_utc, timeline.starts.tolist()), values, strict=True))
    elif np.isnan(known).all():
        click.echo(f'No values to show: series "{name}" {describe_coverage(covered, config.timezone)}.')
    else:
        cells = format_column(_with_nulls(np.fmax(known, stand_ins)), digits=4)
        notes = np.select([~np.isnan(known), ~np.isnan(stand_ins)], ["", "filled"], "gap")
        print_table(["Time", name, "Note"], zip(map(timeline.label, range(count)), cells, notes, strict=True), (1,))


@command.command("import")
@click.argument("name")
@click.argument("file", required=False, type=click.Path(path_type=Path, readable=False))
@series_options
@click.option("--issued-at", metavar="TIME", help="When a forecast was made; later issues stay in force. Absent: now.")
@json_option
@click.pass_obj
def import_series(
    session: Session, name: str, file: Path | None, issued_at: str | None, as_json: bool, **options: object
) -> None:
    """Store the values of FILE, or else of the configured files. Options override the series' settings."""
    from mgcontroller.sources.files import read_series

    config = session.config
    configured = config.find_series(name)
    # These two are checked against each other, so both are always stated.
    stated = {"unit": configured.unit, "cumulative": configured.cumulative}
    parsed = checked_keys(stated | given_keys(options | {"file": file}))
    settings = configured.model_copy(update={field: getattr(parsed, field) for field in parsed.model_fields_set})
    if not settings.files:
        raise InputError(f'series "{name}" has no configured file; name one: mgctl series import {name} FILE')
    if issued_at is not None and settings.available == "measured":
        raise InputError(f'--issued-at is for forecasts, and series "{name}" is measured')
    issue = None if issued_at is None else session.instant(issued_at)
    warnings: list[str] = []
    intervals = read_series(settings, config.timezone, warnings)
    span = intervals.span
    steps = int(np.isfinite(intervals.on(config.span(*span))).sum()) if span else 0
    if span is None or not steps:
        step = format_duration(config.control.step_seconds)
        raise InputError(f"{', '.join(map(str, settings.files))}: no {step} step has values for more than half of it")
    with session.open_database() as db, db.writing() as connection:
        changed = write_series(connection, config, name, intervals, session.instant(None), issue)
    if as_json:
        print_json({"name": name, **span_record(span), "steps": steps, "changed": changed, "warnings": warnings})
        return
    coverage = describe_coverage(span, config.timezone)
    click.echo(f"{name}: read {format_count(steps, 'step')}, {changed:,} new or changed; the import {coverage}.")
    print_warnings(warnings)
    if configured.files and settings != configured:
        print_warnings([f'series "{name}" also has a configured file, whose values win whenever that is read'])


def _summarise(config: Config, source: CombinedSeries, name: str) -> dict[str, Any]:
    settings = config.series[name]
    available: str | int = settings.available
    if isinstance(available, int):
        available = f"{available // HOUR_SECONDS:02}:{available % HOUR_SECONDS // MINUTE_SECONDS:02}"
    try:
        span, error = source.coverage(name), None
    except InputError as problem:
        span, error = None, str(problem)
    is_missing = np.isnan(source.read(name, config.span(*span)) if span else [])
    return {
        "name": name,
        "available": available,
        "files": [str(path) for path in settings.files],
        "from": span[0] if span else None,
        "to": span[1] if span else None,
        "known_steps": int((~is_missing).sum()),
        "missing_steps": int(is_missing.sum()),
        "error": error,
    }


def _with_nulls(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]
