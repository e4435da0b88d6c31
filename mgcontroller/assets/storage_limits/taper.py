"""Charging that slows as a battery fills. It follows the curve inside a step too, so a step's power is its mean."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from mgcontroller.modelling.expression import Expression, Variable
from mgcontroller.modelling.piecewise import excess
from mgcontroller.modelling.scope import Scope
from mgcontroller.settings.table import Fraction, Positive
from mgcontroller.timeline import Floats


def _rising(curve: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(later[0] <= earlier[0] for earlier, later in pairwise(curve)):
        raise ValueError("its states of charge must rise, like [[0.7, 2.5], [0.9, 1.25]]")
    return curve


ChargeCurve = Annotated[tuple[tuple[Fraction, Positive], ...], AfterValidator(_rising)]


@dataclass(frozen=True)
class Taper:
    """`rates_kw` is how fast the store fills at each step: one row below the first knee, and one from each."""

    knees_kwh: list[float]
    rates_kw: Floats

    @classmethod
    def of(
        cls, curve: ChargeCurve, capacity_kwh: float, limit_kw: Floats, efficiency: float, loss_kw: float
    ) -> "Taper":
        powers_kw = np.array([np.inf, *(kw for _, kw in curve)])
        # A limit below the whole curve holds by itself, and must not make a rate of 0.
        drawn_kw = np.minimum(powers_kw[:, None], np.maximum(limit_kw, powers_kw.min()))
        return cls([soc * capacity_kwh for soc, _ in curve], drawn_kw * efficiency - loss_kw)

    def reach_kwh(self, energy_kwh: Floats, hours: float) -> Floats:
        """Return the most that it can hold after each step, from what it holds before."""
        left_hours = np.full(len(energy_kwh), hours)
        for end_kwh, rate_kw in zip([*self.knees_kwh, np.inf], self.rates_kw, strict=True):
            spent_hours = np.clip((end_kwh - energy_kwh) / rate_kw, 0.0, left_hours)
            energy_kwh, left_hours = energy_kwh + spent_hours * rate_kw, left_hours - spent_hours
        return energy_kwh

    def _envelope(self, hours: float, highest_kwh: float) -> list[tuple[float, float]]:
        """Return the slopes and intercepts of lines that lie above what a step can gain, by the energy before it."""
        rates_kw, edges_kwh = (
            self.rates_kw.max(axis=1),
            np.array([0.0, *self.knees_kwh, max(highest_kwh, *self.knees_kwh)]),
        )
        times = np.append(0.0, np.cumsum(np.diff(edges_kwh) / rates_kw))
        # The gain bends only where a step starts, or ends, at a knee.
        starts = np.unique(np.clip([*times, *(times - hours)], 0.0, None))
        levels_kwh = np.interp(starts, times, edges_kwh)
        hull: list[tuple[float, float]] = []
        for point in zip(
            levels_kwh.tolist(), (np.interp(starts + hours, times, edges_kwh) - levels_kwh).tolist(), strict=True
        ):
            if hull and point[0] - hull[-1][0] < 1e-6 * edges_kwh[-1]:
                continue
            while len(hull) > 1 and _slope(*hull[-2:]) <= _slope(hull[-1], point):
                hull.pop()
            hull.append(point)
        return [(_slope(one, other), one[1] - _slope(one, other) * one[0]) for one, other in pairwise(hull)]

    def hours_to_fill(self, energy_kwh: float, full_kwh: float) -> float:
        edges_kwh = np.clip([0.0, *self.knees_kwh, full_kwh], energy_kwh, full_kwh)
        return float((np.diff(edges_kwh) / self.rates_kw[:, 0]).sum())

    def formulate(
        self, scope: Scope, energy: Variable, before: Expression, initial_kwh: float, charged: Expression
    ) -> None:
        """The time that each step's gain takes, at the rates of the stretches that it lies in, fits in the step.

        `charged` is the kWh that charging adds.
        """
        slowness = self.rates_kw[0] / self.rates_kw
        needed_kwh = energy - before
        gains = [needed_kwh]
        for number, knee_kwh in enumerate(self.knees_kwh):
            lowest_kwh = 0.0 if scope.is_sized("capacity_kwh") else energy.lower
            over, name = energy - scope.rated("capacity_kwh", knee_kwh), f"above_knee{number + 1}_kwh"
            above = excess(scope, name, over, lowest_kwh - knee_kwh, energy.upper - knee_kwh, is_wanted=True)
            gain = above - scope.before(above, max(initial_kwh - knee_kwh, 0.0))
            needed_kwh = needed_kwh + gain * (slowness[number + 1] - slowness[number])
            gains.append(gain)
        # These follow from the rest, and keep a relaxation from filling and emptying different stretches at once.
        for number, (lower, upper) in enumerate(pairwise([*gains, gains[0] * 0.0])):
            scope.at_most(f"stretch{number + 1}_rises", lower - upper, charged)
            scope.at_least(f"stretch{number + 1}_falls", lower - upper, gains[0] - charged)
        if not scope.is_sized("capacity_kwh"):
            for number, (slope, intercept) in enumerate(self._envelope(scope.timeline.step_hours, energy.upper.max())):
                scope.at_most(f"taper_envelope{number + 1}", gains[0], before * slope + intercept)
        scope.at_most("taper", needed_kwh, self.rates_kw[0] * scope.timeline.step_hours)


def _slope(one: tuple[float, float], other: tuple[float, float]) -> float:
    return (other[1] - one[1]) / (other[0] - one[0])
