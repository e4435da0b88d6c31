"""When each row of a table was, on the clock that the file keeps."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from mgcontroller.sources.files.cells import Cells, Mask, combined
from mgcontroller.sources.files.doubts import count_doubts
from mgcontroller.sources.files.faults import FileFault, quoted
from mgcontroller.sources.files.labels import Selection, time_labels
from mgcontroller.sources.files.layout import NO_TIMES
from mgcontroller.sources.files.numbers import parse_numbers
from mgcontroller.sources.files.patterns import (
    SUMMARY,
    is_missing,
    is_number,
    slot_number,
)
from mgcontroller.sources.files.rows import Rows
from mgcontroller.sources.files.slots import place_slots, slot_seconds
from mgcontroller.sources.files.stamps import Stamps, parse_stamps, range_ends
from mgcontroller.sources.files.stated import stated_date_order, title_date
from mgcontroller.sources.files.time_columns import MOST_SLOTS
from mgcontroller.sources.files.typical_years import laid_on, standard_offset, wall_seconds
from mgcontroller.sources.settings import SeriesSettings
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, Floats, Instants

_FEW_DAYS = 31
_SET_START = 'set `start` to the time of its first row, as in start = "2025-01-01T00:00"'


@dataclass(frozen=True)
class Timed:
    """`has_year` is false where `start` gave the year."""

    rows: Rows
    layout: str
    date_order: str | None
    decimal: str
    marks_end: bool
    has_year: bool


def read_rows(selection: Selection, settings: SeriesSettings, zone: ZoneInfo, notes: list[str]) -> Timed:
    table, times = selection.table, selection.times
    day = None if times.dates else settings.start.date().isoformat() if settings.start else title_date(table)
    if not times.dates and not times.clock and not (times.slots and day and _is_within_days(selection)):
        return _counted_from_start(selection, settings, zone, notes)
    if not times.dates and day is None:
        raise FileFault(f"the rows have times of day, but no date; {_SET_START}", lacks="start")
    labels = time_labels(selection, times, day)
    date_order = settings.date_order or stated_date_order(table, times.dates)
    stamps = parse_stamps(labels, selection.row_numbers, zone, date_order)
    slots = [selection.cells(index).array(slot_number, np.float64) for index in times.slots]
    stamped = ~np.isnan(sum(slots, stamps.wall))
    _refuse_lost_values(selection, stamped)
    selection, labels = selection.narrowed(stamped), labels.take(stamped)
    numbers = selection.row_numbers
    values, decimal = parse_numbers(selection.cells(selection.column), numbers, table, settings)
    wall, offsets = (stamps.wall, stamps.offsets) if stamped.all() else (stamps.wall[stamped], stamps.offsets[stamped])
    seconds = _stated_seconds(selection, labels, stamps, stamped, zone, day)
    if "stamp" in settings.model_fields_set:
        marks_end = settings.stamp == "end"
    else:
        marks_end = times.names_an_end(table) or stamps.marks_end
    marks_end &= not (seconds > 0).any()

    has_year = stamps.has_year and len(times.dates) != 2
    if not has_year and settings.start is None:
        raise FileFault(f"the dates have no year; {_SET_START}", lacks="start")
    if not times.dates:
        wall = wall + DAY_SECONDS * _days_passed(slots[0][stamped] if slots else wall)
    elif settings.start:
        wall = laid_on(wall, settings.start, marks_end and not slots, notes)
    # Dates from `start` make a typical year, unless they are those of a few days of clock times.
    keeps_winter_time = settings.start is not None and bool(times.dates or np.ptp(wall) > _FEW_DAYS * DAY_SECONDS)
    if slots:
        midnights, dated = np.nan_to_num(wall), ~np.isnan(wall)
        elapsed, seconds = _elapsed(selection, midnights, [own[stamped] for own in slots], marks_end, settings)
        wall, offsets = place_slots(
            midnights, elapsed, seconds, values, numbers, ZoneInfo("UTC") if keeps_winter_time else zone
        )
        wall[~dated], marks_end = np.nan, False
    if keeps_winter_time and settings.start:
        offsets = np.nan_to_num(offsets, nan=standard_offset(zone, settings.start.year))
    rows = Rows(numbers, wall, offsets, seconds, values)[~np.isnan(wall)]
    layout = stamps.layout + (" and a number" if slots else "")
    return Timed(rows, layout, stamps.date_order, decimal, marks_end, not keeps_winter_time)


def _is_within_days(selection: Selection) -> bool:
    """Whether numbers without a date start again each day, or cover the one day that the title names."""
    numbers = selection.cells(selection.times.slots[0]).array(slot_number, np.float64)
    numbers = numbers[~np.isnan(numbers)]
    fits_one_day = title_date(selection.table) is not None and numbers.max(initial=0) <= MOST_SLOTS
    return fits_one_day or bool(_days_passed(numbers).any())


def _days_passed(times: Floats) -> Instants:
    """A new day begins where the time falls by more than a change of the clocks explains."""
    return np.cumsum(np.diff(times, prepend=times[:1]) < -np.ptp(times) / 2) if len(times) else np.empty(0, np.int64)


def _refuse_lost_values(selection: Selection, stamped: Mask) -> None:
    """Rows without a time may be notes or totals, but not data."""
    if stamped.all():
        return
    last = np.flatnonzero(stamped).max(initial=-1)
    others = selection.narrowed(~stamped)
    columns = [others.cells(index) for index in (selection.column, *selection.times.columns)]
    for place, number, value, *parts in zip(np.flatnonzero(~stamped), others.row_numbers, *columns, strict=True):
        label = " ".join(filter(None, parts))
        is_footer = place > last >= 0 and not label[:1].isdigit()
        if is_number(value) and not is_footer and not any(map(SUMMARY.match, parts)):
            cause = f"{quoted(label)} is not a time" if label else f"the value {quoted(value)} has no time"
            raise FileFault(f'{cause}; times look like "2024-05-01 13:00"', int(number))
    if last < 0:
        raise FileFault("the column of times holds none; set `time_column`")


def _stated_seconds(
    selection: Selection, labels: Cells, stamps: Stamps, stamped: Mask, zone: ZoneInfo, day: str | None
) -> Floats:
    """Return the length that each row states by its end, or NaN."""
    end_labels = time_labels(selection, selection.ends, day) if selection.ends else range_ends(labels)
    if end_labels is None:
        return np.broadcast_to(np.nan, len(labels)) if stamps.seconds is None else stamps.seconds[stamped]
    until = parse_stamps(end_labels, selection.row_numbers, zone, stamps.date_order)
    seconds = (until.wall - stamps.wall[stamped] - np.nan_to_num(until.offsets - stamps.offsets[stamped])).round()
    # An end at midnight may be written with the day that it ends.
    return np.where((seconds < -DAY_SECONDS / 2) & (seconds > -DAY_SECONDS), seconds + DAY_SECONDS, seconds)


def _elapsed(
    selection: Selection, midnights: Floats, slots: list[Floats], marks_end: bool, settings: SeriesSettings
) -> tuple[Floats, Floats]:
    """Return the seconds from midnight to each slot's start, and its length."""
    numbers, counts_hours = slots[0], selection.times.counts_hours(selection.table)
    lowest, highest = numbers.min(), numbers.max()
    # The hours of daylight alone, or of a part of a day, are those of the clock.
    from_one = marks_end or (lowest > 0 and (lowest == 1 or highest >= 24 or not counts_hours))
    usual = HOUR_SECONDS if counts_hours else settings.step
    seconds = slot_seconds(midnights, numbers + (not from_one), usual)
    elapsed = (numbers - from_one) * seconds
    if len(slots) > 1:
        seconds = seconds / slots[1].max()
        elapsed += (slots[1] - 1) * seconds
    return elapsed, seconds


