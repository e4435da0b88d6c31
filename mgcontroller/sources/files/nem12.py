"""NEM12, the interval data of Australian meters, after AEMO's Meter Data File Format.

A 200 record opens a channel, each 300 record is one day of it, and 400 records give the quality of parts of that day.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal

from mgcontroller.sources.files.faults import FileFault, quoted
from mgcontroller.sources.files.grid import Grid, NumberedRows, channel_grid
from mgcontroller.sources.files.patterns import is_number

_DAY_MINUTES = 24 * 60
# The market's clock has no summer time, in any state.
_OFFSET = "+10:00"
_QUALITY = re.compile(r"[A-Z]\d{0,2}")
_NULL_QUALITY = "N"
_POWERS_OF_TEN = {"": 0, "k": 3, "m": 6}
_PREFIXES = {0: "", 3: "k", 6: "M"}


@dataclass
class _Day:
    number: int
    date: str
    power_of_ten: int
    values: list[str]


@dataclass
class _Channel:
    """Its unit is that of its first 200 record."""

    power_of_ten: int
    base_unit: str
    days: list[_Day] = field(default_factory=list)

    @property
    def unit(self) -> str | None:
        return _PREFIXES[self.power_of_ten] + self.base_unit.capitalize() if self.base_unit in ("wh", "w") else None


def is_nem12(head: list[list[str]]) -> bool:
    """Some retailers leave out the 100 record."""
    rows = [row for row in head if len(row) > 1 and row[0]]
    if any(row[0] == "100" and row[1].upper() == "NEM13" for row in rows):
        raise FileFault("this is NEM13, which holds only meter readings; ask the retailer for interval data (NEM12)")
    is_named = any(row[0] == "100" and row[1].upper() == "NEM12" for row in rows)
    opens_channel = any(row[0] == "200" and len(row) > 8 and row[7].isalpha() and row[8].isdecimal() for row in rows)
    return is_named or (opens_channel and any(row[0] == "300" and len(row) > 25 for row in rows))


def read_nem12(grid: Grid) -> list[Grid]:
    """Return a grid for each channel. Where there are several connection points, each NMI is a sheet."""
    channels = _read_channels(grid.rows)
    if not channels:
        raise FileFault("the NEM12 file holds no day of values (300 record)")
    has_several = len({nmi for nmi, _ in channels}) > 1
    grids = []
    for (nmi, suffix), channel in channels.items():
        sheet = "/".join(filter(None, (grid.origin.sheet, nmi if has_several else None))) or None
        origin = replace(grid.origin, sheet=sheet, unit=channel.unit)
        grids.append(channel_grid(suffix, _readings(channel), origin))
    return grids


def _read_channels(rows: NumberedRows) -> dict[tuple[str, str], _Channel]:
    channels: dict[tuple[str, str], _Channel] = {}
    channel, count, power_of_ten = None, 0, 0
    for number, cells in rows:
        row = [cell.strip() for cell in cells] + [""] * 9
        if row[0] == "200":
            minutes = int(row[8]) if re.fullmatch(r"[0-9]{1,4}", row[8]) else 0
            if not minutes or _DAY_MINUTES % minutes:
                raise FileFault(f"{quoted(row[8])} is not the length of an interval in minutes", number)
            prefix, base_unit = re.findall(r"([km]?)(.*)", row[7].lower())[0]
            count, power_of_ten = _DAY_MINUTES // minutes, _POWERS_OF_TEN[prefix]
            channel = channels.setdefault((row[1], row[4] or row[3]), _Channel(power_of_ten, base_unit))
            if channel.base_unit != base_unit:
                raise FileFault(f"the channel changes its unit to {quoted(row[7])}", number)
        elif row[0] == "300":
            if channel is None:
                raise FileFault("a day of values (300 record) comes before its channel (200 record)", number)
            channel.days.append(_Day(number, row[1], power_of_ten, _day_values(row[2:], len(cells) - 2, count, number)))
        elif row[0] == "400" and row[3].startswith(_NULL_QUALITY) and channel and channel.days:
            values = channel.days[-1].values
            if not all(re.fullmatch(r"[0-9]{1,4}", cell) and 0 < int(cell) <= len(values) for cell in row[1:3]):
                raise FileFault("the 400 record names intervals that its day does not have", number)
            for place in range(int(row[1]) - 1, int(row[2])):
                values[place] = ""
    return {key: channel for key, channel in channels.items() if channel.days}


def _day_values(cells: list[str], written: int, count: int, number: int) -> list[str]:
    """The letter of the day's quality follows its values."""
    found = next((place for place, cell in enumerate(cells) if _QUALITY.fullmatch(cell)), None)
    if found != count and (found is not None or written < count or is_number(cells[count])):
        cause = f"the day has {written if found is None else found} values, but its 200 record asks for {count}"
        raise FileFault(cause, number)
    return [""] * count if cells[count].startswith(_NULL_QUALITY) else cells[:count]


def _readings(channel: _Channel) -> Iterator[tuple[int, tuple[str, str, str]]]:
    for day in channel.days:
        minutes = range(0, _DAY_MINUTES + 1, _DAY_MINUTES // len(day.values))
        stamps = [f"{day.date}T{minute // 60:02}:{minute % 60:02}{_OFFSET}" for minute in minutes]
        for start, end, text in zip(stamps, stamps[1:], day.values, strict=False):
            try:
                value = text and f"{Decimal(text.replace(',', '.')).scaleb(day.power_of_ten - channel.power_of_ten):e}"
            except ArithmeticError:
                raise FileFault(f"{quoted(text)} is not a number", day.number) from None
            yield day.number, (start, end, value)
