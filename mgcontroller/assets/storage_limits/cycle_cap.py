"""A limit on what storage delivers in a local day. Its state is `delivered_kwh`, and the `day` that this is for."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mgcontroller.assets.conditions import Conditions, State
from mgcontroller.modelling.expression import Numbers, Variable
from mgcontroller.modelling.scope import Scope
from mgcontroller.timeline import DAY_SECONDS, Floats, Instants


@dataclass(frozen=True)
class CycleCap:
    most_kwh: float
    days: Instants
    # On the step's day, before it.
    delivered_kwh: Numbers

    @classmethod
    def of(cls, most_kwh: float, conditions: Conditions) -> Self:
        days, state = conditions.timeline.local_starts // DAY_SECONDS, conditions.state
        return cls(most_kwh, days, state.get("delivered_kwh", 0.0) if state.get("day") == days[0] else 0.0)

    @property
    def left_kwh(self) -> Numbers:
        return self.most_kwh - self.delivered_kwh

    def totals_kwh(self, given_kwh: Floats) -> Floats:
        """Return what it has delivered on each step's day by the step's end."""
        given_kwh = np.maximum(given_kwh, 0.0)
        totals_kwh, is_new_day = np.cumsum(given_kwh), np.diff(self.days, prepend=self.days[0]) != 0
        at_midnight_kwh = np.maximum.accumulate(np.where(is_new_day, totals_kwh - given_kwh, 0.0))
        return totals_kwh - at_midnight_kwh + np.where(self.days == self.days[0], self.delivered_kwh, 0.0)

    def along(self, given_kwh: Floats) -> Self:
        return replace(self, delivered_kwh=self.totals_kwh(given_kwh) - np.maximum(given_kwh, 0.0))

    def following(self, before: Self, given_kwh: Floats) -> Self:
        delivered_kwh = before.delivered_kwh + np.maximum(given_kwh, 0.0)
        return replace(self, delivered_kwh=np.where(self.days == before.days, delivered_kwh, 0.0))

    def state_with(self, energy_kwh: Numbers, step: int = 0) -> State:
        """Return the state in which it has delivered this much on a step's day."""
        return {"delivered_kwh": float(energy_kwh), "day": float(self.days[step])}

    def formulate(self, scope: Scope, discharge: Variable) -> None:
        delivered = scope.variable("delivered_kwh", self.most_kwh)
        is_same_day = (np.diff(self.days, prepend=self.days[0]) == 0).astype(float)
        earlier = delivered.previous(min(float(self.delivered_kwh), self.most_kwh)) * is_same_day
        total = earlier + discharge * scope.timeline.step_hours
        scope.reported_duals["cycle_value"] = scope.equal("cycles", delivered, total)
        scope.within_rating("cycle_cap", "capacity_kwh", delivered, self.most_kwh)
