"""Daily hours as stretches of real time."""

from bisect import bisect_right
from collections.abc import Iterable
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from mgcontroller.settings.calendar import instant_of
from mgcontroller.settings.tariff import Hours
from mgcontroller.timeline import DAY_SECONDS, Timeline

# Windows that join up can last for days, and the next one may be a week away.
_DAYS_AROUND = 8
# Each step asks for every load's windows in turn, so a cache that cannot hold them all would hold none.
_KEPT = 4096


class Window(NamedTuple):
    opens: int
    closes: int

    def whole_steps(self, timeline: Timeline) -> slice:
        """Return the timeline's steps that lie wholly inside it."""
        first = max(-((timeline.start - self.opens) // timeline.step_seconds), 0)
        return slice(first, max(min(timeline.index_of(self.closes), timeline.count), first))

    def hours_after(self, timeline: Timeline) -> float:
        """Return the length of its whole steps that follow the timeline's end."""
        first = max(-((timeline.start - self.opens) // timeline.step_seconds), timeline.count)
        return max(timeline.index_of(self.closes) - first, 0) * timeline.step_hours


def windows_around(hours: Hours, timeline: Timeline) -> tuple[Window, ...]:
    """Return, in order, each day's window from a week before the timeline to a week after it."""
    return _windows(hours, timeline.zone, *_days_around(timeline))


def joined_around(all_hours: tuple[Hours, ...], timeline: Timeline, after: int) -> list[Window]:
    """Return the same for several hours together, joined, from the first that closes `after` an instant."""
    windows = _joined_windows(all_hours, timeline.zone, *_days_around(timeline))
    return windows[bisect_right(windows, after, key=attrgetter("closes")) :]


def _days_around(timeline: Timeline) -> tuple[int, int]:
    return timeline.start // DAY_SECONDS - _DAYS_AROUND, timeline.end // DAY_SECONDS + _DAYS_AROUND


@lru_cache(maxsize=_KEPT)
def _joined_windows(all_hours: tuple[Hours, ...], zone: ZoneInfo, first_day: int, last_day: int) -> list[Window]:
    return joined(window for hours in all_hours for window in _windows(hours, zone, first_day, last_day))


def joined(windows: Iterable[Window]) -> list[Window]:
    """Make one window of those that touch or overlap."""
    result: list[Window] = []
    for window in sorted(windows):
        if result and window.opens <= result[-1].closes:
            result[-1] = Window(result[-1].opens, max(result[-1].closes, window.closes))
        else:
            result.append(window)
    return result


@lru_cache(maxsize=_KEPT)
def _windows(hours: Hours, zone: ZoneInfo, first_day: int, last_day: int) -> tuple[Window, ...]:
    openings = np.arange(first_day, last_day + 1, dtype=np.int64) * DAY_SECONDS + hours.from_seconds
    return tuple(
        Window(instant_of(local, zone), instant_of(local + hours.length_seconds, zone))
        for local in openings[hours.holds(openings)].tolist()
    )
