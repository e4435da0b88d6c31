"""Scenarios: today's forecast with the errors that the forecasts of earlier days turned out to have."""

from collections.abc import Mapping, Sequence

import numpy as np

from mgcontroller.forecast.forecaster import Forecast
from mgcontroller.outlook.net_load import LEAST_DAYS, NetLoadPart
from mgcontroller.timeline import DAY_SECONDS, Floats, Timeline

# Scenarios are stored with each run, and their further digits mean nothing.
_SIGNIFICANT_DIGITS = 4


def choose_scenarios(
    parts: Sequence[NetLoadPart],
    forecasts: Mapping[str, Forecast],
    errors: Mapping[str, Floats],
    timeline: Timeline,
    count: int,
) -> dict[NetLoadPart, Floats]:
    """Return each part's rows, from the lowest net load to the highest, each standing for an equal share of the days.

    A row takes every series' errors from the same day, which keeps what they have in common. The first step is left
    as forecast: its errors are met by tracking, or by a margin.
    """
    is_whole = ~np.any([np.isnan(rows[:, 0]) for rows in errors.values()], axis=0)
    if is_whole.sum() < LEAST_DAYS:
        return {}
    series = {}
    for name, rows in errors.items():
        forecast, centred = forecasts[name], rows[is_whole] - rows[is_whole].mean(axis=0)
        series[name] = _rounded(np.clip(forecast.values + centred, forecast.lowest, forecast.highest))
        series[name][:, 0] = forecast.values[0]
    inputs = {part: part.values(timeline, series) for part in parts}
    nearness = np.exp((timeline.start - timeline.starts) / DAY_SECONDS)
    ranked = np.argsort(sum(part.sign * rows for part, rows in inputs.items()) @ nearness, kind="stable")
    days = ranked[((np.arange(count) + 0.5) / count * len(ranked)).astype(int)]
    return {part: rows[days] for part, rows in inputs.items()}


def _rounded(values: Floats) -> Floats:
    return values.round(_SIGNIFICANT_DIGITS - int(np.ceil(np.log10(np.abs(values).max() or 1.0))))