def _counted_from_start(selection: Selection, settings: SeriesSettings, zone: ZoneInfo, notes: list[str]) -> Timed:
    """Rows follow each other without a gap, or as their running numbers say."""
    table, times, start = selection.table, selection.times, settings.start
    if start is None:
        raise FileFault(f"{NO_TIMES}. If the file has none, {_SET_START}, and `step`", lacks="start")
    step = HOUR_SECONDS if times.slots and times.counts_hours(table) else settings.step
    if step is None:
        raise FileFault('the rows have no times, so set `step`, as in step = "1h"', lacks="step")
    if times.slots:
        counts = selection.cells(times.slots[0]).array(slot_number, np.float64)
        _refuse_lost_values(selection, ~np.isnan(counts))
    else:
        counts = _row_counts(selection)
    selection, counts = selection.narrowed(~np.isnan(counts)), counts[~np.isnan(counts)]
    values, decimal = parse_numbers(selection.cells(selection.column), selection.row_numbers, table, settings)
    wall = wall_seconds(start) + (counts - counts[:1]) * step - step * (settings.stamp == "end")
    offsets, seconds = np.full(len(wall), _offset_seconds(start, zone)), np.full(len(wall), float(step))
    if len(wall) and not times.slots:
        notes += count_doubts(int(counts[-1]), int(np.isfinite(values).sum()), step)
    if len(wall) and wall.max() >= wall_seconds(datetime(2200, 1, 1)):
        raise FileFault("with this `step` the rows run past the year 2199")
    return Timed(
        Rows(selection.row_numbers, wall, offsets, seconds, values), "counted from `start`", None, decimal, False, False
    )


def _row_counts(selection: Selection) -> Floats:
    """Number the rows, leaving out totals and blank lines. In a single column, a rare blank line is a gap."""
    joined = combined(lambda *cells: "".join(cells), *map(selection.cells, range(len(selection.table.columns))))
    is_blank = ~joined.array(bool, np.bool_)
    is_total = joined.array(lambda text: bool(SUMMARY.match(text)) and not is_missing(text), np.bool_)
    blanks_are_gaps = len(selection.table.columns) == 1 and is_blank.mean() < 0.4
    counted = ~is_total & (~is_blank | blanks_are_gaps)
    return np.where(counted & ~is_blank, np.cumsum(counted), np.nan)


def _offset_seconds(moment: datetime, zone: ZoneInfo) -> float:
    offset = moment.replace(tzinfo=moment.tzinfo or zone).utcoffset()
    return offset.total_seconds() if offset else 0.0
