"""The fuel that a site's generators share, which must last until the next delivery."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from mgcontroller.assets.ancillaries.base import Ancillary
from mgcontroller.assets.ancillaries.fuel_need import burners_at, kept_litres
from mgcontroller.assets.base import Asset, Breach, Measure, Surroundings
from mgcontroller.assets.conditions import Conditions, State
from mgcontroller.assets.generator import Generator
from mgcontroller.assets.offers.fuel import FuelStock
from mgcontroller.assets.offers.power import ROUNDING_SHARE, PowerOffer
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import DELIBERATE_KW, Schedule
from mgcontroller.modelling.expression import Expression
from mgcontroller.modelling.model import Priority
from mgcontroller.modelling.scope import Scope
from mgcontroller.settings.table import Duration, Instant, NonNegative, Positive, Settings
from mgcontroller.timeline import DAY_SECONDS
from mgcontroller.wording import significant

# Fuel is counted in the model as about the kWh that it makes, so that it is scaled like them.
_KWH_PER_LITRE = 4.0


class Delivery(Settings):
    at: Instant = Field(description="When it is in the tank.")
    litres: Positive = Field(description="What comes. What does not fit is not taken.")


class FuelTank(Ancillary):
    """Its state is `litres`. Its schedule has that at each step's end, `litres_per_h`, and the mean of that over all
    its steps as `usual_litres_per_h`. It is `scarce` where load is shed to make the fuel last."""

    table = "fuel_tank"
    readings: ClassVar[Mapping[str, Measure]] = {"litres": Measure("The fuel in a tank.", unit="L")}
    device_quantities = ("litres",)
    state_quantity = "litres"

    capacity_litres: Positive = Field(description="What it holds when full, above the level at which generators stop.")
    initial_litres: NonNegative | None = Field(None, description="Its level until one is stored. Absent: full.")
    deliveries: tuple[Delivery, ...] = Field((), description="Those to come. Fuel is made to last until the next.")
    notice_seconds: Duration = Field(
        7 * DAY_SECONDS, alias="notice", description="Health is degraded this long before it runs dry with none due."
    )

    @model_validator(mode="after")
    def _holds_its_fuel(self) -> Self:
        if (self.initial_litres or 0.0) > self.capacity_litres:
            raise ValueError(
                f"initial_litres ({self.initial_litres:g}) is above capacity_litres ({self.capacity_litres:g})"
            )
        return self

    def check_settings(self, neighbours: Sequence[Asset]) -> list[str]:
        generators = [one for one in neighbours if isinstance(one, Generator)]
        if not generators:
            raise ValueError("its site has no generator")
        return [
            f"{one.address} has no fuel_curve, so what it takes from the tank is an estimate"
            for one in generators
            if not one.fuel_curve
        ]

    def next_delivery(self, after: int) -> int | None:
        return min((one.at for one in self.deliveries if one.at > after), default=None)

    def initial_state(self) -> State:
        return {"litres": self.capacity_litres if self.initial_litres is None else self.initial_litres}

    def possible_state(self, state: State) -> State:
        return {"litres": min(max(state["litres"], 0.0), self.capacity_litres)}

    def _state_from_reading(self, key: str, value: float, conditions: Conditions) -> State:
        # A gauge reads a little high in a full tank.
        if value > 1.1 * self.capacity_litres:
            raise ValueError(f"{value:g} is more than its capacity of {self.capacity_litres:g} litres")
        return self.possible_state({key: value})

    def describe_state(self, conditions: Conditions) -> str:
        return f"{significant(conditions.state['litres'])} of {significant(self.capacity_litres)} litres"

    def offer(self, conditions: Conditions) -> PowerOffer:
        timeline, delivered = conditions.timeline, np.zeros(conditions.timeline.count)
        for one in (one for one in self.deliveries if timeline.start < one.at <= timeline.end):
            delivered[timeline.index_of(one.at - 1)] += one.litres
        due_at = self.next_delivery(timeline.end - timeline.step_seconds) or timeline.end
        # The fuel must also last through the step in which it comes.
        later_hours = max(math.ceil((due_at - timeline.end) / timeline.step_seconds), 0) * timeline.step_hours
        stock = FuelStock(conditions.state["litres"], self.capacity_litres, delivered, later_hours)
        return PowerOffer(self._no_power(conditions), fuel=stock)

    def formulate_among(self, problem: Problem, scopes: Mapping[str, Scope]) -> None:
        scope, stock, timeline = scopes[self.address], problem.offers.tanks[self.site], problem.timeline
        burners, kept = burners_at(problem, self.site), kept_litres(problem, self.site)
        most = sum((fuel.litres_per_h(one.size_kw()) for one, fuel in burners.values()), np.zeros(timeline.count))
        lowest = stock.levels_litres(most * timeline.step_hours)
        if lowest.min() >= 0 and lowest[-1] >= kept:
            return
        rates = (rate for key in burners if (rate := scopes[key].litres_per_h))
        burnt = sum(rates, Expression(timeline.count, [])) * (timeline.step_hours * _KWH_PER_LITRE)
        full, delivered = (
            self.capacity_litres * _KWH_PER_LITRE,
            np.append(0.0, stock.delivered_litres[:-1]) * _KWH_PER_LITRE,
        )
        level = scope.variable("fuel_kwh", full)
        scope.at_most("stock", level + burnt, level.previous(stock.litres * _KWH_PER_LITRE) + delivered)
        scope.at_most("capacity", (level + burnt)[delivered > 0], full)
        if kept:
            short = scope.variable("fuel_short_kwh", kept * _KWH_PER_LITRE, size=1)
            scope.at_least("lasts", level[-1:] + short, short.upper)
            scope.avoid(Priority.CRITICAL_LOAD_AT_RISK, short, 1.0)
        scope.model.has_fuel_limit = True

    def schedule_among(self, problem: Problem, schedules: Mapping[str, Schedule]) -> Schedule:
        nothing = np.zeros(problem.timeline.count)
        burners = burners_at(problem, self.site).items()
        rate = sum(
            (fuel.litres_per_h(schedules[key].power_kw, schedules[key].on.round()) for key, (_, fuel) in burners),
            nothing,
        )
        stock = problem.offers.tanks[self.site]
        levels = stock.levels_litres(rate * problem.timeline.step_hours)
        # Less than a step's running is left over where generators have a minimum load.
        step_litres = (
            max((fuel.litres_per_h(one.size_kw()).max() for _, (one, fuel) in burners), default=0.0)
            * problem.timeline.step_hours
        )
        is_tight = levels.min() <= step_litres or levels[-1] <= kept_litres(problem, self.site) + step_litres
        is_shed = sum((one.unserved_kw for one in schedules.values()), nothing) > DELIBERATE_KW
        ready_kw = sum((one.size_kw() for _, (one, _) in burners), nothing)
        is_shed &= sum((schedules[key].power_kw for key, _ in burners), nothing) < ready_kw * (1 - ROUNDING_SHARE)
        own = {"litres": (levels.clip(0) + stock.delivered_litres).clip(0, self.capacity_litres), "litres_per_h": rate}
        own["usual_litres_per_h"] = nothing + rate.mean()
        return Schedule(power_kw=nothing, own=own, scarce=1.0 * (is_tight & is_shed))

    def state_after(self, schedule: Schedule, conditions: Conditions) -> State:
        stock = self.offer(conditions).fuel
        assert stock
        rate = schedule.own.get("litres_per_h", 0 * schedule.power_kw)
        level = max(stock.levels_litres(rate * conditions.timeline.step_hours)[-1], 0.0)
        return self.possible_state({"litres": float(level + stock.delivered_litres[-1])})

    def breaches(self, schedule: Schedule, conditions: Conditions, around: Surroundings) -> Iterator[Breach]:
        stock = self.offer(conditions).fuel
        assert stock
        levels = stock.levels_litres(schedule.own["litres_per_h"] * conditions.timeline.step_hours)
        yield "gives more fuel than it holds", levels < -ROUNDING_SHARE * self.capacity_litres

    def warnings(self, schedule: Schedule, conditions: Conditions, tolerance_kw: float) -> Iterator[str]:
        if np.any(schedule.scarce):
            due = (
                "no delivery is listed"
                if self.next_delivery(conditions.timeline.start) is None
                else "it must last until the next delivery"
            )
            yield f"{self.address}: load is shed for lack of fuel; {due}"
