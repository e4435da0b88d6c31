"""Reading one series from its files."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from mgcontroller.errors import InputError
from mgcontroller.limits import LimitExceeded
from mgcontroller.sources.files import doubts
from mgcontroller.sources.files.columns import refuse_mixed_sources, telling_columns
from mgcontroller.sources.files.counters import counted_energy
from mgcontroller.sources.files.faults import FileFault, quoted
from mgcontroller.sources.files.labels import Selection
from mgcontroller.sources.files.rows import Rows, each_time_once, with_offsets, without_strays
from mgcontroller.sources.files.selecting import read_selections, select
from mgcontroller.sources.files.sheets import Sheets, load_sheets
from mgcontroller.sources.files.spans import row_seconds, usual_spacing, without_padding
from mgcontroller.sources.files.stated import stated_units, stated_zone
from mgcontroller.sources.files.typical_years import mixes_years
from mgcontroller.sources.intervals import Intervals
from mgcontroller.sources.settings import SeriesSettings
from mgcontroller.sources.units import parse_unit


@dataclass(frozen=True)
class Detected:
    """How a file was read, for showing to its owner. `timezone` is None if every stamp has its own offset.

    `seen_stamp` is the end that the rows seem to mark, if it is not the one that they were read by.
    """

    name: str
    sheet: str | None
    encoding: str | None
    delimiter: str | None
    header_row: int | None
    columns: tuple[str, ...]
    time_column: str
    value_column: str
    stamp_format: str
    stamp: str
    timezone: str | None
    is_zone_assumed: bool
    decimal: str
    step_seconds: int
    rows: int
    missing_values: int
    notes: tuple[str, ...]
    seen_stamp: str | None
    mixes_years: bool


def read_series(
    settings: SeriesSettings, default_zone: ZoneInfo, notes: list[str] | None = None, unfinished: Collection[Path] = ()
) -> Intervals:
    """Read all the files of a series, adding to `notes` what their owner should know. The later file wins.

    The last line of the `unfinished` ones is left out.
    """
    series = Intervals.empty()
    for path in settings.files:
        if path in unfinished:
            with faults_named(str(path)):
                lines = path.read_bytes().rpartition(b"\n")[0]
            intervals, detected = read_content(lines, str(path), settings, default_zone)
        else:
            intervals, detected = read_file(path, settings, default_zone)
        series = series.overlaid(intervals)
        if notes is not None:
            notes += [f"{path.name}: {note}" for note in detected.notes]
    return series


def read_file(path: Path, settings: SeriesSettings, default_zone: ZoneInfo) -> tuple[Intervals, Detected]:
    with faults_named(str(path)):
        return read_sheets(str(path), load_sheets(path, settings.encoding), settings, default_zone)


def read_content(content: bytes, name: str, settings: SeriesSettings, zone: ZoneInfo) -> tuple[Intervals, Detected]:
    """Read a download or an upload like a file. `name` stands for it in messages."""
    with faults_named(name):
        return read_sheets(name, load_sheets(content, settings.encoding), settings, zone)


@contextmanager
def faults_named(place: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{place}: cannot be read: {error.strerror}") from None
    except LimitExceeded as error:
        raise InputError(f"{place}: {error}") from None
    except FileFault as fault:
        raise InputError(fault.describe(place)) from None


def read_sheets(name: str, sheets: Sheets, settings: SeriesSettings, zone: ZoneInfo) -> tuple[Intervals, Detected]:
    """Raises FileFault. Several columns are read one by one and added, since each may be a counter of its own."""
    readings = []
    for column in settings.columns or [None]:
        selections = select(sheets, column, settings)
        with FileFault.on_sheet(*(selection.table.origin.sheet for selection in selections)):
            readings.append(_read_column(name, selections, settings, zone))
    found = [detected for _, detected in readings]
    headings = " + ".join(one.value_column for one in found)
    if all(one.missing_values == one.rows for one in found):
        raise FileFault(f"the column {quoted(headings)} holds no values", sheet=found[0].sheet)
    notes = tuple(dict.fromkeys(note for one in found for note in one.notes))
    return reduce(Intervals.plus, (own for own, _ in readings)), replace(found[0], value_column=headings, notes=notes)


def _read_column(
    name: str, selections: list[Selection], settings: SeriesSettings, default_zone: ZoneInfo
) -> tuple[Intervals, Detected]:
    notes: list[str] = []
    first = selections[0]
    table, named_zone = first.table, stated_zone(first.table, first.times.columns)
    zone = settings.timezone or named_zone or default_zone
    timed = read_selections(selections, settings, zone, notes)
    marks_end, has_mixed_years = timed[0].marks_end, mixes_years(timed[0].rows.wall)
    is_local = any(np.isnan(one.rows.offsets).any() or not one.has_year for one in timed)
    layout, decimal = timed[0].layout, timed[0].decimal

    parts: dict[tuple[str, ...], list[Rows]] = {}
    for selection in selections:
        with FileFault.on_sheet(selection.table.origin.sheet):
            rows = without_strays(timed.pop(0).rows, notes)
            rows = with_offsets(rows, zone, marks_end or settings.cumulative, settings, notes)
            parts.setdefault(selection.register, []).append(rows)
    try:
        registers = [each_time_once(Rows.joined(parts.pop(key)), settings.duplicates, notes) for key in list(parts)]
    except FileFault:
        refuse_mixed_sources(table, telling_columns(table, first.times, first.chosen), first.chosen)
        raise
    if not settings.cumulative and len(registers) > 1:
        registers = [each_time_once(Rows.joined(registers), settings.duplicates, notes, are_registers=True)]
    rows = registers[0]
    if not all(map(len, registers)):
        raise FileFault("no row is left with a time")

    unit = table.origin.unit or settings.unit or ("kWh" if settings.cumulative else None)
    intervals = reduce(Intervals.plus, (_intervals(own, marks_end, unit, settings, notes) for own in registers))
    step_seconds = usual_spacing(rows.instants) if len(rows) > 1 else int((intervals.ends - intervals.starts).sum())
    stated = [text for one in selections for text in stated_units(one.table, one.column, one.chosen, one.register)]
    units = {parse_unit(text): text for text in stated}
    notes += doubts.unit_doubts([*units.values()], settings.unit, bool(table.origin.unit), step_seconds or 1)
    if is_local:
        notes += doubts.zone_doubts(named_zone, settings.timezone)
    if has_mixed_years:
        notes.append("the months are from different years, as in a typical year; set `start` to lay them on one")
    stamp, seen_stamp = "end" if marks_end else "start", None
    if not settings.cumulative and not (rows.stated_seconds > 0).any():
        seen_stamp = doubts.marked_end(rows, step_seconds, zone)
        # What the file's own heading or its changes of the clock show outweighs where it happens to begin.
        if seen_stamp == stamp or (marks_end and (first.times.names_an_end(table) or np.ptp(rows.offsets))):
            seen_stamp = None
        notes += [doubts.stamp_doubt(seen_stamp, step_seconds)] if seen_stamp else []
        notes += doubts.length_doubts(intervals, rows, zone) if settings.step is None else []
    return intervals, Detected(
        name=name,
        sheet=", ".join(dict.fromkeys(one.table.origin.sheet or "" for one in selections)) or None,
        encoding=table.origin.encoding,
        delimiter=table.origin.delimiter,
        header_row=table.header_row,
        columns=tuple(table.names),
        time_column=first.times.name(table),
        value_column=table.names[first.column],
        stamp_format=layout,
        stamp=stamp,
        timezone=zone.key if is_local else None,
        is_zone_assumed=is_local and not (settings.timezone or named_zone),
        decimal=decimal,
        step_seconds=step_seconds,
        rows=len(rows),
        missing_values=int(np.isnan(rows.values).sum()),
        notes=tuple(notes),
        seen_stamp=seen_stamp,
        mixes_years=has_mixed_years,
    )


def _intervals(rows: Rows, marks_end: bool, unit: str | None, settings: SeriesSettings, notes: list[str]) -> Intervals:
    if np.isnan(rows.values).all():
        return Intervals.empty()
    if not settings.cumulative:
        rows = without_padding(rows, notes)
    instants, values = rows.instants, rows.values
    if settings.cumulative:
        starts, ends, values = counted_energy(instants, values, settings.step)
        if not len(values):
            raise FileFault("a counter needs at least two readings")
        if lost := np.isnan(values).sum():
            notes.append(f"gaps where the counter falls or its readings lie too far apart: {lost}")
    elif marks_end:
        starts, ends = instants - row_seconds(-instants[::-1], None, settings.step)[::-1], instants
    else:
        stated = rows.stated_seconds if (rows.stated_seconds > 0).any() else None
        starts, ends = instants, instants + row_seconds(instants, stated, settings.step)
    if unit:
        values = parse_unit(unit).convert(values, ends - starts)
    known = ~np.isnan(values)
    return Intervals(starts, ends, values) if known.all() else Intervals(starts[known], ends[known], values[known])
