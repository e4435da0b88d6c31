"""Billing periods: where they start, and how a timeline falls into them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from mgcontroller.modelling.expression import Indices
from mgcontroller.settings.calendar import instant_of, month_numbers, month_starts
from mgcontroller.settings.table import Instant, Settings
from mgcontroller.timeline import DAY_SECONDS, Floats, Instants, Timeline, local_seconds, parse_duration

Per = Literal["day", "month", "year", "billing_period"]

_YEAR_SECONDS = 365 * DAY_SECONDS


@dataclass(frozen=True)
class Recurrence:
    """Periods of one `length`, of which one starts at `anchor`. A label is a period's start on the clock it follows."""

    length: Literal["month", "year"] | int
    anchor: int | None = None

    @property
    def follows_utc(self) -> bool:
        return isinstance(self.length, int) and self.anchor is not None

    @property
    def mean_seconds(self) -> float:
        return self.length if isinstance(self.length, int) else _YEAR_SECONDS / {"month": 12, "year": 1}[self.length]

    @property
    def longest_seconds(self) -> int:
        return self.length if isinstance(self.length, int) else {"month": 32, "year": 367}[self.length] * DAY_SECONDS

    def labels(self, timeline: Timeline) -> Instants:
        """Label each step by its period."""
        return self.shifted(timeline.starts if self.follows_utc else timeline.local_starts, 0, timeline.zone)

    def shifted(self, clock: Instants, later: int | Instants, zone: ZoneInfo) -> Instants:
        """Return the label of the period so many after the one that holds each time on its clock."""
        if isinstance(self.length, int):
            return clock - (clock - (self.anchor or 0)) % self.length + later * self.length
        months, stride = month_numbers(clock), {"month": 1, "year": 12}[self.length]
        if self.anchor is None:
            return month_starts(months - months % stride + later * stride)
        anchor = local_seconds(np.array([self.anchor]), zone)
        day, time_of_day = np.divmod(anchor - month_starts(month_numbers(anchor)), DAY_SECONDS)

        def reading_days(months: Instants) -> Instants:
            # A month that lacks the day is read on its last.
            latest = month_starts(months + 1) - DAY_SECONDS
            return np.asarray(np.minimum(month_starts(months) + day * DAY_SECONDS, latest) + time_of_day)

        months = months - (clock < reading_days(months))
        return reading_days(months - (months - month_numbers(anchor)) % stride + later * stride)

    def instants(self, labels: Instants, zone: ZoneInfo) -> Instants:
        if self.follows_utc:
            return labels
        return np.array([instant_of(label, zone) for label in labels.tolist()], dtype=np.int64)

    def over(self, timeline: Timeline) -> "Periods":
        return _periods(self, timeline)


@dataclass(frozen=True)
class Periods:
    """The periods that a timeline touches. `of_step` counts them from 0."""

    recurrence: Recurrence
    timeline: Timeline
    labels: Instants
    of_step: Indices

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def starts(self) -> Instants:
        return self.recurrence.instants(self.labels, self.timeline.zone)

    @cached_property
    def ends(self) -> Instants:
        zone = self.timeline.zone
        return self.recurrence.instants(self.recurrence.shifted(self.labels, 1, zone), zone)

    @cached_property
    def covered(self) -> Floats:
        """The share of each that the timeline's steps take up."""
        return np.asarray(np.bincount(self.of_step) * self.timeline.step_seconds / (self.ends - self.starts))

    def sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.of_step, values), dtype=float)

    def matching(self, label: float | None) -> NDArray[np.bool_]:
        """Flag the period that a stored total belongs to. One without a label belongs to the first."""
        return np.asarray(self.labels == (self.labels[0] if label is None else label))


@lru_cache(maxsize=32)
def _periods(recurrence: Recurrence, timeline: Timeline) -> Periods:
    labels = recurrence.labels(timeline)
    # The plant asks at every step, and sorting would take most of its time.
    if labels[0] == labels[-1]:
        return Periods(recurrence, timeline, labels[:1], 0 * labels)
    return Periods(recurrence, timeline, *np.unique(labels, return_inverse=True))


def raised(earlier: Floats, groups: Indices, values: Floats) -> Floats:
    """Return the highest value of each group, or its `earlier` one if that is higher."""
    highest = earlier.astype(float)
    np.maximum.at(highest, groups, values)
    return highest


def stretch(start: int, end: int, zone: ZoneInfo) -> Timeline:
    """Return a length of time as one step."""
    return Timeline(int(start), int(end - start), 1, zone)


def _period(value: object) -> object:
    with suppress(ValueError):
        if value in ("month", "year") or (value := parse_duration(value)) > 0:
            return value
    raise ValueError(f'{value!r} is not "month", "year" or a duration such as "30d"')


class Billing(Settings):
    billing_period: Annotated[Literal["month", "year"] | int, BeforeValidator(_period)] = Field(
        "month", description='"month" or "year", by the local calendar, or a duration counted from `billing_start`.'
    )
    billing_start: Instant | None = Field(
        None,
        description="The start of any one billing period, such as a meter-reading day. Months and years then start on "
        "that day. Absent: on the first.",
    )
    # The steps stand for a span that repeats for years, and bear its share of each period's bill.
    repeats: bool = False

    @model_validator(mode="after")
    def _period_is_anchored(self) -> Self:
        if isinstance(self.billing_period, int) and self.billing_start is None and DAY_SECONDS % self.billing_period:
            raise ValueError("billing_start is required when billing_period is a duration")
        return self

    def recurrence(self, per: Per = "billing_period") -> Recurrence:
        if per == "billing_period":
            return Recurrence(self.billing_period, self.billing_start)
        if per == "day":
            return Recurrence(DAY_SECONDS)
        return Recurrence(per, None if isinstance(self.billing_period, int) else self.billing_start)
