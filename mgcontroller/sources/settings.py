"""The `[series.NAME]` table."""

from datetime import date, datetime
from typing import Annotated, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mgcontroller.settings.table import Duration, Flag, Number, RelativePath, Settings, listed, parse_clock_time
from mgcontroller.settings.zone import Zone
from mgcontroller.sources.units import parse_unit
from mgcontroller.timeline import DAY_SECONDS, parse_instant


def _as_tuple(value: object) -> tuple:
    return () if value is None else value if isinstance(value, tuple) else (value,)


def _columns(value: object) -> object:
    for one in _several(value):
        if not isinstance(one, str) and (type(one) is not int or one < 1):
            raise ValueError(f"{one!r} is neither a heading nor a position from 1")
    return value


def _names(value: object) -> object:
    """A sheet or a meter may be named by a whole number."""
    names = tuple(str(one) if type(one) is int else one for one in _several(value))
    for one in names:
        if not isinstance(one, str):
            raise ValueError(f"{one!r} is not text")
    return names if isinstance(value, list | tuple) else names[0]


def _several(value: object) -> list:
    values = list(listed(value))
    if not values or any(values.count(one) > 1 for one in values):
        raise ValueError("must name at least one, and each only once")
    return values


def _start(value: object) -> datetime:
    """It stays a local time, since it is in the series' own zone."""
    text = value.isoformat() if isinstance(value, date) else str(value)
    parse_instant(text, ZoneInfo("UTC"))
    return datetime.fromisoformat(text.strip())


def _availability(value: object) -> object:
    try:
        return value if value in ("always", "measured") else parse_clock_time(value)
    except ValueError:
        raise ValueError(f'{value!r} is not "always", "measured" or a local time such as "13:00"') from None


def _unit(text: str) -> str:
    parse_unit(text)
    return text


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f'"{name}" is not an encoding; write it like "cp1250" or "shift_jis"') from None
    return name


Names = Annotated[str | tuple[str, ...], BeforeValidator(_names)]


class Fallback(Settings):
    """Another series, times `scale` plus `add`."""

    series: str = Field(description="The series whose values stand in.")
    scale: Number = Field(1.0, description="Multiplies them, as for another currency.")
    add: Number = Field(0.0, description="Is added to them.")


def _fallback(value: object) -> object:
    return {"series": value} if isinstance(value, str) else value


class SeriesSettings(Settings):
    # These apply as the series is read, so changing them leaves what is stored as it is.
    derived_keys: ClassVar[tuple[str, ...]] = ("fallback", "minus", "average")
    # For a provider: the zone of its `available` time, and how much later its values routinely come.
    market_zone: ClassVar[ZoneInfo | None] = None
    lateness_seconds: ClassVar[int] = 0

    files: Annotated[tuple[RelativePath, ...], BeforeValidator(listed)] = Field(
        (),
        alias="file",
        description="A path or a list of paths; where they overlap, the later file wins. Absent: values are imported.",
    )
    provider: str | None = Field(
        None, description="The service to fetch it from, in place of a file; see providers.md."
    )
    column: Annotated[str | int | tuple[str | int, ...], BeforeValidator(_columns)] | None = Field(
        None,
        description="The column of values: a heading, a position from 1, a meter's channel, or a list of them, which "
        "are added. Absent: the only numeric column.",
    )
    time_column: str | None = Field(None, description="The column of times. Absent: detected.")
    unit: Annotated[str, AfterValidator(_unit)] | None = Field(
        None, description="The unit of the file's values. Absent: taken as they stand."
    )
    timezone: Zone | None = Field(None, description="The zone of stamps without an offset. Absent: the top-level one.")
    stamp: Literal["start", "end"] = Field("start", description="Which end of its interval a row's time marks.")
    cumulative: Flag = Field(False, description="The values are readings of a counter.")
    step: Annotated[Duration, Field(gt=0)] | None = Field(
        None, description="The longest time that one row covers. Absent: detected from the spacing of the rows."
    )
    start: Annotated[datetime, BeforeValidator(_start)] | None = Field(
        None, description="The time of the first row, for a file with no times or no year."
    )
    where: dict[str, Names] = Field(
        {},
        description='Read only the rows with this text (or one of a list) in a column, as in { entity_id = "pv" }.',
    )
    duplicates: Literal["first", "last", "mean", "sum"] | None = Field(
        None, description="What counts where rows share a time but not a value. Absent: the file is refused."
    )
    missing: Annotated[tuple[str | float, ...], BeforeValidator(listed)] = Field(
        (), description="More words or numbers that mean no value, such as -9999."
    )
    drop_skipped_hour: Flag = Field(
        False, description="Leave out values at local times that the clocks skip, instead of refusing the file."
    )
    sheet: Names | None = Field(
        None, description="The sheet of a workbook or file in a zip, or a list. Absent: the one that holds the column."
    )
    date_order: Literal["day-first", "month-first", "year-first"] | None = Field(
        None, description="How to read a date such as 01/02/2024. Absent: as the file's other dates show."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark. Absent: as the file's numbers show.")
    encoding: Annotated[str, AfterValidator(_encoding)] | None = Field(
        None, description="The file's text encoding. Absent: UTF-8, UTF-16, UTF-32 or Windows-1252, detected."
    )
    available: Annotated[Literal["always", "measured"] | int, BeforeValidator(_availability)] = Field(
        "always",
        description='When a value can be known: "always"; "measured", after its step has ended; or a local time such '
        'as "13:00", at which the next day\'s values appear.',
    )
    drivers: tuple[str, ...] = Field((), description="Other series, such as weather, that help to forecast this one.")
    fallback: Annotated[Fallback, BeforeValidator(_fallback)] | None = Field(
        None, description="Another series, such as a second provider's, that stands in wherever this one has no value."
    )
    minus: Annotated[tuple[str, ...], BeforeValidator(_several)] = Field(
        (), description="Other series that are taken off this one, such as a sub-meter."
    )
    average: Annotated[Duration, Field(gt=0, le=31 * DAY_SECONDS)] | None = Field(
        None, description="Each value becomes the mean of its period of this length, by the local clock."
    )

    @model_validator(mode="after")
    def _counters_count_energy(self) -> Self:
        if self.cumulative and self.unit and parse_unit(self.unit).kind != "energy":
            raise ValueError(f'a cumulative series counts energy, so its unit is Wh, kWh or MWh, not "{self.unit}"')
        return self

    @property
    def columns(self) -> tuple[str | int, ...]:
        return _as_tuple(self.column)

    @property
    def sheets(self) -> tuple[str, ...]:
        return _as_tuple(self.sheet)

    @property
    def filters(self) -> dict[str, tuple[str, ...]]:
        return {heading: _as_tuple(wanted) for heading, wanted in self.where.items()}

    @property
    def parts(self) -> tuple[str, ...]:
        """The other series that go into this one's values."""
        return (*self.minus, self.fallback.series) if self.fallback else self.minus

    def zone(self, default: ZoneInfo) -> ZoneInfo:
        return self.timezone or default
