"""The `[series.NAME]` table."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field

from mgcontroller.config.settings import Flag, RelativePath, Settings, parse_clock_time
from mgcontroller.config.zone import Zone


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _availability(value: object) -> object:
    try:
        return value if value in ("always", "measured") else parse_clock_time(value)
    except ValueError:
        raise ValueError(f'{value!r} is not "always", "measured" or a local time such as "13:00"') from None


class SeriesSettings(Settings):
    files: Annotated[tuple[RelativePath, ...], BeforeValidator(_listed)] = Field(
        (),
        alias="file",
        description="A path or a list of paths; where they overlap, the later file wins. Absent: values are imported.",
    )
    column: str | None = Field(None, description="The column of values. Absent: the only numeric column.")
    time_column: str | None = Field(None, description="The column of times. Absent: detected.")
    unit: str | None = Field(None, description="The unit of the file's values. Absent: taken as they stand.")
    timezone: Zone | None = Field(None, description="The zone of stamps without an offset. Absent: the top-level one.")
    stamp: Literal["start", "end"] = Field("start", description="Which end of its interval a row's time marks.")
    cumulative: Flag = Field(False, description="The values are readings of a counter.")
    available: Annotated[Literal["always", "measured"] | int, BeforeValidator(_availability)] = Field(
        "always",
        description='When a value can be known: "always"; "measured", after its step has ended; or a local time such '
        'as "13:00", at which the next day\'s values appear.',
    )
    drivers: tuple[str, ...] = Field((), description="Other series, such as weather, that help to forecast this one.")

    def zone(self, default: ZoneInfo) -> ZoneInfo:
        return self.timezone or default
