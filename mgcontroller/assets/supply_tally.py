"""What served the load over some steps, as backtests and reports both count it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedules


def renewable_share(served_kwh: float, other_kwh: float) -> float | None:
    """`other_kwh` is what was generated from fuel or imported, so losses in storage count against the renewables."""
    return min(max(1 - other_kwh / served_kwh, 0.0), 1.0) if served_kwh else None


def cost_per_kwh(cost: float, served_kwh: float) -> float | None:
    return cost / served_kwh if served_kwh else None


@dataclass(frozen=True)
class SupplyTally:
    served_kwh: float
    generated_or_imported_kwh: float
    generator_starts: dict[str, int]
    generator_hours: dict[str, float]

    @classmethod
    def of(cls, problem: Problem, schedules: Schedules) -> Self:
        hours = problem.timeline.step_hours
        generators = {key: (one.terms, schedules[key].on.round()) for key, one in problem.offers.generators.items()}
        served = (schedules[one.address].power_kw.clip(0) for one in problem.network if one.draws)
        bought = (*(schedules[key].power_kw for key in generators), *(one.import_kw for one in schedules.values()))
        return cls(
            hours * sum(float(one.sum()) for one in served),
            hours * sum(float(np.sum(one)) for one in bought),
            {key: int((np.diff(on, prepend=terms.was_on) > 0).sum()) for key, (terms, on) in generators.items()},
            {key: float(on.sum()) * hours for key, (_, on) in generators.items()},
        )
