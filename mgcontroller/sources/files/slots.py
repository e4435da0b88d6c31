"""Rows that give the number of an hour or period within their day, as markets and meter operators count them."""

from zoneinfo import ZoneInfo

import numpy as np

from mgcontroller.sources.files.clock import localise
from mgcontroller.sources.files.faults import FileFault
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, Floats, Instants

_SLOT_SECONDS = (3600, 1800, 900, 600, 300)


def slot_seconds(midnights: Floats, numbers: Floats, usual: int | None) -> Floats:
    """Return each row's length. A whole day shows it by its highest number, so it may change along the file."""
    days, day_of_row = np.unique(midnights, return_inverse=True)
    highest, lengths = np.zeros(len(days)), np.full(len(days), np.nan)
    np.maximum.at(highest, day_of_row, numbers)
    for seconds in _SLOT_SECONDS:
        lengths[np.abs(highest * seconds - DAY_SECONDS) <= HOUR_SECONDS] = seconds
    # A day may be cut short at a number that would end a day of longer slots. Markets only ever shorten theirs.
    lengths = np.fmin.accumulate(lengths)
    if usual is not None:
        lengths[np.isnan(lengths) | (lengths > usual)] = usual
    whole = np.flatnonzero(~np.isnan(lengths))
    if not len(whole):
        raise FileFault('the numbers of the periods do not show how long one lasts; set `step`, as in step = "30min"')
    return np.nan_to_num(lengths, nan=lengths[whole[0]])[day_of_row]


def place_slots(
    midnights: Floats, elapsed: Floats, seconds: Floats, values: Floats, rows: Instants, zone: ZoneInfo
) -> tuple[Floats, Floats]:
    """Return each slot's start on the wall clock, NaN for one that pads a short day, and its offset if that is certain.

    Where the clocks change, some files count the slots as they pass, up to 23 or 25 hours, and others by the clock.
    """
    wall, offsets = midnights + elapsed, np.full(len(midnights), np.nan)
    days = np.unique(midnights)
    # Where the clocks skip midnight, the day starts at 01:00.
    starts, ends = (np.fmin(localise(at, zone), localise(at + HOUR_SECONDS, zone)) for at in (days, days + DAY_SECONDS))
    day_seconds = np.full(len(wall), float(DAY_SECONDS))
    is_known, is_filled = ~np.isnan(values), np.nan_to_num(values) != 0
    for day in np.flatnonzero(ends - starts != DAY_SECONDS):
        own, length = midnights == days[day], ends[day] - starts[day]
        beyond = own & (elapsed >= min(length, DAY_SECONDS))
        reaches_beyond = (beyond & is_known).any()
        if length > DAY_SECONDS:
            as_they_pass = reaches_beyond
        else:
            in_skipped_hour = (is_filled if reaches_beyond else is_known)[own] & np.isnan(localise(wall[own], zone))
            as_they_pass = in_skipped_hour.any() and not (beyond & is_filled).any()
        if as_they_pass:
            offsets[own], day_seconds[own] = days[day] - starts[day], length
    surplus = elapsed + seconds > day_seconds
    if (surplus & is_filled).any():
        cause = f"this period lies beyond the end of its day in {zone.key}; if the clocks go back on it, set `timezone`"
        raise FileFault(cause, int(rows[(surplus & is_filled).argmax()]), lacks="timezone")
    wall[surplus] = np.nan
    return wall, offsets
