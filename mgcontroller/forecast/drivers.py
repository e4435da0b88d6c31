"""The effect of drivers, such as weather, on a series."""

from dataclasses import dataclass

import numpy as np

from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, Floats, Instants

_KNOT_QUANTILES = (0.0, 0.2, 0.4, 0.6, 0.75, 0.9, 0.97, 1.0)
_HALF_LIFE_DAYS = 21.0
_LEAST_OVERLAP_SECONDS = DAY_SECONDS
_RIDGE_HOURS = 4.0
_HOUR_ANGLES = 2 * np.pi * (np.arange(24) + 0.5) / 24
_DAILY_WAVES = np.column_stack([wave(cycles * _HOUR_ANGLES) for cycles in (1, 2, 3) for wave in (np.sin, np.cos)])
_SLOPE_WAVES = _DAILY_WAVES[:, :2]


@dataclass(frozen=True)
class Effect:
    """A curve through `knots`, such as a turbine's, plus a slope that turns with the hour, as a panel's does."""

    knots: Floats
    heights: Floats
    slope_by_hour: Floats
    usual_by_hour: Floats

    def at(self, driver: Floats, local: Instants) -> Floats:
        hour = _hour(local)
        driver = np.where(np.isnan(driver), self.usual_by_hour[hour], driver)
        return np.interp(driver, self.knots, self.heights) + self.slope_by_hour[hour] * _share(driver, self.knots)


def fit_effect(values: Floats, driver: Floats, local: Instants, step_seconds: int) -> Effect | None:
    """Fit by ridge regression. Return None if the driver is constant or has too little history to learn from."""
    both = ~np.isnan(driver)
    if both.sum() * step_seconds < _LEAST_OVERLAP_SECONDS:
        return None
    values, driver, local = values[both], driver[both], local[both]
    knots = np.unique(np.quantile(driver, _KNOT_QUANTILES, method="nearest"))
    if len(knots) < 2:
        return None
    hour = _hour(local)
    # One ramp between each pair of knots, so that the ridge flattens the curve where there is little evidence.
    ramps = np.clip((driver[:, None] - knots[:-1]) / np.diff(knots), 0, 1)
    # The daily waves are fitted and thrown away: they keep the driver from taking credit for the time of day.
    features = np.hstack([ramps, _SLOPE_WAVES[hour] * _share(driver, knots)[:, None], _DAILY_WAVES[hour]])
    weights = 0.5 ** ((local[-1] - local) / DAY_SECONDS / _HALF_LIFE_DAYS) * step_seconds / HOUR_SECONDS
    features -= np.average(features, axis=0, weights=weights)
    ridge = np.full(features.shape[1], _RIDGE_HOURS)
    ridge[-_DAILY_WAVES.shape[1] :] *= 10
    weighted = features.T * weights
    fitted = np.linalg.solve(weighted @ features + np.diag(ridge), weighted @ values)
    rises, slopes, _ = np.split(fitted, [ramps.shape[1], -_DAILY_WAVES.shape[1]])
    usual = (np.bincount(hour, driver, 24) + 1e-9 * driver.mean()) / (np.bincount(hour, minlength=24) + 1e-9)
    return Effect(knots, np.concatenate(([0.0], rises.cumsum())), _SLOPE_WAVES @ slopes, usual)


def _hour(local: Instants) -> Instants:
    return local % DAY_SECONDS // HOUR_SECONDS


def _share(driver: Floats, knots: Floats) -> Floats:
    return np.interp(driver, (knots[0], knots[-1]), (0.0, 1.0))
