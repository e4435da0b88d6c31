"""The generators that an island without storage would have to run for its spinning reserve."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress, product

import numpy as np

from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import DELIBERATE_KW, Schedules
from mgcontroller.assets.spare_power import SparePower
from mgcontroller.plant.merit_order import Switchable, clear, priority_list
from mgcontroller.timeline import Floats

_MOST_COMBINED = 6


def hold_reserve(problem: Problem, site: str, result: Schedules) -> None:
    """Where the reserve is short, take the combination that leaves the least of that, and then costs the least."""
    offers, here = problem.offers, [one.address for one in problem.network.sites[site]]
    units = {
        key: Switchable([one.blocks[0], *one.convex_blocks()]) for key in here if (one := offers.generators.get(key))
    }
    weather = {key: own for key in here if key in offers.power and (own := offers.power[key].block(Rank.RENEWABLE))}
    powers_kw = {key: result[key].power_kw for key in problem.network.assets}
    on = {key: result[key].on.round() for key in offers.generators}

    def harms(trial_kw: dict[str, Floats], trial_on: dict[str, Floats]) -> tuple[Floats, Floats]:
        short_kw = SparePower(problem, site, trial_kw, trial_on, is_warm=True).short_kw.round(6)
        return short_kw, sum(
            (offers.generators[key].cost_per_h(trial_kw[key], trial_on[key]) for key in units), nothing
        )

    nothing = np.zeros(problem.timeline.count)
    least_kw, least_cost = harms(powers_kw, on)
    if not (is_short := least_kw > 0).any():
        return
    demand_kw = sum((powers_kw[key].clip(0) for key in (*units, *weather)), nothing)
    for running in _combinations(units):
        if not running or any(offers.generators[key].terms.must_run for key in units.keys() - running):
            continue
        blocks = [*weather.items(), *((key, block) for key in running for block in units[key].on)]
        done = clear([block for _, block in blocks], [], demand_kw)
        trial_kw = powers_kw | {key: powers_kw[key].clip(max=0) for key in (*units, *weather)}
        for (key, _), power_kw in zip(blocks, done.blocks_kw, strict=True):
            trial_kw[key] = trial_kw[key] + power_kw
        trial_on = on | {key: np.where(offers.generators[key].size_kw() > 0, key in running, 0.0) for key in units}
        short_kw, cost = harms(trial_kw, trial_on)
        is_better = (short_kw < least_kw) | ((short_kw == least_kw) & (cost < least_cost))
        is_better &= is_short & (done.unbalanced_kw <= DELIBERATE_KW)
        least_kw, least_cost = np.where(is_better, (short_kw, cost), (least_kw, least_cost))
        powers_kw |= {key: np.where(is_better, trial_kw[key], powers_kw[key]) for key in (*units, *weather)}
        on |= {key: np.where(is_better, trial_on[key], on[key]) for key in units}
    for key in (*units, *weather):
        schedule = problem.network.assets[key].schedule(powers_kw[key], problem.conditions[key])
        result[key] = replace(schedule, on=on[key]) if key in units else schedule


def _combinations(units: dict[str, Switchable]) -> Iterable[list[str]]:
    names = list(units)
    if len(names) <= _MOST_COMBINED:
        return (list(compress(names, flags)) for flags in product((False, True), repeat=len(names)))
    ranked = [names[number] for number in priority_list(list(units.values()))]
    return (ranked[: count + 1] for count in range(len(ranked)))
