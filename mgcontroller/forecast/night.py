"""The times of day at which a series, such as PV, has lately been off."""

from dataclasses import dataclass

import numpy as np

from mgcontroller.timeline import DAY_SECONDS, Floats, Instants

_DAYS = 14
_LEAST_DAYS = 2
# As shares of the highest value: what counts as off, and a reading at an off time that proves the rule wrong.
_OFF_SHARE = 0.005
_ON_SHARE = 0.1


@dataclass(frozen=True)
class Night:
    """`level_by_slot` is the mean at each time of day that was off, which may be a standby draw, and NaN at others."""

    step_seconds: int
    level_by_slot: Floats
    on_above: float

    @property
    def is_dark(self) -> bool:
        """Tell whether it is off at midnight and for hours, as PV is."""
        is_off = ~np.isnan(self.level_by_slot)
        return bool(is_off[0] and is_off.mean() > 0.2)

    def applied(self, estimates: Floats, local: Instants, recent: Floats, recent_local: Instants) -> Floats:
        """Hold the estimates at the off level, unless a `recent` value shows that the series now runs at night."""
        if (recent - self._level(recent_local) > self.on_above).any():
            return estimates
        level = self._level(local)
        return np.where(np.isnan(level), estimates, level)

    def _level(self, local: Instants) -> Floats:
        return self.level_by_slot[local % DAY_SECONDS // self.step_seconds]


def fit_night(values: Floats, local: Instants, step_seconds: int) -> Night:
    """`values` holds no NaN."""
    highest, slots = float(values.max()), DAY_SECONDS // step_seconds
    is_recent = local > local[-1] - _DAYS * DAY_SECONDS
    values, slot = values[is_recent], local[is_recent] % DAY_SECONDS // step_seconds
    is_on = abs(values) > _OFF_SHARE * highest
    counts = np.bincount(slot, minlength=slots)
    is_off = (np.bincount(slot, is_on, slots) == 0) & (counts >= _LEAST_DAYS)
    # A series that was off throughout, as in a calm or under snow, has no night to tell from its day.
    level = np.where(is_off & is_on.any(), np.bincount(slot, values, slots) / np.maximum(counts, 1), np.nan)
    return Night(step_seconds, level, _ON_SHARE * highest)
