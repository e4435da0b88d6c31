"""When a value can be known: the `available` setting."""

from datetime import timedelta

import numpy as np

from mgcontroller.settings.calendar import midnight_before
from mgcontroller.sources.settings import SeriesSettings
from mgcontroller.timeline import Floats, Timeline, local_seconds


def available_steps(settings: SeriesSettings, now: int, timeline: Timeline) -> int:
    """Return how many steps, from the timeline's first, can be known at `now`."""
    if settings.available == "always":
        return timeline.count
    if settings.available == "measured":
        # The mean of a period is known only once all of it is.
        local = int(local_seconds(np.array([now]), timeline.zone)[0]) if settings.average else now
        known_until = now - local % (settings.average or 1)
    else:
        midnight = midnight_before(now, settings.market_zone or timeline.zone)
        is_published = now >= (midnight + timedelta(seconds=settings.available)).timestamp()
        known_until = int((midnight + timedelta(days=2 if is_published else 1)).timestamp())
    return min(max(timeline.index_of(known_until), 0), timeline.count)


def expected_steps(settings: SeriesSettings, now: int, timeline: Timeline) -> int:
    """Return how many steps should be known at `now`, so that a lack of one is worth a warning."""
    return available_steps(settings, now - settings.lateness_seconds, timeline)


def mask_unavailable(values: Floats, settings: SeriesSettings, now: int, timeline: Timeline) -> Floats:
    """Return a copy of `values` with NaN at the steps that cannot be known at `now`."""
    masked = np.array(values, dtype=np.float64)
    masked[available_steps(settings, now, timeline) :] = np.nan
    return masked
