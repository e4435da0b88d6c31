"""How far the very next step can exceed its forecast, by the size of the forecast."""

from dataclasses import dataclass

import numpy as np

from mgcontroller.timeline import Floats

# A peak is set by the worst of a month's steps, so it is the far tail that counts.
_QUANTILE = 0.99
_BANDS = 6
_LEAST_STEPS = 40


@dataclass(frozen=True)
class Surprise:
    """For forecasts at each of `levels`, how far above them all but the rarest outcomes stayed."""

    levels: Floats
    excesses: Floats

    def at(self, forecast: Floats) -> Floats:
        return np.interp(forecast, self.levels, self.excesses)


def fit_surprise(forecasts: Floats, errors: Floats) -> Surprise:
    """Bands are equally wide, since high forecasts are rare and matter most; a thin one borrows its neighbours."""
    rows = []
    for level in np.linspace(forecasts.min(), forecasts.max(), _BANDS + 1):
        distances = np.abs(forecasts - level)
        near = distances <= max(np.ptp(forecasts) / _BANDS / 2, np.sort(distances)[:_LEAST_STEPS][-1])
        rows.append((forecasts[near].mean(), max(np.quantile(errors[near], _QUANTILE), 0.0)))
    return Surprise(*np.array(sorted(rows)).T)
