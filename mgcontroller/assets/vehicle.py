"""An electric vehicle that must be charged by the time it leaves."""

from collections.abc import Iterator, Mapping
from itertools import takewhile
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from mgcontroller.assets.base import Breach, Measure, Surroundings
from mgcontroller.assets.conditions import Conditions, State
from mgcontroller.assets.flexible import FlexibleLoad, beyond_rounding
from mgcontroller.assets.offers.power import ROUNDING_SHARE
from mgcontroller.assets.schedule import Schedule
from mgcontroller.modelling.model import Priority
from mgcontroller.modelling.piecewise import summed
from mgcontroller.modelling.scope import Scope
from mgcontroller.settings.table import Fraction, NonNegative, Positive
from mgcontroller.settings.tariff import Hours
from mgcontroller.settings.windows import Window, joined, joined_around
from mgcontroller.timeline import DAY_SECONDS, Floats, format_local
from mgcontroller.wording import significant

# From here a car may slow down, or stop at a limit that its owner has set.
_TAPERING_SOC = 0.78


class Vehicle(FlexibleLoad):
    """Its state is `energy_kwh`, which while it is away is what it will come back with. A reading that contradicts
    its hours sets `away_until` or `here_until`."""

    table = "vehicles"
    readings: ClassVar[Mapping[str, Measure]] = {
        "soc": Measure("A vehicle's state of charge, from 0 to 1.", highest=1.0),
        "energy_kwh": Measure("The energy in a vehicle.", unit="kWh"),
        "plugged_in": Measure("Whether a vehicle is plugged in.", highest=1.0, is_flag=True),
    }

    capacity_kwh: Positive = Field(description="The energy held when full.")
    charge_kw: Positive = Field(description="The most that it draws from the site.")
    min_charge_kw: NonNegative = Field(0.0, description="The least at which it charges, such as 1.4 for 6 A.")
    charge_efficiency: Fraction = Field(0.9, ge=0.01, description="The share of what it draws that is stored.")
    plugged_in: tuple[Hours, ...] = Field(
        min_length=1, description="When it is plugged in. Windows that touch are one stay; it leaves when a stay ends."
    )
    target_soc: Fraction = Field(0.8, description="What it must have when it leaves.")
    max_soc: Fraction | None = Field(None, description="It is not charged above this. Absent: full.")
    trip_kwh: NonNegative | None = Field(None, description="What it uses while away. Give this or `arrival_soc`.")
    arrival_soc: Fraction | None = Field(None, description="What it comes back with.")
    initial_soc: Fraction | None = Field(
        None, description="Used until a state is stored. Absent: as after leaving at its target."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.trip_kwh is None) == (self.arrival_soc is None):
            raise ValueError("needs either trip_kwh or arrival_soc")
        if self.min_charge_kw > self.charge_kw:
            raise ValueError(f"min_charge_kw ({self.min_charge_kw:g}) is above charge_kw ({self.charge_kw:g})")
        if self.target_kwh > self.ceiling_kwh:
            raise ValueError(f"target_soc ({self.target_soc:g}) is above max_soc ({self.max_soc:g})")
        if (self.trip_kwh or 0.0) > self.target_kwh:
            raise ValueError(f"trip_kwh ({self.trip_kwh:g}) is more than the {self.target_kwh:g} kWh of target_soc")
        if (self.arrival_soc or 0.0) > self.target_soc:
            raise ValueError(f"arrival_soc ({self.arrival_soc:g}) is above target_soc ({self.target_soc:g})")
        return self

    @property
    def least_kw(self) -> float:
        return self.min_charge_kw

    @property
    def target_kwh(self) -> float:
        return self.target_soc * self.capacity_kwh

    @property
    def ceiling_kwh(self) -> float:
        return self.capacity_kwh * (1.0 if self.max_soc is None else self.max_soc)

    @property
    def storage_kwh(self) -> float | None:
        return self.capacity_kwh

    def initial_state(self) -> State:
        if self.initial_soc is None:
            return {"energy_kwh": self._after_trip_kwh(self.target_kwh)}
        return {"energy_kwh": self.initial_soc * self.capacity_kwh}

    def has_room(self, values: Mapping[str, float], *, is_output: bool) -> bool | None:
        soc = values["energy_kwh"] / self.capacity_kwh if "energy_kwh" in values else values.get("soc")
        return False if values.get("plugged_in") == 0 else None if soc is None else soc < _TAPERING_SOC

    def _after_trip_kwh(self, energy_kwh: float) -> float:
        if self.arrival_soc is None:
            return max(energy_kwh - (self.trip_kwh or 0.0), 0.0)
        return self.arrival_soc * self.capacity_kwh

    def _energy_kwh(self, conditions: Conditions) -> float:
        return min(conditions.state["energy_kwh"], self.capacity_kwh)

    def _stays(self, conditions: Conditions) -> list[Window]:
        """Return the stays that its hours give and that are not over yet."""
        return joined_around(self.plugged_in, conditions.timeline, self.state_at(conditions))

    def _chances(self, conditions: Conditions) -> list[Window]:
        """Return when it can charge: its stays, as corrected by the last reading."""
        state = conditions.state
        after = max(self.state_at(conditions), int(state.get("away_until", 0)))
        stays = joined_around(self.plugged_in, conditions.timeline, after)
        is_early = state.get("here_until", 0) > self.state_at(conditions)
        return joined([Window(conditions.timeline.start, int(state["here_until"])), *stays]) if is_early else stays

    def _departures(self, conditions: Conditions) -> list[int]:
        """Return the steps at whose end it has left."""
        timeline = conditions.timeline
        ended = takewhile(lambda stay: stay.closes <= timeline.end, self._stays(conditions))
        return sorted({timeline.index_of(stay.closes - 1) for stay in ended})

    def limit_kw(self, conditions: Conditions) -> Floats:
        limit_kw, end = np.zeros(conditions.timeline.count), conditions.timeline.end
        for chance in takewhile(lambda chance: chance.opens < end, self._chances(conditions)):
            limit_kw[chance.whole_steps(conditions.timeline)] = self.charge_kw
        return conditions.in_service(limit_kw)

    def formulate(self, scope: Scope, conditions: Conditions) -> None:
        timeline, initial_kwh = conditions.timeline, self._energy_kwh(conditions)
        # Its energy only rises between trips, so it is followed at each departure and at the horizon, not at each step.
        departures = self._departures(conditions)
        ends = np.array(sorted({*departures, timeline.count - 1}))
        leaves, count = np.isin(ends, departures).astype(float), len(ends)
        power, _ = self.draw(scope, conditions)
        # Found above its ceiling, it is not charged until trips have taken it below.
        uncharged_kwh = self.follow(np.zeros(timeline.count), conditions)[0].energy_kwh[ends]
        charged = scope.variable("energy_kwh", np.maximum(self.ceiling_kwh, uncharged_kwh), size=count)
        short = scope.variable("short_kwh", leaves * self.target_kwh, size=count)
        scope.at_least("target", charged + short, leaves * self.target_kwh)
        scope.avoid(Priority.TARGET, short, 1.0)
        left = scope.variable("after_trip_kwh", charged.upper, size=count)
        if self.arrival_soc is None:
            # A trip that it leaves with too little for is topped up elsewhere, and it comes back empty.
            elsewhere = scope.variable("elsewhere_kwh", leaves * (self.trip_kwh or 0.0), size=count)
            scope.equal("trip", left, charged - leaves * (self.trip_kwh or 0.0) + elsewhere)
            scope.at_most("elsewhere", elsewhere, short)
            scope.either_or("back_empty", elsewhere, left)
        else:
            scope.equal("trip", left, charged * (1 - leaves) + leaves * self._after_trip_kwh(0.0))
        steps = np.flatnonzero(power.upper)
        stored = (power * (self.charge_efficiency * self.hours(conditions)))[steps]
        stored = summed(stored, np.searchsorted(ends, steps), count)
        scope.equal("storage", charged, left.previous(initial_kwh) + stored)

        # Of a stay that the horizon cuts, only what would not fit into the rest of it is due.
        for stay in self._chances(conditions):
            if stay.opens < timeline.end < stay.closes:
                later_kwh = self.charge_kw * self.charge_efficiency * stay.hours_after(timeline)
                behind, ahead = (scope.variable(name, self.target_kwh, size=1) for name in ("behind_kwh", "ahead_kwh"))
                scope.at_least("on_course", left[-1:] + behind, self.target_kwh - later_kwh)
                scope.avoid(Priority.TARGET, behind, 1.0)
                scope.at_most("ahead", ahead, left[-1:])
                usual_kwh = self.target_kwh - self._after_trip_kwh(self.target_kwh)
                hours = stay.hours_after(timeline), usual_kwh / self.charge_efficiency / self.charge_kw
                self.value_work_ahead(scope, conditions, ahead / self.charge_efficiency, *hours)

    def _power_to_reach_kw(self, energy_kwh: float, conditions: Conditions) -> float:
        lacking_kwh = max(energy_kwh - self._energy_kwh(conditions), 0.0)
        return lacking_kwh / self.charge_efficiency / float(self.hours(conditions)[0])

    def room_kw(self, conditions: Conditions) -> float:
        return self._power_to_reach_kw(self.ceiling_kwh, conditions)

    def unplanned_kw(self, conditions: Conditions) -> float:
        if not beyond_rounding(self.target_kwh - self._energy_kwh(conditions), self.target_kwh):
            return 0.0
        wanted_kw, room_kw = (self._power_to_reach_kw(kwh, conditions) for kwh in (self.target_kwh, self.ceiling_kwh))
        if wanted_kw > self.charge_kw:
            # Leave room for a last step at its lowest power.
            wanted_kw = min(wanted_kw, room_kw - self.least_kw)
        return max(wanted_kw, self.least_kw)

    def follow(self, power_kw: Floats, conditions: Conditions) -> tuple[Schedule, State]:
        stored_kwh = np.maximum(power_kw, 0.0) * self.charge_efficiency * self.hours(conditions)
        energy_kwh, missed_kwh = np.zeros(len(power_kw)), np.zeros(len(power_kw))
        first, held_kwh = 0, self._energy_kwh(conditions)
        for step in self._departures(conditions):
            energy_kwh[first : step + 1] = held_kwh + np.cumsum(stored_kwh[first : step + 1])
            missed_kwh[step] = beyond_rounding(self.target_kwh - energy_kwh[step], self.target_kwh)
            first, held_kwh = step + 1, self._after_trip_kwh(min(float(energy_kwh[step]), self.capacity_kwh))
        energy_kwh[first:] = held_kwh + np.cumsum(stored_kwh[first:])
        final_kwh = min(held_kwh + float(stored_kwh[first:].sum()), self.capacity_kwh)
        return Schedule(power_kw=power_kw, energy_kwh=energy_kwh, missed_kwh=missed_kwh), {"energy_kwh": final_kwh}

    def breaches(self, schedule: Schedule, conditions: Conditions, around: Surroundings) -> Iterator[Breach]:
        yield from super().breaches(schedule, conditions, around)
        energy_kwh = self.follow(schedule.power_kw, conditions)[0].energy_kwh
        is_over = energy_kwh > self.ceiling_kwh + ROUNDING_SHARE * self.capacity_kwh
        yield "charges above its ceiling", (schedule.power_kw > around.tolerance_kw) & is_over

    def _state_from_reading(self, key: str, value: float, conditions: Conditions) -> State:
        if key == "plugged_in":
            at = self.state_at(conditions)
            stay = next(iter(self._stays(conditions)), Window(at + DAY_SECONDS, at + DAY_SECONDS))
            is_expected = stay.opens <= at
            return {
                "away_until": float(stay.closes if is_expected and not value else 0),
                "here_until": float(stay.opens if value and not is_expected else 0),
            }
        if key == "energy_kwh" and value > self.capacity_kwh:
            raise ValueError(f"{value:g} kWh is more than its capacity of {self.capacity_kwh:g} kWh")
        return {"energy_kwh": value * self.capacity_kwh if key == "soc" else value}

    def describe_state(self, conditions: Conditions) -> str:
        at, zone = self.state_at(conditions), conditions.timeline.zone
        level = f"{self._energy_kwh(conditions) / self.capacity_kwh:.0%} charged"
        chance = next(iter(self._chances(conditions)), None)
        if chance and chance.opens <= at:
            return f"{level}, plugged in until {format_local(chance.closes, zone)}"
        return f"{level}, not plugged in" + (f"; expected at {format_local(chance.opens, zone)}" if chance else "")

    def reason(self, conditions: Conditions) -> str:
        stay = next(iter(self._stays(conditions)), None)
        when = f" at {format_local(stay.closes, conditions.timeline.zone)}" if stay else ""
        return f"It must have {significant(100 * self.target_soc)}% when it leaves{when}."
