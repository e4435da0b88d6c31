"""PV, wind and other output that comes with the weather."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from mgcontroller.assets.base import Asset, Breach, NetLoadInput, Role, Surroundings
from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.offers.blocks import Block, Rank
from mgcontroller.assets.offers.power import PowerOffer
from mgcontroller.assets.schedule import Schedule
from mgcontroller.modelling.model import Priority
from mgcontroller.modelling.scope import Injection, Scope
from mgcontroller.settings.quantity import Quantity, multiplied
from mgcontroller.settings.table import Flag
from mgcontroller.timeline import Floats


class Renewable(Asset):
    table = "renewables"
    role = Role.RENEWABLE
    net_load_input = NetLoadInput("available_kw", -1.0)
    sized_setting = "available_kw"

    available_kw: Quantity = Field(description="What it can give. A negative value is its own standby draw.")
    curtailable: Flag = Field(True, description="False: it is cut back only when its output has nowhere to go.")

    def at_size(self, key: str, size: float) -> dict[str, Any]:
        return {key: multiplied(self.available_kw, size)}

    def potential_kw(self, conditions: Conditions) -> Floats:
        return conditions.in_service(conditions.inputs["available_kw"])

    def formulate(self, scope: Scope, conditions: Conditions) -> None:
        step_hours, potential_kw = conditions.timeline.step_hours, self.potential_kw(conditions)
        output_kw, standby_kw = np.maximum(potential_kw, 0.0), np.maximum(-potential_kw, 0.0)

        curtailed = scope.variable("curtailed_kw", output_kw)
        if not self.curtailable:
            scope.avoid(Priority.SPILL, curtailed, step_hours)
        scope.within_rating("most_curtailed", "available_kw", curtailed, output_kw)
        firm_kw = 0.0 if scope.is_sized("available_kw") else standby_kw
        given = scope.rated("available_kw", output_kw) - curtailed
        injection = Injection(given, output_kw, standby_kw, firm_draw_kw=firm_kw, spare_kw=curtailed)
        if standby_kw.any():
            unsupplied = scope.variable("unsupplied_standby_kw", standby_kw)
            scope.avoid(Priority.EQUIPMENT, unsupplied, step_hours)
            scope.within_rating("most_unsupplied", "available_kw", unsupplied, standby_kw)
            injection.drawn_kw = scope.rated("available_kw", standby_kw) - unsupplied
            injection.power_kw -= injection.drawn_kw
        scope.inject(self.site, injection)
        scope.report(power_kw=injection.power_kw, curtailed_kw=curtailed)

    def offer(self, conditions: Conditions) -> PowerOffer:
        potential_kw, rank = self.potential_kw(conditions), Rank.RENEWABLE if self.curtailable else Rank.UNCURTAILABLE
        standby = Block(Rank.STANDBY_DRAW, np.minimum(potential_kw, 0.0))
        return PowerOffer((standby, Block(rank, np.maximum(potential_kw, 0.0))))

    def schedule(self, power_kw: Floats, conditions: Conditions) -> Schedule:
        return Schedule(power_kw=power_kw, curtailed_kw=np.maximum(self.potential_kw(conditions) - power_kw, 0.0))

    def breaches(self, schedule: Schedule, conditions: Conditions, around: Surroundings) -> Iterator[Breach]:
        power_kw, potential_kw = schedule.power_kw, self.potential_kw(conditions)
        yield "gives more than is available", power_kw > np.maximum(potential_kw, 0.0) + around.tolerance_kw
        yield "draws more than its standby power", power_kw < np.minimum(potential_kw, 0.0) - around.tolerance_kw

    def warnings(self, schedule: Schedule, conditions: Conditions, tolerance_kw: float) -> Iterator[str]:
        timeline = conditions.timeline
        if not self.curtailable:
            what = "has nowhere to go, so it must be switched off although it is not curtailable,"
            yield from self._report_energy(schedule.curtailed_kw, timeline, tolerance_kw, what)
        unsupplied_kw = schedule.power_kw - self.potential_kw(conditions)
        yield from self._report_energy(unsupplied_kw, timeline, tolerance_kw, "of standby draw cannot be supplied")
