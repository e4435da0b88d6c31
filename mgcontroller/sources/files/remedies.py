"""The settings that let a file be read where it cannot be without, each with a warning for its owner."""

import calendar
from dataclasses import dataclass
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from mgcontroller.sources.files.doubts import running_clocks
from mgcontroller.sources.files.faults import FileFault
from mgcontroller.sources.files.patterns import has_clock, is_number
from mgcontroller.sources.files.reader import Detected
from mgcontroller.sources.files.rows import local_instants
from mgcontroller.sources.files.selecting import read_selections, select
from mgcontroller.sources.files.sheets import Sheets
from mgcontroller.sources.files.stated import stated_zone
from mgcontroller.sources.files.table import Table
from mgcontroller.sources.files.time_columns import choose_time_columns
from mgcontroller.sources.files.timing import Timed
from mgcontroller.sources.settings import SeriesSettings
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, format_duration

Keys = dict[str, Any]

# One zone for each way of changing the clocks; then those that only their labels, such as PST, tell apart.
_CHANGING_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_LABELLED_ZONES = (
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Halifax",
    "America/Anchorage",
    "Pacific/Honolulu",
    "Asia/Kolkata",
    "Asia/Tokyo",
    "Africa/Johannesburg",
)
_FEWEST_UNTIMED_ROWS = 23
_YEAR_STEPS = (3600, 1800, 900, 600, 300, 60)


@dataclass(frozen=True)
class Guess:
    keys: Keys
    doubt: str


@dataclass
class _Misfits:
    """Rows at times that the clocks skip; and `uneven` ones, which repeat a time or leave out just one hour."""

    skipped_rows: int = 0
    skipped_values: int = 0
    uneven: int = 0


def remedy(fault: FileFault, table: Table) -> Guess | None:
    """A wrong order of day and month or a wrong decimal mark would look right, so those are never guessed."""
    dates = choose_time_columns(table, None)[0]
    has_times = len(dates.columns) != 1 or any(map(has_clock, table.columns[dates.columns[0]].sample))
    # Rows that share a bare date are more likely the hours of that day, whose times were not found.
    if fault.lacks == "duplicates" and has_times:
        way = "sum" if "registers" in str(fault) else "mean"
        return Guess({"duplicates": way}, f"some rows share a time, as row {fault.row} does, so their {way} is taken")
    if fault.lacks == "drop_skipped_hour":
        return Guess(
            {"drop_skipped_hour": True},
            f"row {fault.row} has a time that the clocks skip, and is left out; the file may be in UTC or in winter "
            'time all year, and then needs a `timezone` such as "UTC" or "Etc/GMT-1" (which is UTC+1)',
        )
    if not dates.columns and not _is_only_values(table):
        return None
    if fault.lacks == "start":
        return _start_guess(table)
    if fault.lacks == "step" and not dates.dates:
        step = format_duration(_year_step(table) or HOUR_SECONDS)
        return Guess({"step": step}, f"the rows have no times, so each is taken to last {step}")
    return None


def stamp_guess(detected: Detected, table: Table, keys: Keys) -> Guess | None:
    if detected.mixes_years and "start" not in keys:
        return _start_guess(table)
    if detected.seen_stamp == "end" and "stamp" not in keys:
        clocks = running_clocks("end", detected.step_seconds)
        return Guess({"stamp": "end"}, f"the rows run from {clocks}, so their times are taken to mark ends")
    return None


