"""The merit order: blocks of power are taken by rank, and within a rank by price.

This module clears many cases side by side at one node, and chooses which generators run. For one step, `take_up`
applies the same order over links.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mgcontroller.assets.offers.blocks import Block, Rank
from mgcontroller.modelling.expression import Indices, Numbers
from mgcontroller.timeline import Floats

# Drawing on any of these is a shortage, for which a generator is started.
SHORTAGES = frozenset(rank for rank in Rank if rank >= Rank.RESERVE)
# Every combination of generators is tried while that makes no more than so many cases, all told.
_MOST_TRIALS = 2**16
# Harms that differ by less than this count as equal.
_DIGITS = 7


@dataclass(frozen=True)
class MeritOrder:
    """The last axis has the blocks in the order in which they are taken, and `order` their numbers as they were given.
    The axes before it are cases."""

    sizes_kw: Floats
    prices: Floats
    order: Indices

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> Self:
        """Sizes and prices may have any shapes that broadcast, with as many axes as each other."""
        sizes_kw = np.stack(np.broadcast_arrays(*(one.size_kw for one in blocks)), axis=-1)
        free = np.zeros((1,) * (sizes_kw.ndim - 1))
        prices = np.stack(np.broadcast_arrays(*(free if one.price is None else one.price for one in blocks)), axis=-1)
        order = np.lexsort((prices, np.broadcast_to([one.rank for one in blocks], prices.shape)))
        return cls(np.take_along_axis(sizes_kw, order, -1), np.take_along_axis(prices, order, -1), order)

    @cached_property
    def edges_kw(self) -> Floats:
        """The net supply before each block, and after the last."""
        nothing = np.zeros((*self.sizes_kw.shape[:-1], 1))
        given_kw = np.maximum(self.sizes_kw, 0.0).cumsum(axis=-1)
        taken_kw = np.minimum(self.sizes_kw, 0.0)[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return np.concatenate([nothing, given_kw], axis=-1) + np.concatenate([taken_kw, nothing], axis=-1)

    def powers_kw(self, demand_kw: Floats) -> Floats:
        """Return what each block gives, or takes, to meet the demand as nearly as possible."""
        at_rest_kw = np.where(self.sizes_kw < 0, self.edges_kw[..., 1:], self.edges_kw[..., :-1])
        return np.clip(demand_kw[..., None] - at_rest_kw, np.minimum(self.sizes_kw, 0), np.maximum(self.sizes_kw, 0))


class Switchable(NamedTuple):
    """A unit's blocks when it is on and when it is off, and what being on costs an hour."""

    on: Sequence[Block]
    hourly_cost: Numbers = 0.0
    off: Sequence[Block] = ()


class Cleared(NamedTuple):
    """Each has a column a case: a row a block that was given, and a row a switchable unit."""

    blocks_kw: Floats
    units_kw: Floats
    is_on: NDArray[np.bool_]
    # Demand that is not met, and supply or minimum load that has nowhere to go.
    unbalanced_kw: Floats


def clear(
    blocks: Sequence[Block], units: Sequence[Switchable], demand_kw: Floats, shortages: Collection[Rank] = SHORTAGES
) -> Cleared:
    """Run the combination of units that balances, leaves the least of each shortage, and then costs the least."""
    sides = [(one, number, True) for number, unit in enumerate(units) for one in unit.on]
    sides += [(one, number, False) for number, unit in enumerate(units) for one in unit.off]
    every = [*blocks, *(one for one, _, _ in sides)]
    merit, cases = MeritOrder.of(every), np.arange(len(demand_kw))
    trials = _combinations(units, len(cases))
    is_offered = np.ones((len(trials), len(every)), dtype=bool)
    for column, (_, number, side) in enumerate(sides, len(blocks)):
        is_offered[:, column] = trials[:, number] == side
    sizes_kw = np.where(is_offered[:, merit.order], merit.sizes_kw, 0.0)
    powers_kw = MeritOrder(sizes_kw, merit.prices, merit.order).powers_kw(demand_kw)
    ranks = np.array([one.rank for one in every])[merit.order]
    tripped_kw = np.where(ranks == Rank.MINIMUM_LOAD, np.maximum(sizes_kw, 0.0) - powers_kw, 0.0).sum(axis=-1)
    unbalanced_kw = np.abs(demand_kw - powers_kw.sum(axis=-1)) + tripped_kw
    hourly_costs = np.array([unit.hourly_cost + 0.0 * cases for unit in units]).reshape(len(units), len(cases))
    harms = [(powers_kw * merit.prices).sum(axis=-1) + trials @ hourly_costs]
    harms += [(powers_kw * (ranks == rank)).sum(axis=-1) for rank in sorted({one.rank for one in every} & {*shortages})]
    best = np.lexsort(np.round([*harms, unbalanced_kw], _DIGITS), axis=0)[0]
    chosen_kw = np.take_along_axis(powers_kw[best, cases], merit.order.argsort(axis=-1), -1).T
    units_kw = np.zeros((len(units), len(cases)))
    np.add.at(units_kw, [number for _, number, _ in sides], chosen_kw[len(blocks) :])
    return Cleared(chosen_kw[: len(blocks)], units_kw, trials[best].T, unbalanced_kw[best, cases])


def priority_list(units: Sequence[Switchable]) -> list[int]:
    """Return their numbers in order of what a kWh costs at full load, in the mean of the cases."""

    def full_load_price(unit: Switchable) -> float:
        cost = sum((one.size_kw * one.price for one in unit.on if one.price is not None), unit.hourly_cost)
        most_kw = sum(one.size_kw for one in unit.on) + np.zeros(1)
        return float(np.sum(cost * (most_kw > 0)) / most_kw.sum()) if most_kw.any() else np.inf

    return sorted(range(len(units)), key=lambda number: full_load_price(units[number]))


def _combinations(units: Sequence[Switchable], case_count: int) -> NDArray[np.bool_]:
    """Return a row of flags for each. Of many, only the first so many of the priority list are tried with one other."""
    count = len(units)
    if 2**count <= max(min(_MOST_TRIALS // case_count, 1024), 8):
        return (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(bool)
    places = np.argsort(priority_list(units))
    pairs = ((first, other) for first in range(count) for other in range(first, count))
    return np.array([places < 0, *((places < first) | (places == other) for first, other in pairs)])
