"""Reading a column of stamps. Cells that differ only in their digits share a shape, and are read together."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgcontroller.sources.files.cells import Cells, combined
from mgcontroller.sources.files.patterns import LONGEST_STAMP, MONTHS, RANGE_MARK, is_numeric_stamp, match_stamp
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, MINUTE_SECONDS, Floats, Instants

# A date without a year is read in a leap year, which has them all.
STAND_IN_YEAR = 2000
_SPREADSHEET_DAYS_TO_1970 = 25569
_ZONE_HOURS: dict[str, float] = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
# Where the year, month and day stand among a date's three numbers.
_ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
_DATE_FIELDS = ("first", "second", "third", "year", "month", "day")
_CLOCK_AFTER_DATE = re.compile(r"\d\d?:\d\d.*|(?<=\s)\d\d?$")
_FIELD_LETTERS = dict(zip((*_DATE_FIELDS[3:], "hour", "minute", "seconds"), "YMDhms", strict=True))


@dataclass(frozen=True)
class Stamps:
    """`wall` counts seconds from 1970 on the written clock, NaN without a stamp; `offsets` is NaN without one.

    `seconds` are the lengths of ranges written like offsets. With `marks_end`, the stamps themselves show that they do.
    """

    wall: Floats
    offsets: Floats
    layout: str = ""
    date_order: str | None = None
    has_year: bool = True
    marks_end: bool = False
    seconds: Floats | None = None


@dataclass(frozen=True)
class _Shape:
    """The cells at `places`, which all match in the same way."""

    places: NDArray[np.int32]
    digits: NDArray[np.uint8]
    match: re.Match[str]

    def text(self, field: str) -> str:
        return self.match.groupdict().get(field) or ""

    def number(self, field: str) -> Instants:
        total = np.zeros(len(self.places), np.int64)
        for position in range(*self.match.span(field)) if self.text(field) else ():
            total = total * 10 + self.digits[:, position]
        return total


def parse_stamps(cells: Cells, rows: Instants, zone: ZoneInfo, date_order: str | None) -> Stamps:
    """Read each cell's stamp, or the start of its range."""
    shapes = list(_shapes(cells))
    if not shapes:
        return _parse_numeric(cells)
    clock, offsets = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    for shape in shapes:
        clock[shape.places] = _clock_seconds(shape)
        try:
            offsets[shape.places] = _offset_seconds(shape, zone)
        except KeyError:
            cause = f"names a zone that is not {zone.key}; set `timezone`"
            raise cells.fault(shape.places[0], rows, cause, lacks="timezone") from None
    seconds = None
    if len(written := pd.unique(offsets)) > 5 or (np.abs(written) > 14 * HOUR_SECONDS).any():
        # In "13:00-14:00" the end looks like an offset.
        seconds = (-offsets - clock) % DAY_SECONDS
        if not np.nanmedian(seconds) <= HOUR_SECONDS:
            raise cells.fault(np.nanargmax(np.abs(offsets)), rows, 'has no likely offset; a range needs spaces: " - "')
        offsets = np.full(len(cells), np.nan)

    order, wall = _dated(shapes, clock, cells, rows, date_order)
    commonest = Counter[str]()
    for shape in shapes:
        commonest[_layout(shape, order)] += len(shape.places)
    has_year = any(shape.text("year") or shape.text("third") for shape in shapes)
    marks_end = bool((clock == DAY_SECONDS).any() and not (clock == 0).any())
    return Stamps(wall, offsets, commonest.most_common(1)[0][0], order, has_year, marks_end, seconds)


def range_ends(cells: Cells) -> Cells | None:
    """Return the second halves of cells such as "01.05.2024 13:00 - 14:00", if the column holds ranges."""
    if cells.share(RANGE_MARK.search) < 0.5:
        return None

    def end(text: str) -> str:
        first, second, *_ = *RANGE_MARK.split(text), ""
        is_clock = ":" in second[:3] or 0 < len(second) <= 2
        return _CLOCK_AFTER_DATE.sub("", first) + second if is_clock else second

    return combined(end, cells)


