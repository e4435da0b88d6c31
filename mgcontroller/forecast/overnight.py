"""What the last daylight says about the next: cloud at dusk tends to be there at dawn."""

import numpy as np

from mgcontroller.timeline import DAY_SECONDS, Floats, Instants

# The share of a day's expected energy that counts as its dusk, and that must have passed for a day to have begun.
_DUSK_SHARE = 0.1
_DAWN_SHARE = 0.003
# How much of the last day's and its dusk's relative error returns the next day. One site's 56 days are too few to
# learn these from; a year each of PV in Sydney, Aargau and Bornholm gave 0.06 to 0.34, and 0.22 to 0.23.
_DAY_GAIN = 0.1
_DUSK_GAIN = 0.23
_FADE_PER_NIGHT = 0.5


def overnight_correction(
    values: Floats, expected: Floats, local: Instants, steps: Instants, step_seconds: int
) -> Floats:
    """Return what to add to `expected` for each row of consecutive `steps`, from the values before the row.

    It is NaN for the rest of a day that has begun, of which the latest errors say more.
    """
    known, ends = ~np.isnan(values), steps[:, 0]
    given, due = (
        np.concatenate(([0.0], np.cumsum(np.where(known, np.maximum(row, 0.0), 0.0))))
        for row in (values, expected[: len(values)])
    )
    day_starts = np.maximum(ends - DAY_SECONDS // step_seconds, 0)
    day_due = due[ends] - due[day_starts]
    dusk_starts = np.searchsorted(due, due[ends] - _DUSK_SHARE * day_due, side="right") - 1
    error = np.zeros(len(ends))
    for gain, starts in ((_DAY_GAIN, day_starts), (_DUSK_GAIN, np.clip(dusk_starts, day_starts, ends))):
        span_due = due[ends] - due[starts]
        share = np.divide(given[ends] - given[starts], span_due, out=np.ones(len(ends)), where=span_due > 0)
        error += gain * (np.minimum(share, 2.0) - 1)
    midnights = np.maximum(ends - local[ends] % DAY_SECONDS // step_seconds, 0)
    is_before_dawn = due[ends] - due[midnights] <= _DAWN_SHARE * day_due
    nights = local[steps] // DAY_SECONDS - (local[ends] // DAY_SECONDS - is_before_dawn)[:, None]
    return np.where(nights > 0, expected[steps] * error[:, None] * _FADE_PER_NIGHT ** (nights - 1.0), np.nan)
