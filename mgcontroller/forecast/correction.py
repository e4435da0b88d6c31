"""How much of the latest errors lasts, by lead time."""

from dataclasses import dataclass

import numpy as np

from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, Floats, Instants

# The signals are the latest error, and its mean over each of these spans.
_SPAN_SECONDS = (3 * HOUR_SECONDS, DAY_SECONDS)
MEMORY_SECONDS = max(_SPAN_SECONDS)
_LEAD_HOURS = np.array([0, 0.25, 0.5, 1, 2, 3, 5, 8, 12, 18, 24, 36, 48])
_LAST_LEAD_HOURS = 96
# Before there is evidence, the latest error fades with this half-life.
_PRIOR_HALF_LIFE_HOURS = 3.0
_PRIOR_DAYS = 2.0
_SPREAD_FLOOR = 0.3


@dataclass(frozen=True)
class Correction:
    """Errors are measured against their usual size at that time of day, so a cloudy noon does not dim the night."""

    step_seconds: int
    spread_by_slot: Floats
    gains: Floats  # one row a lead, one column a signal; the last row is zero

    def after(self, errors: Floats, local: Instants, leads: Instants, lead_local: Instants) -> Floats:
        """Return what to add `leads` steps (0 is the next) after `errors`, which may hold NaN but not end in it."""
        scaled = errors / _divisor(self.spread_by_slot)[_slot(local, self.step_seconds)]
        scaled[np.isnan(scaled)] = 0.0
        signals = np.array([scaled[-span:].sum() / span for span in _spans(self.step_seconds)])
        lasting = self.gains.take(leads, axis=0, mode="clip") @ signals
        return lasting * self.spread_by_slot[_slot(lead_local, self.step_seconds)]


def fit_correction(errors: Floats, local: Instants, step_seconds: int) -> Correction:
    """Regress later errors on the signals. `errors` has one entry a step, NaN for a gap."""
    known = ~np.isnan(errors)
    errors = np.where(known, errors, 0.0)
    slot, slots = _slot(local, step_seconds), DAY_SECONDS // step_seconds
    squares, counts = np.bincount(slot, errors**2, slots), np.bincount(slot, known, slots)
    mean_square = squares.sum() / counts.sum()
    spread = np.ones(slots)
    if mean_square > 1e-18 and counts.min() >= 3:
        spread = np.sqrt(squares / counts / mean_square)
    scaled = errors / _divisor(spread)[slot]
    totals = np.concatenate(([0.0], scaled.cumsum()))
    ends = np.arange(1, len(totals))
    signals = np.stack([(totals[1:] - totals[np.maximum(ends - span, 0)]) / span for span in _spans(step_seconds)])
    signals *= known

    step_hours = step_seconds / HOUR_SECONDS
    leads = np.unique(np.maximum(np.round(_LEAD_HOURS / step_hours), 1)).astype(int)
    # A well-foretold series keeps the prior, since its ridge never falls to zero.
    ridge = (_PRIOR_DAYS * slots * np.mean(signals**2, axis=1) + 1e-18) * np.eye(len(signals))
    effect = spread[slot] * known
    fitted = np.zeros((len(leads) + 1, len(signals)))
    for index, lead in enumerate(leads):
        earlier = signals[:, :-lead] * effect[lead:]
        prior = ridge[0] * 0.5 ** (lead * step_hours / _PRIOR_HALF_LIFE_HOURS)
        fitted[index] = np.linalg.solve(earlier @ earlier.T + ridge, earlier @ errors[lead:] + prior)
    last = _LAST_LEAD_HOURS * HOUR_SECONDS // step_seconds
    gains = [np.interp(np.arange(1, last + 1), [*leads, last], column) for column in fitted.T]
    return Correction(step_seconds, spread, np.column_stack(gains))


def _spans(step_seconds: int) -> list[int]:
    return [1, *(max(seconds // step_seconds, 1) for seconds in _SPAN_SECONDS)]


def _slot(local: Instants, step_seconds: int) -> Instants:
    return local % DAY_SECONDS // step_seconds


def _divisor(spread: Floats) -> Floats:
    return np.maximum(spread, _SPREAD_FLOOR)