def _dated(
    shapes: list[_Shape], clock: Floats, cells: Cells, rows: Instants, date_order: str | None
) -> tuple[str | None, Floats]:
    """Return the one order of day, month and year that fits, and the stamps read in it."""
    valid, failures = {}, {}
    for order in _possible_orders(shapes, date_order):
        wall = _midnights(shapes, order, len(cells)) + clock
        failed = np.concatenate([shape.places[np.isnan(wall[shape.places])] for shape in shapes])
        if len(failed):
            failures[order] = len(failed), int(failed.min())
        else:
            valid[order] = wall
    if not valid:
        best = min(failures, key=lambda order: failures[order][0])
        raise cells.fault(failures[best][1], rows, f"is not a real time{f' read {best}' if best else ''}")
    best, *others = valid
    if not all(np.array_equal(valid[order], valid[best], equal_nan=True) for order in others):
        best = _continuous_order(valid)
        if best is None:
            choices, place = " or ".join(f'"{order}"' for order in valid), min(int(one.places[0]) for one in shapes)
            cause = f"can be read in more than one way; set `date_order` to {choices}"
            raise cells.fault(place, rows, cause, lacks="date_order")
    return best, valid[best]


def _shapes(cells: Cells) -> Iterator[_Shape]:
    first, match_shape = 0, cache(match_stamp)
    for block in cells.blocks():
        width = min(max(1, *map(len, block)), LONGEST_STAMP)
        letters = np.array(block, f"U{width}").view(np.uint32).reshape(len(block), width)
        digits = letters.astype(np.uint8) - np.uint8(ord("0"))
        letters[(letters >= ord("0")) & (letters <= ord("9"))] = ord("0")
        runs = np.flatnonzero(np.append(True, (letters[1:] != letters[:-1]).any(axis=1)))
        run_codes, texts = pd.factorize(letters[runs].view(f"U{width}").ravel().astype(object))
        codes = np.repeat(run_codes, np.diff(runs, append=len(block)))
        for code, text in enumerate(texts):
            if match := match_shape(text):
                places = np.flatnonzero(codes == code)
                yield _Shape((first + places).astype(np.int32), digits[places, : match.end()], match)
        first += len(block)


