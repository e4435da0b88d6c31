"""What the energy in batteries cost to put there, so that charging reads as neither a loss nor a gain."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedule
from mgcontroller.assets.storage import Storage
from mgcontroller.timeline import DAY_SECONDS, Floats

# Billing this much before a period tells what the energy that it opens with had cost.
WARM_UP_SECONDS = 2 * DAY_SECONDS


@dataclass
class _Stock:
    """A linked group's usable energy at `at`, and what a kWh of it cost on average."""

    at: int
    energy_kwh: float
    unit_cost: float


class StoredValue:
    """Give it stretches of steps in order. Energy enters at what charging added to the bill, and leaves at the mean."""

    def __init__(self) -> None:
        self._stocks: dict[str, _Stock] = {}

    def rise(self, problem: Problem, schedules: Mapping[str, Schedule], baseline: Mapping[str, Schedule]) -> float:
        """`baseline` is the same steps without storage."""
        groups = (group for group in problem.groups() if group.network.of(Storage))
        return sum((self._group_rise(group, schedules, baseline) for group in groups), 0.0)

    def _group_rise(self, group: Problem, schedules: Mapping[str, Schedule], baseline: Mapping[str, Schedule]) -> float:
        timeline, batteries = group.timeline, group.offers.storage
        levels_kwh = np.sum([schedules[key].energy_kwh - one.floor_kwh for key, one in batteries.items()], axis=0)
        added_kwh = np.sum([one.stored_kwh(schedules[key].power_kw) for key, one in batteries.items()], axis=0)
        # Being paid to charge is earned at once.
        paid = np.maximum(_energy_bill(group, schedules) - _energy_bill(group, baseline), 0.0)
        stock = self._stocks.setdefault(next(iter(batteries)), _Stock(-1, 0.0, _cheapest_supply(group)))
        if stock.at != timeline.start:
            # What happened in a gap is not the controller's doing.
            stock.energy_kwh = max(float(levels_kwh[0] - added_kwh[0]), 0.0)
        opening = stock.energy_kwh * stock.unit_cost
        charges = (added_kwh > 0) & (levels_kwh > 0)
        for level_kwh, new_kwh, cost in np.array([levels_kwh, added_kwh, paid])[:, charges].T.tolist():
            stock.unit_cost = (max(level_kwh - new_kwh, 0.0) * stock.unit_cost + cost) / max(level_kwh, new_kwh)
        stock.at, stock.energy_kwh = timeline.end, max(float(levels_kwh[-1]), 0.0)
        return stock.energy_kwh * stock.unit_cost - opening


def with_levels(problem: Problem, done: dict[str, Schedule], planned: Mapping[str, Schedule]) -> dict[str, Schedule]:
    """A meter's mean does not show a battery's level. Each plan began from a reading, so correct the plan's."""
    done = dict(done)
    for address, offer in problem.offers.storage.items():
        own, plan = done[address], planned[address]
        energy_kwh = plan.energy_kwh + offer.stored_kwh(own.power_kw) - offer.stored_kwh(plan.power_kw)
        done[address] = replace(own, energy_kwh=energy_kwh)
    return done


def _energy_bill(group: Problem, schedules: Mapping[str, Schedule]) -> Floats:
    money = np.zeros(group.timeline.count)
    for grid in group.network.grids.values():
        own, conditions = schedules[grid.address], group.conditions[grid.address]
        import_price, export_price = conditions.inputs["import_price"], conditions.input_or("export_price", 0)
        money += own.import_kw * import_price - own.export_kw * export_price
    for address, offer in group.offers.generators.items():
        money += offer.cost_per_h(schedules[address].power_kw, 0.0)
    return money * group.timeline.step_hours


def _cheapest_supply(group: Problem) -> float:
    """Energy that was there before any record counts at what it would cost to replace."""
    return max(min((float(price[0]) for price in group.offers.supply_prices), default=0.0), 0.0)
