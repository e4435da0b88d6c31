"""The figures of some steps that can be added, subtracted and scaled."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from mgcontroller.assets.network import Network
from mgcontroller.assets.offers.power import PowerOffer
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedule, Schedules
from mgcontroller.assets.supply_tally import SupplyTally
from mgcontroller.dispatch.plan import Plan
from mgcontroller.studies.results import Bill
from mgcontroller.timeline import Floats


@dataclass(frozen=True)
class Tally:
    """`cost` is the whole bill, and `demand_cost` its demand charges. `lacking_kwh` is what the bill leaves out:
    load shed at no stated cost, and missed targets. `estimated_litres` and `estimated_kwh` are the parts of
    `fuel_litres` and `generated_kwh` from generators without a fuel curve."""

    cost: float = 0.0
    demand_cost: float = 0.0
    load_kwh: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    generated_kwh: float = 0.0
    unserved_kwh: float = 0.0
    lacking_kwh: float = 0.0
    critical_unserved_kwh: float = 0.0
    fuel_litres: float = 0.0
    estimated_litres: float = 0.0
    estimated_kwh: float = 0.0
    generator_hours: float = 0.0
    generator_starts: float = 0.0
    reserve_short_hours: float = 0.0

    @classmethod
    def of(cls, problem: Problem, schedules: Schedules) -> "Tally":
        bill, curves = Bill.of(problem, schedules), problem.offers.generators.items()
        estimated = [key for key, one in curves if one.terms.fuel and one.terms.fuel.is_estimate]
        without_curve = problem.among(Network(problem.network.assets[key] for key in estimated))

        def energy_kwh(rows: Iterable[Floats]) -> float:
            return sum(float(np.maximum(row, 0.0).sum()) for row in rows) * problem.timeline.step_hours

        whole = cls(
            cost=bill.cost,
            demand_cost=bill.costs.get("demand_charge", 0.0),
            load_kwh=SupplyTally.of(problem, schedules).served_kwh + bill.unserved_kwh,
            import_kwh=energy_kwh(own.import_kw for own in schedules.values()),
            export_kwh=energy_kwh(own.export_kw for own in schedules.values()),
            generated_kwh=energy_kwh(schedules[address].power_kw for address in problem.offers.generators),
            unserved_kwh=bill.unserved_kwh,
            lacking_kwh=bill.unpriced_unserved_kwh + sum(bill.missed_kwh.values()),
            critical_unserved_kwh=bill.critical_unserved_kwh,
            fuel_litres=bill.fuel_litres,
            estimated_litres=Plan.of(without_curve, schedules).fuel_litres,
            estimated_kwh=energy_kwh(schedules[key].power_kw for key in estimated),
            generator_hours=sum(bill.generator_hours.values()),
            generator_starts=sum(bill.generator_starts.values()),
            reserve_short_hours=bill.short_hours,
        )
        return sum(
            (_relaxed_running(offer, schedules[key], problem.timeline.step_hours) for key, offer in curves), whole
        )

    @property
    def served_kwh(self) -> float:
        # In a blackout the difference is only rounding.
        return 0.0 if self.unserved_kwh > self.load_kwh * (1 - 1e-6) else self.load_kwh - self.unserved_kwh

    @property
    def bought_kwh(self) -> float:
        """Imported, or generated from fuel."""
        return self.import_kwh + self.generated_kwh

    def generating(self, energy_kwh: float) -> "Tally":
        """Return the fuel and the run hours that so much would take, at these steps' rates."""
        keys = ("generated_kwh", "fuel_litres", "estimated_litres", "estimated_kwh", "generator_hours")
        share = energy_kwh / self.generated_kwh if self.generated_kwh else 0.0
        return Tally(**{key: getattr(self, key) * share for key in keys})

    def __add__(self, other: "Tally") -> Self:
        return type(self)(*(getattr(self, key.name) + getattr(other, key.name) for key in fields(self)))

    def __mul__(self, factor: float) -> Self:
        return type(self)(*(getattr(self, key.name) * factor for key in fields(self)))

    def __sub__(self, other: "Tally") -> Self:
        return self + other * -1.0


def _relaxed_running(offer: PowerOffer, schedule: Schedule, step_hours: float) -> Tally:
    """A relaxed optimum's generator gives power without being on. It counts as running at full load for long enough."""
    size_kw, fuel = offer.size_kw(), offer.terms.fuel
    hours = step_hours * (schedule.on < 0.5) * schedule.power_kw / np.where(size_kw > 0, size_kw, np.inf)
    litres = float(hours.sum()) * fuel.idle if fuel else 0.0
    return Tally(
        cost=float((hours * offer.terms.idle_cost).sum()),
        fuel_litres=litres,
        estimated_litres=litres * bool(fuel and fuel.is_estimate),
        generator_hours=float(hours.sum()),
    )
