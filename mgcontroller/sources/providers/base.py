"""What every provider has, and helpers to read replies."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, ClassVar
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from mgcontroller.settings.secret import Secret
from mgcontroller.settings.table import LARGEST_NUMBER, Duration
from mgcontroller.settings.url import Url
from mgcontroller.sources.intervals import Intervals
from mgcontroller.sources.providers.http import Client, FetchError
from mgcontroller.sources.settings import SeriesSettings
from mgcontroller.timeline import HOUR_SECONDS, parse_instant

Calls = Annotated[int, Field(strict=True, gt=0)]


@dataclass(frozen=True)
class Quota:
    """At most `calls` in any span of `seconds`."""

    calls: int
    seconds: int


class Provider(SeriesSettings):
    """The `[series.NAME]` table of a fetched series. A subclass adds its own keys, and `fetch`."""

    name: ClassVar[str]
    other_names: ClassVar[tuple[str, ...]] = ()
    default_url: ClassVar[str] = ""
    default_every_seconds: ClassVar[int] = HOUR_SECONDS
    default_quota: ClassVar[Quota | None] = None
    # A limit of the service itself, which holds whatever quota is stated.
    rate_limit: ClassVar[Quota | None] = None
    default_available: ClassVar[str] = "always"
    # The keys of an ordinary series that apply. The others are about files, and are refused.
    series_keys: ClassVar[tuple[str, ...]] = ("provider", "available", "drivers", *SeriesSettings.derived_keys)

    url: Url | None = Field(None, repr=False, description="The service's address. Absent: its public one.")
    every: Annotated[Duration, Field(gt=0)] | None = Field(
        None, description="The time between fetches. Absent: the provider's own. It is stretched to fit the quota."
    )
    calls_per_day: Calls | None = Field(None, description="The account's quota in any 24 hours. Absent: the service's.")
    calls_per_hour: Calls | None = Field(None, description="The account's quota in any hour. Absent: the service's.")
    timeout: Annotated[Duration, Field(gt=0, le=600)] = Field(30, description="The longest that one request may take.")

    @abstractmethod
    def fetch(self, client: Client, now: int, zone: ZoneInfo) -> Intervals:
        """Return kW or prices per kWh. Raise FetchError; a KeyError or the like is reported as a malformed reply."""

    def require_extras(self) -> None:
        """Raise InputError if `fetch` needs a package that is not installed."""

    @classmethod
    def file_keys(cls) -> list[str]:
        unused = set(SeriesSettings.file_keys()).difference(cls.series_keys)
        return [key for key in super().file_keys() if key not in unused]

    @model_validator(mode="before")
    @classmethod
    def _available_by_default(cls, table: Any) -> Any:
        return {"available": cls.default_available} | table if isinstance(table, dict) else table

    @property
    def address(self) -> str:
        return self.url or self.default_url

    @property
    def every_seconds(self) -> int:
        return self.every or self.default_every_seconds

    @property
    def secrets(self) -> list[Secret]:
        """Return the keys among the settings, also those in a table such as headers."""
        values = [one for _, value in self for one in (value.values() if isinstance(value, dict) else [value])]
        return [value for value in values if isinstance(value, Secret)]


def instant(text: str) -> int:
    """Read an ISO time, which without an offset is in UTC."""
    return parse_instant(text, ZoneInfo("UTC"))


def intervals_from(rows: Iterable[tuple[int, int, float | None]], scale: float = 1.0) -> Intervals:
    """Take (start, end, value) in any order. None is a gap, and of rows with one start the last counts."""
    known = {int(start): (int(end), float(value) * scale) for start, end, value in rows if value is not None}
    ordered = sorted((start, end, value) for start, (end, value) in known.items() if abs(value) <= LARGEST_NUMBER)
    if not ordered:
        return Intervals.empty()
    starts, ends, values = map(np.array, zip(*ordered, strict=True))
    if (ends <= starts).any():
        raise FetchError("the reply has an interval that ends before it starts")
    return Intervals(starts, np.minimum(ends, np.append(starts[1:], ends[-1])), values)


def intervals_from_starts(rows: Iterable[tuple[int, float | None]], scale: float = 1.0) -> Intervals:
    """Take (start, value). A slot lasts until the next, unless that is later than its predecessor's length."""
    by_start = dict(rows)
    starts = sorted(by_start)
    gaps = [min(later - earlier, HOUR_SECONDS) for earlier, later in pairwise(starts)] or [HOUR_SECONDS]
    lengths = map(min, pairwise([gaps[0], *gaps, gaps[-1]]))
    return intervals_from(
        ((start, start + own, by_start[start]) for start, own in zip(starts, lengths, strict=False)), scale
    )
