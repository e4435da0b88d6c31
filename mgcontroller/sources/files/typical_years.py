"""Laying a typical year, whose dates have no year or a different one each month, on the year of `start`."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from mgcontroller.settings.calendar import month_numbers, month_starts
from mgcontroller.timeline import DAY_SECONDS, Floats


def wall_seconds(moment: datetime) -> float:
    return (moment.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()


def standard_offset(zone: ZoneInfo, year: int) -> float:
    """Simulations and weather files keep winter time all year."""
    offsets = (datetime(year, month, 15, tzinfo=zone).utcoffset() for month in (1, 7))
    return min(offset.total_seconds() for offset in offsets if offset is not None)


def mixes_years(wall: Floats) -> bool:
    """Whether the months follow each other once through the calendar, but are taken from several years."""
    wall = wall[:: len(wall) // 2000 + 1]
    # Midnight may belong to either month.
    months = month_numbers(wall[wall % DAY_SECONDS > 0])
    months = months[np.diff(months, prepend=-1) != 0]
    return 3 <= len(months) <= 12 and bool((np.diff(months % 12) == 1).all() and (np.diff(months) != 1).sum() > 1)


def laid_on(wall: Floats, start: datetime, marks_end: bool, notes: list[str]) -> Floats:
    """Return the same dates and times from the year of `start` on, and NaN for a 29 February that it lacks."""
    lead = 1 if marks_end else 0  # 24:00 belongs to the day before
    months = month_numbers(wall - lead)
    within = wall - lead - month_starts(months)
    new_years = np.cumsum(np.diff(months % 12, prepend=months[0] % 12) < -6)
    months = (start.year - 1970 + new_years) * 12 + months % 12
    laid = month_starts(months) + within
    if (lost := laid >= month_starts(months + 1)).any():
        notes.append(f"rows left out because the year of `start` has no 29 February: {lost.sum()}")
    is_leap_february = month_starts(months + 1) - month_starts(months) == 29 * DAY_SECONDS
    has_leap_day = (within[is_leap_february] >= 28 * DAY_SECONDS).any()
    if is_leap_february.any() and months[-1] > months[is_leap_february][0] and not has_leap_day:
        notes.append("the file has no 29 February, which stays a gap; choose a `start` in another year to avoid it")
    if days := wall_seconds(start) // DAY_SECONDS - laid[0] // DAY_SECONDS:
        notes.append(f"the first row is of another day of the year than `start`, so all are moved by {days:.0f} days")
    return np.where(lost, np.nan, laid + lead + days * DAY_SECONDS)
