"""What a generator burns, and what its site's tank holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mgcontroller.modelling.expression import Numbers
from mgcontroller.timeline import Floats

# A typical diesel burns this much an hour for each kW of its rating, and this much for each kWh.
_IDLE_LITRES_PER_KW, _LITRES_PER_KWH = 0.08, 0.25


@dataclass(frozen=True)
class FuelCurve:
    """Litres an hour while it is on: `idle` at no load, and then each of `slopes` a kWh, changing at `bends_kw`."""

    idle: float
    slopes: tuple[float, ...]
    bends_kw: tuple[float, ...] = ()
    is_estimate: bool = False

    @classmethod
    def through(cls, points: tuple[tuple[float, float], ...]) -> Self:
        """The end pieces go on beyond the points, but it never burns less than nothing."""
        (first_kw, first), (second_kw, second) = points[:2]
        idle = max(first - first_kw * (second - first) / (second_kw - first_kw), 0.0)
        powers_kw, litres = np.array([(0.0, idle), *(one for one in points if one[0])]).T
        slopes = np.diff(litres) / np.diff(powers_kw)
        is_bend = ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-9, atol=0)
        return cls(idle, (float(slopes[0]), *slopes[1:][is_bend].tolist()), tuple(powers_kw[1:-1][is_bend].tolist()))

    @classmethod
    def typical(cls, rated_kw: float) -> Self:
        return cls(_IDLE_LITRES_PER_KW * rated_kw, (_LITRES_PER_KWH,), is_estimate=True)

    @cached_property
    def changes(self) -> list[tuple[float, float]]:
        """Each bend, with the change of slope there."""
        return list(zip(self.bends_kw, np.diff(self.slopes).tolist(), strict=True))

    def litres_per_h(self, power_kw: Numbers, on: Numbers = 1.0) -> Floats:
        bent = sum(change * np.maximum(power_kw - bend_kw, 0.0) for bend_kw, change in self.changes)
        return np.asarray(self.idle * on + self.slopes[0] * power_kw + bent)

    def most_kw(self, litres_per_h: float, rated_kw: float) -> float:
        """Return the highest output on so much fuel."""
        powers_kw = np.array([0.0, *(one for one in self.bends_kw if one < rated_kw), rated_kw])
        return float(np.interp(litres_per_h, self.litres_per_h(powers_kw), powers_kw))


@dataclass(frozen=True)
class FuelStock:
    """A delivery counts from the end of the step in which it comes."""

    litres: float
    capacity_litres: float
    delivered_litres: Floats
    # From the last step's end until the next delivery. It is 0 if one comes just then, or none is listed.
    later_hours: float

    def levels_litres(self, burnt_litres: Floats) -> Floats:
        """Return the level at each step's end, before any delivery there. What does not fit is not delivered."""
        levels, level = [], self.litres
        for burnt, delivered in zip(burnt_litres.tolist(), self.delivered_litres.tolist(), strict=True):
            levels.append(level - burnt)
            level = min(max(level - burnt, 0.0) + delivered, self.capacity_litres)
        return np.array(levels)
