"""What it takes to start, ramp and stop a generator."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mgcontroller.assets.offers.fuel import FuelCurve
from mgcontroller.assets.schedule import Schedule
from mgcontroller.modelling.expression import Numbers
from mgcontroller.timeline import HOUR_SECONDS, Floats


@dataclass(frozen=True)
class Commitment:
    """A generator can always be tripped: stopped against `must_run`, `min_up_seconds` or its ramp."""

    step_seconds: int
    # Its state: 1 if it was on, its output then, and the time since it was last started or stopped.
    was_on: Numbers
    previous_kw: Numbers
    elapsed_seconds: Numbers
    least_kw: float = 0.0
    # For each kWh; and for each litre of its fuel curve.
    energy_cost: Numbers = 0.0
    fuel: FuelCurve | None = None
    fuel_price: Numbers = 0.0
    # For each hour below `least_kw`, where it may go there rather than shed load.
    underload_cost: float | None = None
    # For each hour on, each start and each stop.
    running_cost: float = 0.0
    start_cost: float = 0.0
    stop_cost: float = 0.0
    # The most that it rises and falls in a step. It may start at, and stop from, `least_kw` in any case.
    rise_kw: float = math.inf
    fall_kw: float = math.inf
    min_up_seconds: int = 0
    min_down_seconds: int = 0
    must_run: bool = False
    # It starts inside a step if load would otherwise be shed.
    auto_start: bool = True
    # After a start it gives nothing for the first, and has failed if it still gives nothing after the second.
    warm_up_seconds: int = 0
    start_timeout_seconds: int = 60
    # It is in service only while the grid is down.
    outage_only: bool = False

    @property
    def has_threshold(self) -> bool:
        """Running at all has a cost or a least power, so that whether to run is a decision of its own."""
        return bool(
            self.least_kw or np.any(self.idle_cost) or self.start_cost or self.stop_cost or self.warm_up_seconds
        )

    @property
    def idle_cost(self) -> Numbers:
        """What an hour on costs besides its blocks."""
        return self.running_cost + self.fuel_price * (self.fuel.idle if self.fuel else 0.0)

    @property
    def warm_share(self) -> Numbers:
        """The share of the step in which it gives power if it is on."""
        left_seconds = self.warm_up_seconds - np.where(self.was_on, np.maximum(self.elapsed_seconds, 0), 0.0)
        return np.clip(1 - left_seconds / self.step_seconds, 0.0, 1.0)

    def warm_shares(self, on: Floats) -> Floats:
        """Return that for each step of a schedule; 0 where it is off."""
        return on * self.along(Schedule(power_kw=on, on=on)).warm_share if self.warm_up_seconds else on

    @property
    def hourly_cost(self) -> Numbers:
        """What being on through a step costs an hour besides its energy, against being off.

        One that runs already is taken to be needed again, so staying on spares it a stop and a start.
        """
        switching_cost = (self.start_cost + self.stop_cost) * (1 - 2 * self.was_on)
        return self.idle_cost + switching_cost * HOUR_SECONDS / self.step_seconds

    @property
    def is_resting(self) -> Numbers:
        return np.where(np.maximum(self.elapsed_seconds, 0) < self.min_down_seconds, 1 - self.was_on, 0.0)

    @property
    def cannot_stop(self) -> Numbers:
        """It is 1 where stopping now would be a trip, for its minimum run time or its ramp."""
        is_high = self.previous_kw > max(self.least_kw, self.fall_kw) * (1 + 1e-6)
        return np.where(is_high | (np.maximum(self.elapsed_seconds, 0) < self.min_up_seconds), self.was_on, 0.0)

    def running_kw(self, available_kw: Floats) -> tuple[Floats, Floats]:
        """Return its lowest and highest output if it runs through the step; both 0 where it cannot."""
        ramp_kw = np.maximum(self.previous_kw + self.rise_kw, self.least_kw)
        highest_kw = np.fmin(available_kw, ramp_kw) * (1 - self.is_resting)
        return np.minimum(np.maximum(self.least_kw, self.previous_kw - self.fall_kw), highest_kw), highest_kw

    def along(self, schedule: Schedule) -> Self:
        """Return it with the state that the schedule has before each step."""
        on, seconds = schedule.on.round(), np.arange(len(schedule.on)) * self.step_seconds
        was_on = np.append(self.was_on, on[:-1])
        switched_at = np.append(-self.elapsed_seconds, np.where(on != was_on, seconds, -math.inf)[:-1])
        elapsed_seconds = np.maximum(seconds - np.maximum.accumulate(switched_at), 0.0)
        previous_kw = np.append(self.previous_kw, schedule.power_kw[:-1])
        return replace(self, was_on=was_on, previous_kw=previous_kw, elapsed_seconds=elapsed_seconds)

    def after(self, on: Floats, power_kw: Floats) -> Self:
        """Return it one step later."""
        elapsed_seconds = self.step_seconds + np.where(on == self.was_on, self.elapsed_seconds, 0.0)
        return replace(self, was_on=on, previous_kw=power_kw, elapsed_seconds=elapsed_seconds)
