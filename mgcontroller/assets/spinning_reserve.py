"""Power that a site keeps spare, against errors of its forecasts and the loss of any one unit."""

from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mgcontroller.assets.ancillaries.base import Ancillary
from mgcontroller.assets.ancillaries.reserve_equations import formulate_reserve
from mgcontroller.assets.ancillaries.spare_power import SparePower
from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.offers.power import PowerOffer, ReserveTerms
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedule
from mgcontroller.modelling.scope import Scope
from mgcontroller.settings.table import Duration, Flag, Fraction
from mgcontroller.timeline import HOUR_SECONDS
from mgcontroller.wording import significant


class SpinningReserve(Ancillary):
    """Its schedule has `needed_kw`, and `short_kw`, by which the site falls short of that."""

    table = "spinning_reserve"

    load_share: Fraction = Field(0.0, description="The share of the served load that is kept spare.")
    renewable_share: Fraction = Field(0.0, description="The share of the renewables' output that is kept spare too.")
    largest_unit: Flag = Field(
        False,
        description="The loss of any one generator, link or grid connection is covered (N-1). The needs do not add.",
    )
    hold_seconds: Duration = Field(
        900, alias="hold", gt=0, description="A battery counts for what it can give for this long."
    )

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if not self.model_fields_set & {"load_share", "renewable_share", "largest_unit"}:
            raise ValueError("needs load_share, renewable_share or largest_unit")
        return self

    def offer(self, conditions: Conditions) -> PowerOffer:
        terms = ReserveTerms(self.load_share, self.renewable_share, self.largest_unit, self.hold_seconds / HOUR_SECONDS)
        return PowerOffer(self._no_power(conditions), reserve=terms)

    def formulate_among(self, problem: Problem, scopes: Mapping[str, Scope]) -> None:
        formulate_reserve(problem, self.site, scopes[self.address], scopes)

    def schedule_among(self, problem: Problem, schedules: Mapping[str, Schedule]) -> Schedule:
        spare = SparePower.of(problem, self.site, schedules)
        own = {"needed_kw": spare.needed_kw, "short_kw": spare.short_kw}
        return Schedule(power_kw=np.zeros(problem.timeline.count), own=own)

    def warnings(self, schedule: Schedule, conditions: Conditions, tolerance_kw: float) -> Iterator[str]:
        short_kw = schedule.own["short_kw"]
        if len(steps := np.flatnonzero(short_kw > 0)):
            when = "at" if len(steps) == 1 else f"in {len(steps)} steps from"
            most, first = significant(short_kw.max()), conditions.timeline.label(steps[0])
            yield f"{self.site}: its spinning reserve is up to {most} kW short {when} {first}"
