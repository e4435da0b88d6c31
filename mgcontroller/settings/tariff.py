"""Values that follow the local clock."""

import math
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from mgcontroller.settings.calendar import HOLIDAY, Holidays, Months, Weekdays, month_numbers
from mgcontroller.settings.table import ClockTime, Instant, Number, Settings
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, Floats, Instants, Timeline, local_seconds


class Hours(Settings):
    """A daily window by the local clock. One that crosses midnight belongs to the day on which it starts."""

    from_seconds: ClockTime = Field(0, alias="from", description="Local time at which it starts. Absent: midnight.")
    to_seconds: ClockTime = Field(0, alias="to", description="Local time at which it ends; it may cross midnight.")
    weekdays: Weekdays = Field(
        (), description='Such as `["mon-fri"]` or `["sat", "sun", "holiday"]`. Absent: every day.'
    )
    months: Months = Field((), description='Such as `["nov-feb"]` or `[6, 7, 8]`. Absent: every month.')
    holidays: Holidays = Holidays()

    @classmethod
    def given_by_loader(cls, context: dict[str, Any]) -> dict[str, Any]:
        return {"holidays": context.get("holidays", Holidays())}

    @model_validator(mode="after")
    def _holidays_are_known(self) -> Self:
        if HOLIDAY in self.weekdays and not self.holidays:
            raise ValueError('weekdays has "holiday", so say which they are at the top of the file: holidays = "DE-BY"')
        return self

    @property
    def length_seconds(self) -> int:
        return (self.to_seconds - self.from_seconds) % DAY_SECONDS or DAY_SECONDS

    def holds(self, local: Instants) -> NDArray[np.bool_]:
        days, seconds = np.divmod(local - self.from_seconds, DAY_SECONDS)
        holds = seconds < self.length_seconds
        if self.weekdays:
            holds &= np.isin(self.holidays.kinds_of_day(days), self.weekdays)
        if self.months:
            holds &= np.isin(month_numbers(days * DAY_SECONDS) % 12, self.months)
        return holds


class DatedHours(Hours):
    start: Instant | None = Field(None, description="It holds only from this time on, as for a dated event.")
    end: Instant | None = Field(None, description="It holds only before this time.")

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise ValueError("end must be later than start; a date alone means the midnight at which that day begins")
        return self

    def holds_at(self, instants: Instants, local: Instants) -> NDArray[np.bool_]:
        holds = self.holds(local)
        if self.start is not None:
            holds &= instants >= self.start
        if self.end is not None:
            holds &= instants < self.end
        return holds


class Times(DatedHours):
    """When a charge or a tier applies."""

    hours: tuple[DatedHours, ...] = Field(
        (), description="Several windows, for which one `from` and `to` do not do. It holds in any of them."
    )

    @property
    def is_always(self) -> bool:
        limits = self.weekdays, self.months, self.hours, self.start, self.end
        return self.length_seconds == DAY_SECONDS and not any(limits)

    def holds_at(self, instants: Instants, local: Instants) -> NDArray[np.bool_]:
        holds = super().holds_at(instants, local)
        return holds & np.any([one.holds_at(instants, local) for one in self.hours], axis=0) if self.hours else holds

    def shares(self, timeline: Timeline) -> Floats:
        """Return the share of each step in which it holds."""
        if self.is_always:
            return np.ones(timeline.count)
        holds = self.holds_at(*_samples(timeline, (self, *self.hours)))
        return np.asarray(holds.reshape(timeline.count, -1).mean(axis=1), dtype=float)


class Band(DatedHours):
    value: Number = Field(description="The value inside the band.")


class Tariff(Settings):
    default: Number = Field(description="The value outside every band.")
    bands: tuple[Band, ...] = Field((), description="Where bands overlap, the first one listed applies.")
    is_limit: bool = False

    def on(self, timeline: Timeline) -> Floats:
        """Return a limit's lowest in each step, or else the mean, in which each band counts for its share."""
        instants, local = _samples(timeline, self.bands)
        values = np.full(len(local), self.default)
        for band in reversed(self.bands):
            values[band.holds_at(instants, local)] = band.value
        by_step = values.reshape(timeline.count, -1)
        return by_step.min(axis=1) if self.is_limit else by_step.mean(axis=1)

    def mapped(self, change: Callable[[float], float]) -> Self:
        """Return it with the same bands, and each value changed."""
        bands = tuple(band.changed(value=change(band.value)) for band in self.bands)
        return self.changed(default=change(self.default), bands=bands)


def _samples(timeline: Timeline, windows: Iterable[DatedHours]) -> tuple[Instants, Instants]:
    """Cut the steps into equal parts in which no window opens or closes. Return their starts, and their local times."""
    edges = []
    for window in windows:
        dates = (date for date in (window.start, window.end) if date and timeline.start < date < timeline.end)
        edges += [window.from_seconds, window.to_seconds, *(date - timeline.start for date in dates)]
    grain_seconds = math.gcd(timeline.step_seconds, HOUR_SECONDS // 2, int(timeline.local_starts[0]), *edges)
    instants = np.arange(timeline.start, timeline.end, grain_seconds)
    return instants, local_seconds(instants, timeline.zone)
