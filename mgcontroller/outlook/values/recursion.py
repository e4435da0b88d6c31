"""The least expected cost from each state on, found backwards in time.

A table of values has the axes mode, latest error, peak level and stored energy.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mgcontroller.outlook.values.stage_costs import StageCosts
from mgcontroller.outlook.values.stages import Stages
from mgcontroller.timeline import Floats

# The most moves to another level of energy that are tried each way, and the powers tried with setpoints held.
_MOST_MOVES = 6
_HELD_POWERS = 20
_IMPOSSIBLE = np.float32(1e30)

# Single precision halves the time, and is enough for differences of cost.
Table = NDArray[Any]


@dataclass(frozen=True)
class Recursion:
    """`outcomes_kw` is the net load by stage and error. Where `is_held`, a stage's power is chosen before its error."""

    stages: Stages
    supply: StageCosts
    outcomes_kw: Floats
    chances: Table
    is_held: bool
    # What each peak level is billed, by the stage that ends a billing period.
    bills: dict[int, Floats]
    # What a stage's end costs by peak level and energy, for events that the errors leave out.
    risks: Floats

    def solve(self, last: Table, kept: Collection[int]) -> dict[int, Table]:
        """Return the values at the end of each stage that is `kept`, given those at the end of the last.

        Stage -1 ends where the first begins.
        """
        values: Table = last.astype(np.float32)
        tables, first = {}, min(kept)
        switching = np.array([self.stages.switching_costs(mode) for mode in self.stages.modes], dtype=np.float32)
        chances = self.chances.astype(np.float32)
        for stage in range(self.stages.count - 1, -2, -1):
            if stage in self.bills:
                values = values[:, :, :1] + self.bills[stage].astype(np.float32)[:, None]
            values = values + (self.risks + self._reserve_costs(stage, values.shape[-1]) - values.min()).astype(
                np.float32
            )
            if stage in kept:
                tables[stage] = values
            if stage == first:
                break
            by_mode = np.stack([self._best(stage, mode, own, chances) for mode, own in enumerate(values)])
            values = (switching[:, :, None, None, None] + by_mode).min(axis=1) if len(values) > 1 else by_mode
            if not self.is_held:
                values = (chances @ _with_higher_peaks(values).reshape(*values.shape[:2], -1)).reshape(values.shape)
        return tables

    def _reserve_costs(self, stage: int, count: int) -> Floats | float:
        """A reserve comes before any ordinary price, and is lent only to a shortage."""
        if stage < 0 or not self.stages.reserve_kwh[stage]:
            return 0.0
        short_kwh = self.stages.reserve_kwh[stage] - np.linspace(0, self.stages.whole.capacity_kwh, count)
        return short_kwh.clip(0) * self.supply.prices[stage, -2:].mean()

    def _best(self, stage: int, mode: int, after: Table, chances: Table) -> Table:
        hours, net_kw, count = self.stages.hours, self.outcomes_kw[stage][:, None, None], after.shape[-1]
        edges_kw = self.supply.edges_kw[stage, mode]
        powers_kw = self._powers_kw(stage, edges_kw, self.stages.whole.capacity_kwh / (count - 1), count)
        costs = self.supply.cost(stage, mode, net_kw - powers_kw) + self.stages.wear_cost[stage] * powers_kw.clip(0)
        shifts = self.stages.whole.gain_kwh(powers_kw, hours) * ((count - 1) / self.stages.whole.capacity_kwh)
        totals = _shifted(after, np.round(shifts, 6).clip(-count, count))
        totals += (costs * hours).astype(np.float32)[..., None]
        if not self.is_held:
            return totals.min(axis=2)
        totals = _with_higher_peaks(totals.reshape(*totals.shape[:2], -1))
        return (chances @ totals.reshape(len(chances), -1)).reshape(*after.shape[:2], -1, count).min(axis=2)

    def _powers_kw(self, stage: int, edges_kw: Floats, level_kwh: float, count: int) -> Floats:
        """Return the powers worth trying, by error and peak level.

        Costs and values are both piecewise linear, so the best power ends on an edge of one or a level of the other.
        """
        hours, net_kw = self.stages.hours, self.outcomes_kw[stage][:, None, None]
        lowest_kw, highest_kw = -self.stages.charge_kw[stage], self.stages.discharge_kw[stage]
        if self.is_held:
            # More than can be had without a new peak, or be used, is never worth holding.
            lowest_kw = max(lowest_kw, min(net_kw.min() - edges_kw[-1, -2], 0.0))
            highest_kw = min(highest_kw, max(net_kw.max() - edges_kw[0, 0], 0.0))
            shares = np.linspace(0, 1, _HELD_POWERS // 2 + 1) ** 2
            powers_kw = np.concatenate([lowest_kw * shares[1:], highest_kw * shares])
            return np.minimum(powers_kw, (self.stages.held_use_kw(stage, net_kw) - edges_kw[:, :1]).clip(0))
        down_kw, up_kw = level_kwh / hours, level_kwh / hours / self.stages.whole.round_trip
        moves_kw = [
            -up_kw * _moves(min(int(-lowest_kw / up_kw), count - 1)),
            down_kw * _moves(min(int(highest_kw / down_kw), count - 1)),
        ]
        shared_kw = np.concatenate([*moves_kw, [0.0, lowest_kw, highest_kw]])
        own_kw = (net_kw - edges_kw).clip(lowest_kw, highest_kw)
        # An edge that no error can reach has become one of the limits.
        own_kw = own_kw[..., ((own_kw > lowest_kw) & (own_kw < highest_kw)).any(axis=(0, 1))]
        return np.concatenate([own_kw, np.broadcast_to(shared_kw, (*own_kw.shape[:2], len(shared_kw)))], axis=2)


@cache
def _moves(most: int) -> Floats:
    return np.arange(1.0, most + 1) if most <= _MOST_MOVES else np.unique(np.geomspace(1, most, _MOST_MOVES).round())


def _shifted(values: Table, shifts: Floats) -> Table:
    """Return the values so many levels of energy higher, with a new axis for the shifts. An overflow is lost."""
    errors, peaks, count = values.shape
    padded = np.empty((errors, peaks, 3 * count + 1), np.float32)
    padded[..., :count], padded[..., count : 2 * count], padded[..., 2 * count :] = (
        _IMPOSSIBLE,
        values,
        values[..., -1:],
    )
    whole = np.floor(shifts)
    starts = np.arange(errors * peaks).reshape(errors, peaks, 1) * padded.shape[-1] + count + whole.astype(np.int64)
    rows = sliding_window_view(padded.ravel(), count)
    share = (shifts - whole).astype(np.float32)[..., None]
    result, above = rows[starts], rows[starts + 1]
    result *= 1 - share
    above *= share
    result += above
    return result


def _with_higher_peaks(values: Table) -> Table:
    """A peak may always be raised. It is the last axis but one."""
    for level in range(values.shape[-2] - 2, -1, -1):
        np.minimum(values[..., level, :], values[..., level + 1, :], out=values[..., level, :])
    return values
