"""One asset in one stored plan, with the look-ups and phrases that its reasons are made of."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgcontroller.assets.base import Asset, Role
from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.network import Network
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedule, Setpoint
from mgcontroller.assets.standstill import standstill
from mgcontroller.timeline import Floats
from mgcontroller.wording import significant

# The solvers' rounding.
_SAME_SHARE = 1e-6
# The plan's tie-breaks move its prices by about this much.
_PRICE_SHARE, _PRICE_NOISE = 1e-3, 1e-5


@dataclass(frozen=True)
class Situation:
    """`is_optimised` is false where a fallback chose the setpoint, so that prices were not its reason."""

    asset: Asset
    problem: Problem
    plan: dict[str, Any]
    currency: str
    is_optimised: bool

    @property
    def conditions(self) -> Conditions:
        return self.problem.conditions[self.asset.address]

    @cached_property
    def schedule(self) -> Schedule:
        return self.schedule_of(self.asset)

    def schedule_of(self, asset: Asset) -> Schedule:
        return Schedule.from_dict(self.plan["assets"][asset.address])

    @cached_property
    def tolerance_kw(self) -> float:
        own = (self.plan["assets"][asset.address] for asset in self.problem.network.sites[self.asset.sites[0]])
        return 1e-6 * max(1.0, *(abs(schedule["power_kw"][0]) for schedule in own))

    @property
    def power_kw(self) -> float:
        power_kw = self.now.power_kw
        return power_kw if abs(power_kw) > self.tolerance_kw else 0.0

    @cached_property
    def now(self) -> Setpoint:
        timeline = self.problem.timeline
        return self.schedule.setpoint(self.asset.address, timeline.start, timeline.step_seconds)

    @property
    def range_kw(self) -> tuple[float, float]:
        return self.problem.offers[self.asset].range_kw

    def given(self, key: str) -> float:
        """Return an input's first value, or NaN if it has none."""
        return float(self.conditions.input_or(key, np.nan)[0])

    def is_at(self, power_kw: float, limit_kw: float) -> bool:
        return bool(np.isclose(power_kw, limit_kw, rtol=_SAME_SHARE, atol=self.tolerance_kw))

    def neighbours(self, role: Role) -> list[Asset]:
        return [asset for asset in self.problem.network.sites[self.asset.sites[0]] if asset.role is role]

    @cached_property
    def group(self) -> Network:
        """The assets of its site, and of all that links join to that."""
        return next(one for one in self.problem.network.groups if self.asset.address in one.assets)

    @cached_property
    def plan_sheds(self) -> bool:
        """Its group leaves load unserved in some step."""
        return any(np.any(self.schedule_of(one).unserved_kw > self.tolerance_kw) for one in self.group)

    @property
    def standstill(self) -> str:
        return standstill(self.asset, self.conditions)

    @cached_property
    def outage(self) -> NDArray[np.bool_]:
        """The steps in which its site's grid is down. A site without one has none."""
        grids = [self.problem.conditions[grid.address].in_service(1.0) == 0 for grid in self.neighbours(Role.GRID)]
        return grids[0] if grids else np.zeros(self.problem.timeline.count, bool)

    def until(self, holds: NDArray[np.bool_], step: int = 0) -> str:
        """Say how long something lasts that holds at `step`."""
        ends = np.flatnonzero(~holds[step:])
        return f"until {self.time(step + ends[0])}" if len(ends) else "to the end of the plan"

    def site_prices(self, site: str | None = None) -> Floats:
        """Return what one more kWh would cost at a site in each step; NaN where that is not known."""
        prices = self.plan["marginal_prices"].get(site or self.asset.site) if self.is_optimised else None
        return np.array(prices or [np.nan] * self.problem.timeline.count, dtype=float)

    def price(self, value: float) -> str:
        return f"{_price(value)} {self.currency}/kWh"

    def price_range(self, values: Floats) -> str:
        lowest, highest = _price(values.min()), _price(values.max())
        return self.price(values.max()) if lowest == highest else f"{lowest} to {self.price(values.max())}"

    def time(self, step: int | np.integer) -> str:
        """Write a step's start, with its date unless that is the first step's."""
        timeline = self.problem.timeline
        first, moment = (datetime.fromtimestamp(timeline.window(int(at), 1).start, timeline.zone) for at in (0, step))
        return moment.strftime("%H:%M" if moment.date() == first.date() else "%H:%M on %Y-%m-%d")


def _price(value: float) -> str:
    return significant(0.0 if abs(value) < _PRICE_NOISE else value)


def kw(power_kw: float) -> str:
    return f"{significant(abs(power_kw))} kW"


def compare(first: float, second: float) -> str:
    if np.isclose(first, second, rtol=_PRICE_SHARE, atol=_PRICE_NOISE):
        return "level with"
    return "above" if first > second else "below"


def next_stretch(holds: NDArray[np.bool_]) -> slice | None:
    """Return the first unbroken run of later steps in which something holds."""
    steps = np.flatnonzero(holds[1:]) + 1
    if not len(steps):
        return None
    return slice(int(steps[0]), int(steps[np.argmax(np.diff(steps, append=-1) != 1)]) + 1)
