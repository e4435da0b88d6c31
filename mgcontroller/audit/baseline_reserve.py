"""The generators that a site without a grid or storage would have to run for its spinning reserve."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product

import numpy as np

from mgcontroller.assets.ancillaries.spare_power import SparePower
from mgcontroller.assets.base import Asset
from mgcontroller.assets.network import Network
from mgcontroller.assets.offers.blocks import Block
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import DELIBERATE_KW, Schedules
from mgcontroller.plant.merit_order import Cleared, Switchable, clear, priority_list
from mgcontroller.timeline import Floats

_MOST_COMBINED = 6


def clear_with_reserve(
    problem: Problem,
    site: str,
    blocks: Sequence[Block],
    units: Mapping[Asset, Switchable],
    demand_kw: Floats,
    schedules_of: Callable[[Cleared], Schedules],
) -> Cleared:
    """As `clear`; but where the reserve is short, take the units that leave the least of that, then the cheapest."""
    best, offers = clear(blocks, list(units.values()), demand_kw), problem.offers
    if not units or site not in offers.reserves:
        return best
    bare = problem.among(Network(one for one in problem.network if one.address not in offers.storage))

    def harms(done: Cleared) -> Floats:
        schedules = schedules_of(done)
        powers_kw = {key: one.power_kw for key, one in schedules.items()}
        on = {key: schedules[key].on.round() for key in offers.generators}
        cost = np.sum([one.cost_per_h(powers_kw[key], on[key]) for key, one in offers.generators.items()], axis=0)
        return np.array([SparePower(bare, site, powers_kw, on, is_warm=True).short_kw, cost]).round(6)

    least = harms(best)
    is_short = least[0] > 0
    for flags in _combinations(list(units.values())) if is_short.any() else ():
        own = [(number, block) for number, one in enumerate(units.values()) if flags[number] for block in one.on]
        done = clear([*blocks, *(block for _, block in own)], [], demand_kw)
        units_kw = np.zeros_like(best.units_kw)
        np.add.at(units_kw, [number for number, _ in own], done.blocks_kw[len(blocks) :])
        is_on = np.array(
            [(offers.generators[one.address].size_kw() > 0) & flag for one, flag in zip(units, flags, strict=True)]
        )
        trial = Cleared(done.blocks_kw[: len(blocks)], units_kw, is_on, done.unbalanced_kw)
        found = harms(trial)
        is_better = (found[0] < least[0]) | ((found[0] == least[0]) & (found[1] < least[1]))
        is_better &= is_short & (trial.unbalanced_kw <= DELIBERATE_KW)
        best = Cleared._make(np.where(is_better, new, old) for new, old in zip(trial, best, strict=True))
        least = np.where(is_better, found, least)
    return best


def _combinations(units: Sequence[Switchable]) -> Iterable[Sequence[bool]]:
    if len(units) <= _MOST_COMBINED:
        return filter(any, product((False, True), repeat=len(units)))
    places = np.argsort(priority_list(units))
    return ((places <= last).tolist() for last in range(len(units)))
