"""Values that follow the local clock."""

import math

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mgcontroller.config.settings import ClockTime, Number, Settings
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, Floats, Instants, Timeline, local_seconds


class Hours(Settings):
    """A daily window by the local clock."""

    from_seconds: ClockTime = Field(alias="from", description="Local time at which it starts.")
    to_seconds: ClockTime = Field(alias="to", description="Local time at which it ends; it may cross midnight.")

    def holds(self, local: Instants) -> NDArray[np.bool_]:
        length_seconds = (self.to_seconds - self.from_seconds) % DAY_SECONDS or DAY_SECONDS
        return (local - self.from_seconds) % DAY_SECONDS < length_seconds


class Band(Hours):
    value: Number = Field(description="The value inside the band.")


class Tariff(Settings):
    default: Number = Field(description="The value outside every band.")
    bands: tuple[Band, ...] = Field((), description="Where bands overlap, the first one listed applies.")

    def on(self, timeline: Timeline) -> Floats:
        """Return each step's mean, so that a band which starts inside a step counts for its share."""
        edges = [edge for band in self.bands for edge in (band.from_seconds, band.to_seconds)]
        grain_seconds = math.gcd(timeline.step_seconds, HOUR_SECONDS // 2, int(timeline.local_starts[0]), *edges)
        local = local_seconds(np.arange(timeline.start, timeline.end, grain_seconds), timeline.zone)
        values = np.full(len(local), self.default)
        for band in reversed(self.bands):
            values[band.holds(local)] = band.value
        return values.reshape(timeline.count, -1).mean(axis=1)
