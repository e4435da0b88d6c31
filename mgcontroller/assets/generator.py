"""A generator that can be started, ramped and stopped."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from mgcontroller.assets.conditions import Conditions, State
from mgcontroller.assets.offers.fuel import FuelCurve
from mgcontroller.assets.offers.power import PowerOffer
from mgcontroller.assets.supply import Supply
from mgcontroller.settings.quantity import LimitQuantity, NonNegativeQuantity, Quantity
from mgcontroller.settings.table import Duration, Flag, NonNegative, Positive


def _rising(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if len(points) == 1:
        raise ValueError("needs two points at least, such as [[30, 12], [100, 30]]")
    for (kw, litres), (next_kw, next_litres) in pairwise(points):
        if next_kw <= kw or next_litres < litres:
            raise ValueError(
                f"[{next_kw:g}, {next_litres:g}] must have more kW than the point before, and no fewer litres"
            )
    return points


class Generator(Supply):
    table = "generators"
    sized_setting = "max_kw"

    max_kw: NonNegative = Field(description="Its highest output.")
    min_kw: NonNegative = Field(0.0, description="Its lowest output while on.")
    energy_cost: Quantity = Field(0.0, description="Cost per kWh generated. It is required without a `fuel_price`.")
    fuel_curve: Annotated[tuple[tuple[NonNegative, NonNegative], ...], AfterValidator(_rising)] = Field(
        (),
        description="`[[kW, litres an hour], ...]` while on, linear between the points. Absent: litres are estimated.",
    )
    fuel_price: NonNegativeQuantity | None = Field(None, description="Cost per litre of `fuel_curve`.")
    underload_cost: NonNegative | None = Field(
        None,
        description="Cost per hour below `min_kw`, where it goes only rather than shed load. Absent: it never does.",
    )
    running_cost: NonNegative = Field(0.0, description="Cost per hour on.")
    start_cost: NonNegative = Field(0.0, description="Cost per start.")
    stop_cost: NonNegative = Field(0.0, description="Cost per stop.")
    ramp_up_kw_per_h: Positive | None = Field(None, description="Absent: no limit.")
    ramp_down_kw_per_h: Positive | None = Field(None, description="Absent: no limit.")
    min_up_seconds: Duration = Field(0, alias="min_up", description="How long it stays on once started.")
    min_down_seconds: Duration = Field(0, alias="min_down", description="How long it stays off once stopped.")
    warm_up_seconds: Duration = Field(0, alias="warm_up", description="After a start it gives nothing for this long.")
    start_timeout_seconds: Duration = Field(
        60, alias="start_timeout", gt=0, description="It has failed if it gives no power this long after its warm-up."
    )
    must_run: Flag = Field(False, description="It stays on.")
    auto_start: Flag = Field(
        True, description="It starts inside a step if load would otherwise be shed. False: only a plan does."
    )
    outage_only: Flag = Field(False, description="It runs only while the grid is down.")
    available: LimitQuantity | None = Field(None, description="0 in its quiet hours. Absent: 1.")
    initial_kw: NonNegative = Field(0.0, description="Its output until a state is stored; above 0 it is on.")

    @model_validator(mode="after")
    def _within_rating(self) -> Self:
        for key in ("min_kw", "initial_kw"):
            if getattr(self, key) > self.max_kw:
                raise ValueError(f"{key} ({getattr(self, key):g}) is above max_kw ({self.max_kw:g})")
        if self.fuel_price is None and "energy_cost" not in self.model_fields_set:
            raise ValueError("energy_cost: is required, unless it has a fuel_curve and a fuel_price")
        if self.fuel_price is not None and not self.fuel_curve:
            raise ValueError("fuel_price needs a fuel_curve, such as [[30, 12], [100, 30]]")
        return self

    @cached_property
    def fuel(self) -> FuelCurve:
        return FuelCurve.through(self.fuel_curve) if self.fuel_curve else FuelCurve.typical(self.max_kw)

    @property
    def rated_kw(self) -> float:
        return self.max_kw

    def at_size(self, key: str, size: float) -> dict[str, Any]:
        if size < self.min_kw or not size:
            # It could never run, so it is not there.
            return {key: 0.0, "min_kw": 0.0, "initial_kw": 0.0, "must_run": False}
        # A larger set of the same make burns more in proportion.
        curve = tuple(
            (kw * size / (self.max_kw or size), litres * size / (self.max_kw or size)) for kw, litres in self.fuel_curve
        )
        return (
            {key: size}
            | ({"initial_kw": size} if self.initial_kw > size else {})
            | ({"fuel_curve": curve} if curve else {})
        )

    def initial_state(self) -> State:
        return {"power_kw": self.initial_kw, "on": float(self.initial_kw > 0)}

    def offer(self, conditions: Conditions) -> PowerOffer:
        return self._offer(
            conditions,
            self.max_kw,
            conditions.inputs["energy_cost"],
            self.min_kw,
            fuel=self.fuel,
            fuel_price=conditions.inputs.get("fuel_price", 0.0),
            underload_cost=self.underload_cost,
            running_cost=self.running_cost,
            start_cost=self.start_cost,
            stop_cost=self.stop_cost,
            rise_kw=(self.ramp_up_kw_per_h or math.inf) * conditions.timeline.step_hours,
            fall_kw=(self.ramp_down_kw_per_h or math.inf) * conditions.timeline.step_hours,
            min_up_seconds=self.min_up_seconds,
            min_down_seconds=self.min_down_seconds,
            warm_up_seconds=self.warm_up_seconds,
            start_timeout_seconds=self.start_timeout_seconds,
            must_run=self.must_run,
            auto_start=self.auto_start,
            outage_only=self.outage_only,
        )