def _parse_numeric(cells: Cells) -> Stamps:
    numbers = cells.array(lambda text: float(text.replace(",", ".")) if is_numeric_stamp(text) else np.nan, np.float64)
    if (numbers < 1e5).sum() > (numbers >= 1e5).sum():
        # Day numbers are often rounded to five places, which is almost a second.
        seconds = np.where(numbers < 1e5, numbers - _SPREADSHEET_DAYS_TO_1970, np.nan) * DAY_SECONDS
        return Stamps(seconds.round(), np.full(len(cells), np.nan), "spreadsheet day number")
    # Ten digits from 2000000000 on would be Unix time only after 2033.
    if (numbers // 1e8 == 20).sum() == (~np.isnan(numbers)).sum() > 0:
        days = pd.to_datetime(pd.Series([text[:8] for text in cells]), format="%Y%m%d", errors="coerce")
        midnights = (days - pd.Timestamp(0)).dt.total_seconds().to_numpy()
        wall = midnights + np.where(numbers % 100 <= 24, numbers % 100, np.nan) * HOUR_SECONDS
        if (np.isnan(wall) == np.isnan(numbers)).all():
            return Stamps(wall, np.full(len(cells), np.nan), "YYYYMMDDhh")
    if 0 < np.isnan(numbers).sum() < len(cells):
        # A logger without a clock counts from 1970.
        early = cells.array(lambda text: float(text) if re.fullmatch(r"[0-9]{1,7}", text) else np.nan, np.float64)
        numbers = np.fmax(numbers, early)
    return Stamps(np.where(numbers > 1e11, numbers / 1000, numbers), np.zeros(len(cells)), "Unix time")


def _clock_seconds(shape: _Shape) -> Floats:
    hour, minute, second = shape.number("hour"), shape.number("minute"), shape.number("seconds")
    real = (minute < 60) & (second < 60)
    if half := shape.text("half").lower():
        real &= hour <= 12
        hour = hour % 12 + 12 * (half == "p")
    fraction = shape.number("fraction") / 10 ** len(shape.text("fraction"))
    seconds = hour * HOUR_SECONDS + minute * MINUTE_SECONDS + second + fraction
    return np.where(real & (seconds <= DAY_SECONDS), seconds, np.nan)


def _offset_seconds(shape: _Shape, zone: ZoneInfo) -> Instants | float:
    if sign := shape.text("sign"):
        size = shape.number("zone_hour") * HOUR_SECONDS + shape.number("zone_minute") * MINUTE_SECONDS
        return size if sign == "+" else -size
    if not (name := shape.text("zone").upper()):
        return np.nan
    # Names such as CST and IST mean different things around the world, so only the configured zone's are known.
    seasons = [datetime(2025, month, 15, tzinfo=zone) for month in (1, 7)]
    own = {moment.tzname(): offset.total_seconds() for moment in seasons if (offset := moment.utcoffset()) is not None}
    return own[name] if name in own else _ZONE_HOURS[name] * HOUR_SECONDS


def _possible_orders(shapes: list[_Shape], configured: str | None) -> list[str | None]:
    open_shapes = [shape for shape in shapes if shape.text("first")]
    if not open_shapes:
        return [None]
    if configured:
        return [configured]
    if all(shape.text("mark") == "." for shape in open_shapes):
        return ["day-first"]
    short_years = all(len(shape.text("third")) == len(shape.text("first")) == 2 for shape in open_shapes)
    return [order for order in _ORDERS if short_years or order != "year-first"]


def _date_fields(shape: _Shape, order: str | None) -> list[str]:
    """Return the names of the groups that hold the year, month and day."""
    return [_DATE_FIELDS[place] for place in (_ORDERS[order] if order and shape.text("first") else (3, 4, 5))]


def _midnights(shapes: list[_Shape], order: str | None, count: int) -> Floats:
    midnights = np.full(count, np.nan)
    for shape in shapes:
        year_field, month_field, day_field = _date_fields(shape, order)
        year, day = shape.number(year_field), shape.number(day_field)
        if name := shape.text("name").lower():
            month = np.full(len(day), next((MONTHS[start] for start in MONTHS if name.startswith(start)), 0))
        else:
            month = shape.number(month_field)
        if not shape.text(year_field):
            year = year + STAND_IN_YEAR
        elif len(shape.text(year_field)) <= 2:
            year = year + np.where(year < 70, 2000, 1900)
        months = (year - 1970) * 12 + month - 1
        first, following = ((months + later).astype("M8[M]").astype("M8[D]").astype(np.int64) for later in (0, 1))
        real = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
        midnights[shape.places] = np.where(real, (first + day - 1) * DAY_SECONDS, np.nan)
    return midnights


def _continuous_order(readings: dict[str | None, Floats]) -> str | None:
    """Return the one order in which the rows run on through midnight, where the others jump by a month or more."""
    jumps = {order: np.diff(np.sort(wall[~np.isnan(wall)])) for order, wall in readings.items()}
    # Bare dates, whose times stand in another column, follow each other by a whole day and repeat.
    longest = {order: DAY_SECONDS + bool(len(own) and np.median(own) == 0) for order, own in jumps.items()}
    continuous = [order for order, own in jumps.items() if own.max(initial=0) < longest[order]]
    return continuous[0] if len(continuous) == 1 else None


def _layout(shape: _Shape, order: str | None) -> str:
    """Describe a shape for people, as in "DD.MM.YYYY hh:mm"."""
    letters = list(shape.match.string)
    for field, letter in (_FIELD_LETTERS | dict(zip(_date_fields(shape, order), "YMD", strict=True))).items():
        if shape.text(field):
            letters[slice(*shape.match.span(field))] = letter * len(shape.text(field))
    return "".join(letters)
