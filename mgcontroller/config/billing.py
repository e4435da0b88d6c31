"""The periods over which a demand charge takes its peak."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from mgcontroller.timeline import Instants, Timeline, parse_duration


def _period(value: object) -> object:
    try:
        if value == "month" or (value := parse_duration(value)) > 0:
            return value
    except ValueError:
        pass
    raise ValueError(f'{value!r} is neither "month" nor a duration such as "30d"')


BillingPeriod = Annotated[Literal["month"] | int, BeforeValidator(_period)]


def period_starts(timeline: Timeline, period: Literal["month"] | int, origin: int | None) -> Instants:
    """Label each step by the start of its billing period.

    Months, and durations with no origin, follow the local clock and are labelled by its reading.
    """
    if period == "month":
        months = timeline.local_starts.astype("datetime64[s]").astype("datetime64[M]")
        return months.astype("datetime64[s]").astype(np.int64)
    if origin is None:
        return timeline.local_starts - timeline.local_starts % period
    return timeline.starts - (timeline.starts - origin) % period


def period_ends(starts: Instants, period: Literal["month"] | int) -> Instants:
    """Return the label of the period after each of these."""
    if period == "month":
        return (starts.astype("datetime64[s]").astype("datetime64[M]") + 1).astype("datetime64[s]").astype(np.int64)
    return starts + period
