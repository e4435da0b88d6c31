"""The figures of some steps that can be added, subtracted and scaled."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedules
from mgcontroller.studies.results import Bill
from mgcontroller.timeline import Floats


@dataclass(frozen=True)
class Tally:
    """`cost` is the whole bill, and `demand_cost` its demand charges. `lacking_kwh` is what the bill leaves out:
    load shed at no stated cost, and missed targets."""

    cost: float = 0.0
    demand_cost: float = 0.0
    load_kwh: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    generated_kwh: float = 0.0
    unserved_kwh: float = 0.0
    lacking_kwh: float = 0.0

    @classmethod
    def of(cls, problem: Problem, schedules: Schedules) -> Self:
        bill = Bill.of(problem, schedules)

        def energy_kwh(rows: Iterable[Floats]) -> float:
            return sum(float(np.maximum(row, 0.0).sum()) for row in rows) * problem.timeline.step_hours

        return cls(
            cost=bill.cost,
            demand_cost=bill.costs.get("demand_charge", 0.0),
            load_kwh=energy_kwh(schedules[one.address].power_kw for one in problem.network if one.draws)
            + bill.unserved_kwh,
            import_kwh=energy_kwh(own.import_kw for own in schedules.values()),
            export_kwh=energy_kwh(own.export_kw for own in schedules.values()),
            generated_kwh=energy_kwh(schedules[address].power_kw for address in problem.offers.generators),
            unserved_kwh=bill.unserved_kwh,
            lacking_kwh=bill.unpriced_unserved_kwh + sum(bill.missed_kwh.values()),
        )

    def __add__(self, other: "Tally") -> Self:
        return type(self)(*(getattr(self, key.name) + getattr(other, key.name) for key in fields(self)))

    def __mul__(self, factor: float) -> Self:
        return type(self)(*(getattr(self, key.name) * factor for key in fields(self)))

    def __sub__(self, other: "Tally") -> Self:
        return self + other * -1.0
