"""A series' forecast with its spread and recent skill, for people to look at."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from mgcontroller.assets.overrides import Override
from mgcontroller.config.schema import Config
from mgcontroller.forecast.forecaster import Forecaster, Origin
from mgcontroller.forecast.skill import recent_skill
from mgcontroller.forecast.spread import spread
from mgcontroller.sources.source import SeriesSource


def summarise(
    config: Config, source: SeriesSource, name: str, now: int, overrides: Sequence[Override] = ()
) -> dict[str, Any]:
    """Return one series' part of what `mgctl forecast --json` prints."""
    forecaster, timeline = Forecaster(config, source), config.horizon(now)
    forecaster.announce(overrides)
    forecast = forecaster.forecast(name, now, timeline)
    low, high = spread(forecaster, name, now, timeline, forecast)
    skill = recent_skill(forecaster, name, now, timeline)
    closures: list[str | None] = [None] * timeline.count
    if closed := forecaster.closed(name, now, timeline):
        for step in np.flatnonzero(closed.steps & (forecast.origins == Origin.ESTIMATED)):
            closures[step] = "shutdown" if closed.is_shutdown[step] else "holiday"
    return {
        "values": forecast.values.tolist(),
        "low": [None if np.isnan(value) else value for value in low.tolist()],
        "high": [None if np.isnan(value) else value for value in high.tolist()],
        "origins": forecast.origins.tolist(),
        "closures": closures,
        "skill": skill and asdict(skill),
        "warnings": list(forecast.warnings),
    }
