"""How recent forecasts compare with repeating yesterday's values."""

from dataclasses import dataclass

import numpy as np

from mgcontroller.errors import InputError
from mgcontroller.forecast.forecaster import Forecaster, Origin
from mgcontroller.timeline import DAY_SECONDS, Timeline

SKILL_DAYS = 14


@dataclass(frozen=True)
class Skill:
    """Root mean square errors. `score` is the share of yesterday's error that is avoided; None if there was none."""

    days: int
    error: float
    yesterday_error: float
    score: float | None


def recent_skill(forecaster: Forecaster, name: str, now: int, horizon: Timeline) -> Skill | None:
    """Make the forecast again as of this time on each recent day, and score its first 24 estimated hours."""
    day_steps = DAY_SECONDS // horizon.step_seconds
    ours, naive = [], []
    for days in range(SKILL_DAYS, 0, -1):
        timeline = horizon.window(-days * day_steps, 3 * day_steps)
        try:
            forecast = forecaster.forecast(name, now - days * DAY_SECONDS, timeline)
        except InputError:
            continue
        steps = np.flatnonzero(forecast.origins == Origin.ESTIMATED)[:day_steps]
        known = forecaster.known(name, now, timeline.window(-day_steps, timeline.count + day_steps))
        steps = steps[~np.isnan(known[steps] + known[steps + day_steps])]
        if len(steps):
            ours.append(forecast.values[steps] - known[steps + day_steps])
            naive.append(known[steps] - known[steps + day_steps])
    if not ours:
        return None
    error, yesterday_error = (float(np.sqrt(np.mean(np.concatenate(errors) ** 2))) for errors in (ours, naive))
    return Skill(len(ours), error, yesterday_error, 1 - error / yesterday_error if yesterday_error else None)