def fit_clock(sheets: Sheets, keys: Keys, zone: ZoneInfo) -> Guess | None:
    """Find the zone and the end of their rows by which the stamps run on evenly through the changes of the clocks.

    Return None if this series cannot be read, and a guess without keys if none are needed.
    """
    settings = SeriesSettings.model_validate(keys)
    try:
        selections = select(sheets, settings.columns[0], settings)
    except FileFault:
        return None
    first = selections[0]
    stated = settings.timezone or stated_zone(first.table, first.times.columns)
    zones = [stated or zone]
    is_open = stated is None and zone.key == "UTC"
    timed: list[Timed] = []
    trials: dict[tuple[ZoneInfo, bool], _Misfits] = {}
    for own in zones:
        try:
            if not timed or first.times.slots:
                timed = read_selections(selections, settings, own, [])
        except FileFault as fault:
            if fault.lacks != "timezone":
                return None
            zones += map(ZoneInfo, (*_CHANGING_ZONES, *_LABELLED_ZONES)) if is_open and len(zones) == 1 else ()
            continue
        if not any(np.isnan(one.rows.offsets).any() for one in timed):
            return _zone_guess(own, "labels") if own is not zones[0] else Guess({}, "")
        zones += map(ZoneInfo, _CHANGING_ZONES) if is_open and len(zones) == 1 else ()
        is_fixed = "stamp" in keys or timed[0].marks_end or (timed[0].rows.stated_seconds > 0).any()
        for marks_end in [timed[0].marks_end] if is_fixed else (False, True):
            trials[own, marks_end] = _misfits(timed, own, marks_end)
    return _best_trial(trials, zones[0], timed[0].marks_end) if trials else None


def _best_trial(trials: dict[tuple[ZoneInfo, bool], _Misfits], zone: ZoneInfo, marks_end: bool) -> Guess:
    fitting = {key: misfits.uneven for key, misfits in trials.items() if not misfits.skipped_values}
    best_zone, best_marks_end = min(
        fitting, key=lambda key: (fitting[key], key[0] != zone, key[1] != marks_end), default=(zone, marks_end)
    )
    guess = _zone_guess(best_zone, "changes of the clocks") if best_zone != zone else Guess({}, "")
    if best_marks_end != marks_end:
        doubts = guess.doubt, "the times fit the changes of the clocks only if they mark ends"
        return Guess(guess.keys | {"stamp": "end"}, "; ".join(filter(None, doubts)))
    if best_zone == zone and any(misfits.skipped_rows for (own, _), misfits in trials.items() if own != zone):
        return Guess(
            {"drop_skipped_hour": True},
            "the times run on through the changes of the clocks, so they are probably in UTC or in winter time all "
            'year; give a `timezone` such as "UTC" or "Etc/GMT-1" (which is UTC+1), or they are read as local times',
        )
    return guess


def _zone_guess(zone: ZoneInfo, evidence: str) -> Guess:
    return Guess({"timezone": zone.key}, f"the {evidence} fit {zone.key}; in any other zone give your own `timezone`")


def _misfits(timed: list[Timed], zone: ZoneInfo, marks_end: bool) -> _Misfits:
    misfits = _Misfits()
    for rows in (one.rows for one in timed):
        instants = local_instants(rows, zone, marks_end)
        skipped = np.isnan(instants)
        misfits.skipped_rows += int(skipped.sum())
        misfits.skipped_values += int(np.count_nonzero(np.nan_to_num(rows.values[skipped])))
        spacings = np.diff(np.sort(instants[~skipped]))
        step = np.median(spacings) if len(spacings) else 0
        if step <= HOUR_SECONDS:
            misfits.uneven += int(((spacings == 0) | (spacings == step + HOUR_SECONDS)).sum())
    return misfits


def _is_only_values(table: Table) -> bool:
    """Times in a form that is not known must not pass for none."""
    has_labels = any(
        len(set(column.sample)) > len(column.sample) / 2 and column.share(is_number) < 0.5 for column in table.columns
    )
    return len(table.row_numbers) >= _FEWEST_UNTIMED_ROWS and not has_labels


def _year_step(table: Table, days: tuple[int, ...] = (365, 366)) -> int | None:
    count = len(table.row_numbers)
    return next((step for step in _YEAR_STEPS for own in days if 0 <= count - own * DAY_SECONDS // step < 12), None)


def _start_guess(table: Table) -> Guess:
    """The last whole year that has as many days as the file."""
    is_leap, year = _year_step(table, (366,)) is not None, date.today().year - 1
    while calendar.isleap(year) != is_leap:
        year -= 1
    return Guess(
        {"start": f"{year}-01-01T00:00"}, f"the file gives no one year or date, so it is laid on {year} from 1 January"
    )
