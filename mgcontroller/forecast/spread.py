"""Bounds that a series is expected to stay between on 8 steps out of 10."""

import numpy as np

from mgcontroller.forecast.forecaster import Forecast, Forecaster, Origin
from mgcontroller.timeline import Floats, Timeline

_SHARES = (0.1, 0.9)
# With fewer days than this, a step's own errors say too little, and half the range seen stands in.
_LEAST_DAYS = 5


def spread(
    forecaster: Forecaster, name: str, now: int, timeline: Timeline, forecast: Forecast
) -> tuple[Floats, Floats]:
    """Return each step's 10% and 90% bound, which enclose the forecast. They are NaN if there is no history."""
    is_estimated = forecast.origins == Origin.ESTIMATED
    if not is_estimated.any():
        return forecast.values, forecast.values
    errors = forecaster.past_errors(name, now, timeline)
    errors = errors[~np.isnan(errors[:, 0])]
    if len(errors) >= _LEAST_DAYS:
        # Of the quantile rules, this one holds its share of new values however few the days are.
        below, above = np.quantile(errors, _SHARES, axis=0, method="weibull")
    elif np.isfinite(forecast.lowest):
        below = -(above := np.full(timeline.count, (forecast.highest - forecast.lowest) / 2))
    else:
        below = above = np.full(timeline.count, np.nan)
    low, high = (
        np.where(is_estimated, (forecast.values + offset).clip(forecast.lowest, forecast.highest), forecast.values)
        for offset in (np.minimum(below, 0), np.maximum(above, 0))
    )
    return low, high
