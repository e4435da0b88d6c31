"""Demand, part of which may be critical."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mgcontroller.assets.base import Asset, Breach, NetLoadInput, Role, Surroundings
from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.offers.blocks import Block, Rank
from mgcontroller.assets.offers.power import PowerOffer
from mgcontroller.assets.schedule import Schedule
from mgcontroller.modelling.model import Priority
from mgcontroller.modelling.scope import Injection, Scope
from mgcontroller.settings.quantity import NonNegativeQuantity, Quantity, SeriesReference
from mgcontroller.settings.table import Fraction, Instant, Settings
from mgcontroller.timeline import Floats


class Shutdown(Settings):
    start: Instant = Field(description="When the load shuts down.")
    end: Instant = Field(description="When it is back. A date alone means the midnight at which that day begins.")
    note: str = Field("", description="Why, for `explain`.")

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be later than start; a date alone means the midnight at which that day begins")
        return self


class Load(Asset):
    table = "loads"
    role = Role.LOAD
    verbs = ("serve", "feed in")
    draws = True
    override_kinds = ("shutdown", "return")
    net_load_input = NetLoadInput("power_kw", 1.0)

    power_kw: Quantity = Field(description="The demand. A negative value is generation behind the load's meter.")
    critical_share: Fraction = Field(0.0, description="The share of the demand that is shed last.")
    shed_cost: NonNegativeQuantity | None = Field(
        None, description="Cost per kWh shed. Absent: non-critical load is shed only when it cannot be served."
    )
    retail_price: Quantity = Field(0.0, description="Earned per kWh served.")
    shutdowns: tuple[Shutdown, ...] = Field(
        (), description="Works or school holidays, past and to come, for the forecast."
    )
    returns: tuple[Instant, ...] = Field((), description="Times at which it is back from a shutdown, listed or not.")

    @model_validator(mode="after")
    def _can_be_shut_down(self) -> Self:
        if self.shutdowns or self.returns:
            self.check_override(None, None)
        return self

    @property
    def demand_series(self) -> SeriesReference | None:
        return self.power_kw if isinstance(self.power_kw, SeriesReference) else None

    def check_override(self, power_kw: float | None, soc: float | None) -> None:
        if self.demand_series is None:
            raise ValueError(
                f"a shutdown or return changes a forecast, and the power_kw of {self.address} is no series"
            )

    def demand_kw(self, conditions: Conditions) -> Floats:
        return conditions.inputs["power_kw"]

    def critical_kw(self, conditions: Conditions) -> Floats:
        return np.maximum(self.demand_kw(conditions), 0.0) * self.critical_share

    def formulate(self, scope: Scope, conditions: Conditions) -> None:
        step_hours = conditions.timeline.step_hours
        demand_kw, critical_kw = self.demand_kw(conditions), self.critical_kw(conditions)
        draw_kw, feed_kw = np.maximum(demand_kw, 0.0), np.maximum(-demand_kw, 0.0)

        shed = scope.variable("shed_kw", draw_kw - critical_kw)
        scope.model.last_resorts.append(shed)
        unserved = shed + 0.0
        if self.critical_share:
            critical_shed = scope.variable("critical_shed_kw", critical_kw)
            scope.avoid(Priority.CRITICAL_LOAD, critical_shed, step_hours)
            scope.model.last_resorts.append(critical_shed)
            unserved = shed + critical_shed
        if self.shed_cost is None:
            scope.avoid(Priority.LOAD, shed, step_hours)
        else:
            scope.pay_per_kwh(unserved, conditions.inputs["shed_cost"])
            scope.buses[self.site].supply_prices.append(conditions.inputs["shed_cost"])
        # A shortage forecast for later may not come, so serve now.
        scope.discourage(unserved, first=3.0, last=2.0)
        served = draw_kw - unserved
        scope.pay_per_kwh(served, -conditions.inputs["retail_price"])

        power = served
        if feed_kw.any():
            spilled = scope.variable("spilled_kw", feed_kw)
            scope.avoid(Priority.SPILL, spilled, step_hours)
            power = served - feed_kw + spilled
        firm_kw = draw_kw if self.shed_cost is None else critical_kw
        injection = Injection(-power, feed_kw, draw_kw, firm_kw, drawn_kw=served, priced_draw_kw=draw_kw - firm_kw)
        scope.inject(self.site, injection)
        scope.report(power_kw=power, unserved_kw=unserved)

    def offer(self, conditions: Conditions) -> PowerOffer:
        demand_kw, critical_kw, inputs = self.demand_kw(conditions), self.critical_kw(conditions), conditions.inputs
        price = None if self.shed_cost is None else inputs["shed_cost"] + inputs["retail_price"]
        return PowerOffer(
            (
                Block(Rank.LOAD, critical_kw - np.maximum(demand_kw, 0.0), price),
                Block(Rank.CRITICAL_LOAD, -critical_kw),
                Block(Rank.OWN_GENERATION, np.maximum(-demand_kw, 0.0)),
            )
        )

    def schedule(self, power_kw: Floats, conditions: Conditions) -> Schedule:
        return Schedule(power_kw=power_kw, unserved_kw=np.maximum(self.demand_kw(conditions) - power_kw, 0.0))

    def breaches(self, schedule: Schedule, conditions: Conditions, around: Surroundings) -> Iterator[Breach]:
        power_kw, demand_kw = schedule.power_kw, self.demand_kw(conditions)
        yield "takes more than its demand", power_kw > np.maximum(demand_kw, 0.0) + around.tolerance_kw
        yield "feeds the site", power_kw < np.minimum(demand_kw, 0.0) - around.tolerance_kw
        unserved_kw = self.schedule(power_kw, conditions).unserved_kw
        yield "misstates what is unserved", np.abs(schedule.unserved_kw - unserved_kw) > around.tolerance_kw

    def costs(self, schedule: Schedule, conditions: Conditions) -> dict[str, float]:
        step_hours = conditions.timeline.step_hours
        return {
            "shedding": float(schedule.unserved_kw @ conditions.input_or("shed_cost", 0.0)) * step_hours,
            "retail": -float(np.maximum(schedule.power_kw, 0.0) @ conditions.inputs["retail_price"]) * step_hours,
        }

    def warnings(self, schedule: Schedule, conditions: Conditions, tolerance_kw: float) -> Iterator[str]:
        timeline, power_kw = conditions.timeline, schedule.power_kw
        if self.shed_cost is None:
            yield from self._report_energy(schedule.unserved_kw, timeline, tolerance_kw, "unserved")
        critical_shed_kw = self.critical_kw(conditions) - np.maximum(power_kw, 0.0)
        yield from self._report_energy(critical_shed_kw, timeline, tolerance_kw, "of critical load unserved")
        spilled_kw = power_kw - self.demand_kw(conditions)
        yield from self._report_energy(spilled_kw, timeline, tolerance_kw, "of its own generation has nowhere to go")
