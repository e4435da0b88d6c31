"""The daily and weekly shape of a series, by the local clock."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mgcontroller.timeline import DAY_SECONDS, Floats, Instants

WEEK_DAYS = 7
# Each candidate is a mean over earlier days, whose weights halve in this many days.
_RECENT_HALF_LIFE = 2.0
_SEASON_HALF_LIFE = 14.0
_DAY_KIND_HALF_LIFE = 7.0
_WEEKDAY_HALF_LIFE = 21.0
_BLEND_HALF_LIFE = 28.0
# The blend before there is evidence: recent, season, weekday or weekend, same weekday, flat.
_PRIOR_BLEND = np.array([0.4, 0.3, 0.3, 0.0, 0.0])
_PRIOR_DAYS = 0.3
# The sun keeps no week, and a few cloudy Mondays are chance, so it takes much more evidence to leave this blend.
_SUNLIGHT_BLEND = np.array([0.15, 0.85, 0.0, 0.0, 0.0])
_SUNLIGHT_PRIOR_DAYS = 100.0


@dataclass(frozen=True)
class Shape:
    """For each day of the history and a week beyond it, the value expected from the days before it."""

    first_day: int
    step_seconds: int
    table: Floats

    def at(self, local: Instants) -> Floats:
        day, second = np.divmod(local, DAY_SECONDS)
        last_week = len(self.table) - WEEK_DAYS
        row = np.maximum(day - self.first_day, 0)
        row = np.minimum(row, last_week + (row - last_week) % WEEK_DAYS)
        return self.table[row, second // self.step_seconds]


def fit_shape(
    values: Floats, local: Instants, step_seconds: int, closed_days: Sequence[int], is_sunlight: bool
) -> Shape:
    """Blend several profiles by how well each has foretold the next day. `values` holds no NaN.

    History does not age on `closed_days`, so that a long shutdown leaves the profiles as they were.
    """
    day, second = np.divmod(local, DAY_SECONDS)
    first_day, slots = int(day.min()), DAY_SECONDS // step_seconds
    row, slot = day - first_day, second // step_seconds
    day_count = int(row.max()) + 1
    sums, counts = (
        np.bincount(row * slots + slot, weights, day_count * slots).reshape(day_count, slots).astype(np.float64)
        for weights in (values, np.ones(len(values)))
    )
    days = first_day + np.arange(day_count + WEEK_DAYS)
    clock = (~np.isin(days, closed_days)).astype(np.int64).cumsum()
    profiles = [_weighted_mean(weights, sums, counts, values.mean()) for weights in _day_weights(days, clock)]
    candidates = np.stack([*profiles, np.broadcast_to(profiles[1].mean(axis=1, keepdims=True), profiles[1].shape)])
    # The first day has none before it, so it says nothing about which profile foretells best.
    weights = 0.5 ** ((clock[day_count - 1] - clock[row]) / _BLEND_HALF_LIFE) * (row > 0)
    prior = (_SUNLIGHT_BLEND, _SUNLIGHT_PRIOR_DAYS) if is_sunlight else (_PRIOR_BLEND, _PRIOR_DAYS)
    blend = _blend(candidates[:, row, slot] - values, weights, slots, *prior)
    return Shape(first_day, step_seconds, np.tensordot(blend, candidates, 1))


def _day_weights(days: Instants, clock: Instants) -> list[Floats]:
    """Return for each profile how much each day of history (column) counts towards each day (row)."""
    day_count = len(days) - WEEK_DAYS
    age, wear = days[:, None] - days[:day_count], abs(clock[:, None] - clock[:day_count])
    is_weekend = (days + 3) % WEEK_DAYS >= 5  # day 0 was a Thursday
    same_kind = np.where(is_weekend[:, None] == is_weekend[:day_count], 1.0, 1e-3)
    likeness: dict[float, float | Floats] = {
        _RECENT_HALF_LIFE: 1.0,
        _SEASON_HALF_LIFE: 1.0,
        _DAY_KIND_HALF_LIFE: same_kind,
        _WEEKDAY_HALF_LIFE: np.where(age % WEEK_DAYS == 0, 1.0, 1e-3 * same_kind),
    }
    # Later days count only at a time of day that no earlier one covers.
    return [np.where(age > 0, like * 0.5 ** (wear / life), 1e-15 * (age < 0)) for life, like in likeness.items()]


def _weighted_mean(weights: Floats, sums: Floats, counts: Floats, otherwise: float) -> Floats:
    total = weights @ counts
    return np.divide(weights @ sums, total, out=np.full(total.shape, otherwise), where=total > 0)


def _blend(errors: Floats, weights: Floats, slots: int, prior: Floats, prior_days: float) -> Floats:
    """Return the shares, none negative and summing to one, that give the least squared error."""
    products = (errors * weights) @ errors.T
    if not products.trace() > 0:
        return prior
    ridge = prior_days * slots / weights.sum() * products.diagonal().min() + 1e-9 * products.trace()
    products = products + ridge * np.eye(len(errors))
    used = np.ones(len(errors), dtype=bool)
    while True:
        sides = np.column_stack([ridge * prior[used], np.ones(used.sum())])
        pulled, even = np.linalg.solve(products[np.ix_(used, used)], sides).T
        blend = np.zeros(len(errors))
        blend[used] = pulled + even * (1 - pulled.sum()) / even.sum()
        if blend.min() >= 0:
            return blend
        used[blend.argmin()] = False
