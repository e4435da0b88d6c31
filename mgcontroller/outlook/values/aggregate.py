"""A pool's storage taken as one, and its generators as a few modes. Tables of values are laid out by these."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mgcontroller.assets.offers.blocks import Block, Rank
from mgcontroller.assets.offers.storage import StorageOffer
from mgcontroller.assets.problem import Problem
from mgcontroller.modelling.expression import Numbers
from mgcontroller.plant.merit_order import Switchable, priority_list
from mgcontroller.plant.site_services import kept_for_reserve_kwh
from mgcontroller.timeline import Floats

# Generators are switched along their priority list, in at most this many groups.
_MOST_GROUPS = 4

Mode = frozenset[str]
"""The generators that run, of those for which that is a decision."""


@dataclass(frozen=True)
class Aggregate:
    """Energy is counted as it would be delivered, so all losses fall on charging. They are the mean, by power."""

    # By address, the most efficient first: the energy that is never counted on, such as a standing reserve.
    floors_kwh: dict[str, float]
    capacity_kwh: float
    round_trip: float
    # None run in the first, and more in each that follows.
    modes: list[Mode]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        storage = dict(sorted(problem.offers.storage.items(), key=lambda pair: -pair[1].round_trip))
        floors_kwh = {key: max(one.floor_kwh, float(one.reserve_kwh.min())) for key, one in storage.items()}
        for key in () if problem.offers.having(Rank.IMPORT) else storage:
            # Below this an island must start a generator for its spinning reserve.
            floors_kwh[key] = max(floors_kwh[key], float(kept_for_reserve_kwh(problem, key, in_a_calm=True).max()))
        sizes_kwh = (_above_kwh(one, one.ceiling_kwh, floors_kwh[key]) for key, one in storage.items())
        weights = [(problem.network.assets[key].rated_kw or 0.0) + 1e-12 for key in storage]
        round_trip = np.average([one.round_trip for one in storage.values()], weights=weights) if storage else 1.0
        return cls(floors_kwh, max(float(sum(sizes_kwh)), 1e-9), float(round_trip), _modes(problem))

    def deliverable_kwh(self, address: str, offer: StorageOffer, energy_kwh: Numbers) -> Floats:
        return _above_kwh(offer, energy_kwh, self.floors_kwh[address])

    def gain_kwh(self, power_kw: Floats, hours: float) -> Floats:
        return np.where(power_kw > 0, -hours, -hours * self.round_trip) * power_kw


def _above_kwh(offer: StorageOffer, energy_kwh: Numbers, floor_kwh: float) -> Floats:
    return np.maximum(np.minimum(energy_kwh, offer.ceiling_kwh) - floor_kwh, 0.0) * offer.discharge_efficiency


def _modes(problem: Problem) -> list[Mode]:
    units = {}
    for address, offer in problem.offers.generators.items():
        rated_kw = np.full(problem.timeline.count, problem.network.assets[address].rated_kw)
        if offer.terms.has_threshold and rated_kw[0] and not offer.terms.must_run:
            units[address] = Switchable([Block(Rank.PRICED, rated_kw)], offer.cost_per_h(rated_kw, 1.0))
    ordered = [list(units)[number] for number in priority_list(list(units.values()))]
    counts = sorted({round(len(ordered) * group / _MOST_GROUPS) for group in range(_MOST_GROUPS + 1)})
    return [frozenset(ordered[:count]) for count in counts]
