"""From an operator's announcements to the times at which a load is shut down."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from mgcontroller.assets.overrides import Override
from mgcontroller.forecast.shape import WEEK_DAYS
from mgcontroller.forecast.week import Days
from mgcontroller.settings.calendar import instant_of
from mgcontroller.sources.coverage import Span
from mgcontroller.timeline import DAY_SECONDS, Floats, Instants, Timeline, local_seconds

# A shutdown that nobody announced is sought this far back, against the four weeks before each possible start.
_LONGEST_DAYS = 120
_BEFORE_DAYS = 28
# A return that is further off says too little about the present.
_NOTICE_DAYS = 8
# It lowers the working days by at least this share, and this share of them are nearer its level than the usual one.
_LEAST_DROP = 0.15
_LEAST_LOW_SHARE = 0.8
# A weekday is a working day if it draws this share of what the busiest does.
_WORKING_SHARE = 0.8


def shutdown_spans(announcements: Iterable[Override], days: Days, timeline: Timeline) -> list[Span]:
    """Each announcement overrules those before it. `timeline` is the history that `days` come from."""
    spans: list[Span] = []
    for one in announcements:
        # What had happened before it was cleared stays so, or those days would be learnt as ordinary ones.
        end = one.end if one.cleared_at is None else min(one.end, one.cleared_at)
        if end <= one.start or (one.cleared_at or 0) >= one.end:
            continue
        if one.kind == "shutdown":
            spans.append((one.start, end))
            continue
        back = timeline.start + timeline.index_of(one.start) * timeline.step_seconds
        is_near = one.start <= timeline.end + _NOTICE_DAYS * DAY_SECONDS
        if is_near and not any(first < one.start <= last for first, last in spans):
            day = int(local_seconds(np.array([back]), timeline.zone)[0]) // DAY_SECONDS
            if (first_day := _unannounced_start(days[days.numbers < day], day)) is not None:
                spans.append((instant_of(first_day * DAY_SECONDS, timeline.zone), back))
        parts = [part for first, last in spans for part in ((first, min(last, back)), (max(first, end), last))]
        spans = [(first, last) for first, last in parts if first < last]
    return spans


def touched_steps(spans: Sequence[Span], timeline: Timeline) -> NDArray[np.bool_]:
    steps = np.zeros(timeline.count, dtype=bool)
    for start, end in spans:
        steps[max(timeline.index_of(start), 0) : max(timeline.index_of(end - 1) + 1, 0)] = True
    return steps


def _unannounced_start(days: Days, return_day: int) -> int | None:
    """Return the day from which working days have been low, if the last of them was."""
    numbers, means = days.numbers, days.profiles.mean(axis=1)
    best, best_score = None, 0.0
    for index in np.flatnonzero(numbers >= return_day - _LONGEST_DAYS).tolist():
        before = slice(max(index - _BEFORE_DAYS, 0), index)
        usual = _by_weekday(numbers[before], means[before])[numbers[index:] % WEEK_DAYS]
        if index < WEEK_DAYS or np.isnan(usual[0]):
            continue
        is_working = usual >= _WORKING_SHARE * means[before][means[before].argsort()[-3]]
        if not is_working[0]:
            continue
        usual, seen = usual[is_working], means[index:][is_working]
        margins = (usual + seen[-1]) / 2 - seen
        is_low = seen[-1] < (1 - _LEAST_DROP) * usual[-1] and np.mean(margins > 0) >= _LEAST_LOW_SHARE
        if is_low and margins.sum() > best_score:
            best, best_score = int(numbers[index]), margins.sum()
    return best


def _by_weekday(numbers: Instants, means: Floats) -> Floats:
    own = [means[numbers % WEEK_DAYS == weekday] for weekday in range(WEEK_DAYS)]
    return np.array([np.median(one) if len(one) else np.nan for one in own])
