"""Propose when generators run and which way a battery goes, by dynamic programming from the first step to the last.

Branching is slow on these, since very many plans cost nearly the same. But two that reach the same stored energy with
the same generators on have the same future, so only the cheaper need be kept. A proposal is only a guess: the
program itself then settles the powers, and whether it is lawful.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mgcontroller.dispatch.search.cuts import combinations
from mgcontroller.dispatch.search.decisions import NOTICEABLE
from mgcontroller.dispatch.search.outline import Outline
from mgcontroller.dispatch.search.staircase import interpolate_rows
from mgcontroller.dispatch.solvers.base import SolverError
from mgcontroller.modelling.expression import Indices
from mgcontroller.modelling.model import GeneratorVariables
from mgcontroller.modelling.program import TYPICAL_COST, TYPICAL_VALUE, Program
from mgcontroller.timeline import Floats

# At each step: the combinations that are tried, and the most paths that go on into one of them.
_COMBINATIONS = 16
_MOVES = 400
_LEADING_PATHS = 32
# Stored energy is told apart in this many parts, shared among up to four combinations.
ENERGY_PARTS = 128
# The battery's power is tried wherever the site's price changes, and at these shares of its limits.
_POWER_SHARES = np.array([1 / 3, 2 / 3, 1.0])
# Above the other tie-breaks of a step, and as little as a hundredth of a percent of a typical step's cost.
_REVERSAL_COST = 0.01 * TYPICAL_COST


@dataclass(frozen=True)
class _Paths:
    """`combination` has a bit for each generator. `free_at` is the step from which each may be switched again."""

    cost: Floats
    energy: Floats
    power: Floats
    direction: Floats
    combination: Indices
    free_at: Indices
    parent: Indices


class Sweep:
    def __init__(
        self, program: Program, outline: Outline, generators: Sequence[GeneratorVariables], parts: int
    ) -> None:
        self._outline, self._generators, self._parts = outline, generators, parts
        self._bits = 1 << np.arange(len(generators))
        self._on = combinations(len(generators))
        self._start, self._stop = (
            np.array([program.cost[getattr(one, key).columns[0]] for one in generators]) for key in ("start", "stop")
        )
        self._switching = (1 - self._on) @ (self._on * self._start).T + self._on @ ((1 - self._on) * self._stop).T
        self._stays = np.array(
            [[one.down_steps for one in generators], [one.up_steps for one in generators]], dtype=np.int64
        )
        self._forbidden = outline.deterrent * max(np.abs(outline.need).max(), TYPICAL_VALUE)
        barred = outline.must_be_on @ (1 - self._on).T + ~outline.may_be_on @ self._on.T
        self._fixed_costs = outline.running_costs @ self._on.T + self._forbidden * barred
        self._left_to_battery = [one.left_to_battery(self._on) for one in outline.reserves]
        # The part of a reserve's shortfall that is certain is known in time to choose the combinations.
        self._certain_costs = np.zeros_like(self._fixed_costs)
        for reserve, left in zip(outline.reserves, self._left_to_battery, strict=True):
            self._certain_costs += self._shortfall_cost(reserve.price[:, None], left - reserve.most[:, None])
        self._fixed_costs += self._certain_costs
        self._prospects = self._estimate_prospects()

    def run(self, steps: range, deadline: float) -> tuple[Floats, Floats]:
        """Return whether each generator is on, with a row a step, and the battery's power. Raises SolverError.

        Steps that do not begin at the first have no generators, and begin at the battery's floor.
        """
        zero, was_on = np.zeros(1), np.array([[one.was_on for one in self._generators]], dtype=np.int64)
        held = np.array([[one.held_steps for one in self._generators]], dtype=np.int64)
        energy = self._outline.store.floor[steps.start - 1 : steps.start] if steps.start else zero
        paths, history = _Paths(zero, energy, zero, zero, was_on @ self._bits, held, np.zeros(1, dtype=np.int64)), []
        for step in steps:
            if time.monotonic() > deadline:
                raise SolverError("it ran out of time")
            paths = self._extend(paths, step)
            history.append((paths.combination.astype(np.int16), paths.power, paths.parent.astype(np.int16)))
        best, chosen = int(paths.cost.argmin()), []
        for each, powers, parents in reversed(history):
            chosen.append((each[best], powers[best]))
            best = parents[best]
        combination, power = map(np.array, zip(*reversed(chosen), strict=True))
        return self._on[combination], power

    def outputs(self, on: Floats, power: Floats) -> Floats:
        """Return each generator's output in every step, by the merit order."""
        outline, supply = self._outline, self._outline.supply
        shares = np.ones(supply.order.shape)
        shares[:, : len(outline.owners)] = on[:, outline.owners]
        widths = supply.widths * np.take_along_axis(shares, supply.order, 1)
        level = outline.need - (on * outline.least).sum(axis=1) - power - supply.base
        taken = np.clip(level[:, None] - (widths.cumsum(axis=1) - widths), 0.0, widths)
        taken = np.take_along_axis(taken, np.argsort(supply.order, axis=1), 1)[:, : len(outline.owners)]
        return np.asarray(on * outline.least + taken @ (outline.owners[:, None] == np.arange(on.shape[1])))

    def _shortfall_cost(self, price: Floats, short: Floats) -> Floats:
        is_allowed = np.isfinite(price)
        cost = np.where(is_allowed, price, self._outline.deterrent) * np.maximum(short, 0.0)
        return np.asarray(cost + self._forbidden / 8 * (~is_allowed & (short > NOTICEABLE)))

    def _estimate_prospects(self) -> Floats:
        """Return each combination's cost from each step on, if stored energy could be had at its worth."""
        supply, store, owners = self._outline.supply, self._outline.store, self._outline.owners
        prospects = np.zeros_like(self._fixed_costs)
        if len(self._generators) < 2:
            return prospects
        count, owned = len(owners), np.arange(len(self._generators))[:, None] == owners
        # By duality, a step's least cost is the most that it comes to at any price, and that lies at a corner.
        terminal = np.array([-1.0, 1.0])[:, None] * (store.costs[:2] - store.worth * store.gains)
        ahead = np.zeros(len(self._on))
        for step in reversed(range(len(prospects))):
            prices = np.append(supply.prices[step], terminal[:, step])
            margins = np.minimum(supply.prices[step][:, None] - prices, 0.0) * supply.widths[step][:, None]
            margins = margins[np.argsort(supply.order[step])]
            battery = store.most[:, step] @ np.minimum([prices - terminal[0, step], terminal[1, step] - prices], 0.0)
            rest = margins[count:].sum(axis=0) + battery + prices * (self._outline.need[step] - supply.base[step])
            own = owned @ margins[:count] - self._outline.least[step][:, None] * prices
            ahead = ahead + self._fixed_costs[step] + (self._on @ own + rest).max(axis=1)
            prospects[step] = ahead = ahead - ahead.min()
            for bit, start, stop in zip(self._bits, self._start, self._stop, strict=True):
                off, on = ahead.reshape(-1, 2, bit).transpose(1, 0, 2)
                off[:], on[:] = np.minimum(off, on + start), np.minimum(on, off + stop)
        return prospects

    def _moves(self, paths: _Paths, step: int) -> tuple[Indices, Indices, Indices, Floats]:
        """Return the combinations to try; and for each move its path, its place among those, and its cost so far."""
        locked = (paths.free_at > step) @ self._bits
        value = paths.energy * self._outline.store.worth[step] * self._outline.store.kept[step]

        def costs(some: Indices | slice, tried: Indices) -> Floats:
            own = paths.combination[some, None]
            is_early = ((own ^ tried) & locked[some, None]) > 0
            return paths.cost[some, None] + self._switching[own, tried] + self._forbidden * is_early

        tried = np.arange(len(self._on))
        if len(tried) > _COMBINATIONS:
            promise = paths.cost - value + self._prospects[step - 1, paths.combination] * 0.5 * bool(step)
            order = np.argsort(promise, kind="stable")
            firsts = np.unique(paths.combination[order] * len(tried) + locked[order], return_index=True)[1]
            leading = order[np.sort(firsts)[:_LEADING_PATHS]]
            ranks = (costs(leading, tried) - value[leading, None]).min(axis=0) + self._prospects[step]
            tried = np.argsort(ranks, kind="stable")[:_COMBINATIONS]
        cost = costs(slice(None), tried)
        ranks = (cost - value[:, None] + self._prospects[step, tried]).ravel()
        moves = np.argpartition(ranks, _MOVES)[:_MOVES] if len(ranks) > _MOVES else np.arange(len(ranks))
        parents, places = np.divmod(np.sort(moves), len(tried))
        return tried, parents, places, cost[parents, places] + self._fixed_costs[step, tried[places]]

    def _extend(self, paths: _Paths, step: int) -> _Paths:
        outline, store = self._outline, self._outline.store
        tried, parents, places, cost = self._moves(paths, step)
        shares = np.ones((len(tried), outline.supply.order.shape[1]))
        shares[:, : len(outline.owners)] = self._on[tried][:, outline.owners]
        levels, level_costs = outline.supply.corners(step, shares[:, outline.supply.order[step]])
        need = outline.need[step] - self._on[tried] @ outline.least[step]

        (charge_gain, discharge_gain), (most_charge, most_discharge) = store.gains[:, step], store.most[:, step]
        usual = np.concatenate([-most_charge * _POWER_SHARES, [0.0], most_discharge * _POWER_SHARES])
        usual = np.append(usual, [-store.least[0], store.least[1]])
        powers = np.hstack([need[:, None] - levels[:, 1:-1], np.broadcast_to(usual, (len(tried), len(usual)))])
        powers = np.sort(np.minimum(np.maximum(powers, -most_charge), most_discharge), axis=1)
        is_new = np.ones(powers.shape, dtype=bool)
        is_new[:, 1:] = powers[:, 1:] > powers[:, :-1] + 1e-9
        move, option = np.nonzero(is_new[places])
        parent, place = parents[move], places[move]
        power = powers[place, option]

        # Each goes only as far as the battery's band allows.
        idle = (store.kept[step] * paths.energy + store.inflow[step])[parent]
        if store.running_loss:
            idle = idle - store.running_loss * (np.abs(power) > NOTICEABLE)
        change = power * np.where(power < 0, -charge_gain, discharge_gain)
        floor = np.full(len(tried), store.floor[step])
        for reserve, left in zip(outline.reserves, self._left_to_battery, strict=True):
            if reserve.most[step] and np.isinf(reserve.price[step]):
                floor = np.maximum(
                    floor, reserve.floor + left[step, tried].clip(max=reserve.most[step]) / reserve.per_energy
                )
        change = np.minimum(np.maximum(change, floor[place] - idle), store.ceiling[step] - idle)
        charge = np.minimum(np.maximum(change / charge_gain, 0.0), most_charge)
        discharge = np.minimum(np.maximum(change / discharge_gain, 0.0), most_discharge)
        power, energy = discharge - charge, idle + charge * charge_gain + discharge * discharge_gain
        own = np.array([charge, discharge, energy])
        before = paths.direction[parent]
        cost = cost[move] + store.costs[:, step] @ own + _REVERSAL_COST * (before * power < -NOTICEABLE)
        level, missed = need[place] - power, np.abs(energy - idle - change)
        cost += interpolate_rows(place, level, levels, level_costs) + outline.deterrent * missed
        # However little is lacking or left over, it is worse than a start.
        missed += np.maximum(levels[place, 1] - level, level - levels[place, -2]).clip(0.0)
        if any(store.least):
            missed += (np.abs(power) > NOTICEABLE) & (np.abs(power) < np.where(power < 0, *store.least) - NOTICEABLE)
        cost += self._forbidden / 8 * (missed > NOTICEABLE)
        for reserve, left in zip(outline.reserves, self._left_to_battery, strict=True):
            curtailed = np.maximum(outline.need[step] - level - reserve.net_load[step], 0.0)
            short = left[step, tried][place] + curtailed - reserve.firm(step, np.minimum(idle, energy))
            cost += self._shortfall_cost(reserve.price[step], short)
        cost -= self._certain_costs[step, tried][place]
        for side in store.side_costs.get(step, ()):
            cost += side.stairs.cost_at(side.level - side.weights @ own)

        direction = np.where(np.abs(power) > NOTICEABLE, np.sign(power), before)
        parts = self._parts // min(len(tried), 4)
        lowest = energy.min()
        cells = ((energy - lowest) * (parts / (energy.max() - lowest + 1e-6))).astype(np.int64) * len(tried) + place
        # Of paths that end alike, one that has just switched a generator, or turned the battery, has another future.
        is_apart = (direction > 0) if not self._generators else (paths.combination[parent] != tried[place])
        is_last = step + 1 == len(outline.need)
        ranks = cost - energy * (0.0 if is_last else store.worth[step + 1])
        kept = _least_of_each(cells * 2 + is_apart, ranks, 2 * (parts + 1) * len(tried))
        kept = kept[ranks[kept] < ranks[kept].min() + self._forbidden / 2]

        parent, combination = parent[kept], tried[place[kept]]
        has_switched = ((paths.combination[parent] ^ combination)[:, None] & self._bits) > 0
        stays = np.where(self._on[combination], self._stays[1], self._stays[0])
        free_at = np.where(has_switched, step + stays, paths.free_at[parent])
        return _Paths(cost[kept], energy[kept], power[kept], direction[kept], combination, free_at, parent)


def _least_of_each(cells: Indices, ranks: Floats, cell_count: int) -> Indices:
    least, chosen = np.full(cell_count, np.inf), np.full(cell_count, -1)
    np.minimum.at(least, cells, ranks)
    winners = np.flatnonzero(ranks == least[cells])
    np.maximum.at(chosen, cells[winners], winners)
    return chosen[chosen >= 0]
