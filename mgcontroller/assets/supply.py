"""What all kinds that generate on demand share. A kind adds its settings and `offer`; the rest follows from that."""

import math
from bisect import bisect
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from mgcontroller.assets.base import Asset, Breach, Measure, Role, Surroundings
from mgcontroller.assets.conditions import Conditions, State
from mgcontroller.assets.offers.blocks import Block, Rank
from mgcontroller.assets.offers.commitment import Commitment
from mgcontroller.assets.offers.fuel import FuelCurve
from mgcontroller.assets.offers.power import ROUNDING_SHARE, PowerOffer
from mgcontroller.assets.schedule import Schedule
from mgcontroller.assets.supply_equations import formulate_supply
from mgcontroller.modelling.expression import Numbers
from mgcontroller.modelling.scope import Scope
from mgcontroller.timeline import Floats
from mgcontroller.wording import significant


class Supply(Asset):
    """Its state is `on`, `power_kw`, and `since`, the instant of its last start or stop where that is known; and
    `run_hours`, once it has run.

    Plans trip it only when its output has nowhere to go, and warn.
    """

    role = Role.GENERATOR
    readings: ClassVar[Mapping[str, Measure]] = {
        "power_kw": Measure("A generator's output; 0 is off."),
        "run_hours": Measure("What a generator's hour meter shows."),
    }
    state_quantity = "power_kw"

    @property
    def rated_kw(self) -> float:
        raise NotImplementedError

    @property
    def costs_depend_on_state(self) -> bool:
        return True

    def offer(self, conditions: Conditions) -> PowerOffer:
        raise NotImplementedError

    def _offer(
        self, conditions: Conditions, most_kw: Numbers, price: Numbers, least_kw: float = 0.0, **terms: Any
    ) -> PowerOffer:
        """Return the offer of up to `most_kw` at `price` a kWh and any fuel. `terms` are fields of its `Commitment`."""
        timeline, state = conditions.timeline, conditions.state
        was_on = float(state["on"] > 0.5)
        most_kw = conditions.as_shown(conditions.in_service(most_kw), "derated_output")
        previous_kw = was_on * min(max(state["power_kw"], least_kw), self.rated_kw)
        elapsed_seconds = timeline.start - state.get("since", -math.inf)
        most_kw, price = np.where(most_kw < least_kw, 0.0, most_kw), np.zeros(timeline.count) + price
        own = Commitment(timeline.step_seconds, was_on, previous_kw, elapsed_seconds, least_kw, price, **terms)
        curve = own.fuel if own.fuel and np.any(own.fuel_price) else FuelCurve(0.0, (0.0,))
        edges_kw = [0.0, least_kw, *(one for one in curve.bends_kw if least_kw < one < self.rated_kw), math.inf]
        blocks: list[Block] = []
        for start_kw, end_kw in pairwise(edges_kw):
            slope = curve.slopes[bisect(curve.bends_kw, start_kw)]
            if 0 == start_kw < end_kw < math.inf:
                slope = float(curve.litres_per_h(end_kw, 0.0)) / end_kw
            size_kw = np.minimum(end_kw, most_kw) - np.minimum(start_kw, most_kw)
            blocks.append(Block(Rank.PRICED if blocks else Rank.MINIMUM_LOAD, size_kw, price + own.fuel_price * slope))
        return PowerOffer(tuple(blocks), own)

    def initial_state(self) -> State:
        return {"power_kw": 0.0, "on": 0.0}

    def _state_from_reading(self, key: str, value: float, conditions: Conditions) -> State:
        if key == "run_hours":
            return {key: value}
        if value > self.rated_kw:
            raise ValueError(f"{value:g} is above the {self.sized_setting or 'rating'} of {self.rated_kw:g}")
        return {"power_kw": value, "on": float(value > 0)}

    def state_once_read(self, known: State | None, read: State, at: int) -> State:
        """Minimum times count from the last start or stop, which a reading moves only if it shows a new one."""
        has_switched = known is not None and known["on"] != read.get("on", known["on"])
        return (known or self.initial_state()) | read | ({"since": float(at)} if has_switched else {})

    def describe_state(self, conditions: Conditions) -> str:
        state = conditions.state
        hours = f", {significant(round(state['run_hours'], 1))} hours run" if state.get("run_hours") else ""
        return (f"on at {significant(state['power_kw'])} kW" if state["on"] else "off") + hours

    def formulate(self, scope: Scope, conditions: Conditions) -> None:
        formulate_supply(scope, self, self.offer(conditions), conditions)

    def schedule(self, power_kw: Floats, conditions: Conditions) -> Schedule:
        offer = self.offer(conditions)
        idles = (offer.size_kw() > 0) * float(offer.terms.must_run and not offer.terms.least_kw)
        return Schedule(power_kw=power_kw, on=np.where(power_kw > 0, 1.0, idles))

    def switches(self, schedule: Schedule, conditions: Conditions) -> Floats:
        """Return +1 at each start and -1 at each stop."""
        on = schedule.on.round()
        return on - np.append(conditions.state["on"] > 0.5, on[:-1])

    def state_after(self, schedule: Schedule, conditions: Conditions) -> State:
        state = conditions.state | {"power_kw": float(schedule.power_kw[-1]), "on": float(round(schedule.on[-1]))}
        if hours := float(schedule.on.round().sum()) * conditions.timeline.step_hours:
            state["run_hours"] = state.get("run_hours", 0.0) + hours
        switched = np.flatnonzero(self.switches(schedule, conditions))
        return state | {"since": float(conditions.timeline.starts[switched[-1]])} if len(switched) else state

    def breaches(self, schedule: Schedule, conditions: Conditions, around: Surroundings) -> Iterator[Breach]:
        offer, power_kw, on = self.offer(conditions), schedule.power_kw, schedule.on.round()
        own, tolerance_kw = offer.terms.along(schedule), around.tolerance_kw
        warm = on * own.warm_share
        yield "is above its limit", power_kw > offer.size_kw() * warm + tolerance_kw
        yield "is below its minimum load", power_kw < own.least_kw * warm * (own.underload_cost is None) - tolerance_kw
        yield "ramps up too fast", power_kw > np.maximum(own.previous_kw + own.rise_kw, own.least_kw) + tolerance_kw
        yield "ramps down too fast", (on > 0) & (power_kw < own.previous_kw - own.fall_kw - tolerance_kw)
        yield "restarts too soon", on * own.is_resting > 0

    def costs(self, schedule: Schedule, conditions: Conditions) -> dict[str, float]:
        offer, switches = self.offer(conditions), self.switches(schedule, conditions)
        own, step_hours, on = offer.terms, conditions.timeline.step_hours, schedule.on.round()
        costs = {
            "generator_energy": float((schedule.power_kw * own.energy_cost).sum()) * step_hours,
            "generator_running": float(on.sum()) * own.running_cost * step_hours,
            "generator_starts": float((switches > 0).sum()) * own.start_cost,
        }
        if own.stop_cost:
            costs["generator_stops"] = float((switches < 0).sum()) * own.stop_cost
        if own.fuel and not own.fuel.is_estimate:
            costs["fuel"] = float((own.fuel.litres_per_h(schedule.power_kw, on) * own.fuel_price).sum()) * step_hours
        if own.underload_cost:
            costs["generator_underload"] = float(_is_light(own, schedule).sum()) * own.underload_cost * step_hours
        return costs

    def warnings(self, schedule: Schedule, conditions: Conditions, tolerance_kw: float) -> Iterator[str]:
        offer = self.offer(conditions)
        is_off, own = (schedule.on < 0.5) & (offer.size_kw() > 0), offer.terms.along(schedule)
        misses = {
            "is tripped, against its minimum run time or ramp,": is_off * own.cannot_stop,
            "is off although it must run": is_off * own.must_run,
            "runs below its min_kw, so that load is not shed, first": _is_light(offer.terms, schedule),
        }
        for what, steps in misses.items():
            for step in np.flatnonzero(steps)[:1]:
                yield f"{self.address}: {what} at {conditions.timeline.label(step)}"


def _is_light(terms: Commitment, schedule: Schedule) -> np.ndarray:
    least_kw = terms.least_kw * terms.warm_shares(schedule.on.round())
    return (schedule.power_kw < least_kw * (1 - 10 * ROUNDING_SHARE)) & (terms.underload_cost is not None)
