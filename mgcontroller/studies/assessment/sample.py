"""Which days the live controller is run on, where the whole span would take too long."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mgcontroller.assets.grid import Grid
from mgcontroller.assets.network import Network
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedules
from mgcontroller.timeline import DAY_SECONDS, Floats, Timeline

# The decisions of all designs together, at a site of a few assets: a few minutes of one core.
_DECISIONS = 24_000
_USUAL_ASSETS = 6
# What the controller learns anew each day costs as much as so many decisions.
_LEARNING_DECISIONS = 16
# A decision with generators to start and stop costs as much as so many without.
_COMMITMENT_DECISIONS = 4
# Likewise under a demand charge.
_PEAK_DECISIONS = 1.45
LEAST_DAYS = 4
# The controller chooses a peak for the whole month, so only this share of its excess comes anew with each hard day.
_CHANCE_SHARE = 0.25
_SHORT_PERIOD_SECONDS = 3 * DAY_SECONDS
# Spreads samples over the days of the week and of the month.
_GOLDEN_SHARE = 0.618


@dataclass(frozen=True)
class Stretch:
    """Steps by number. The controller takes over at `lead_in`, and is judged from `first` up to `end`.

    It stands for the steps of `stratum`, whose other days hold `unseen` times as much strain on the peak as it does.
    """

    lead_in: int
    first: int
    end: int
    stratum: range
    unseen: float


def affordable_days(problem: Problem, design_count: int) -> int:
    """Return the days for each design. They follow from the configuration alone, so that a result can be repeated."""
    network = problem.network
    weight = max(len(network.assets) / _USUAL_ASSETS, 1.0)
    weight *= _COMMITMENT_DECISIONS if problem.offers.generators else 1
    weight *= _PEAK_DECISIONS if peak_grids(network) else 1
    day_decisions = DAY_SECONDS // problem.timeline.step_seconds + _LEARNING_DECISIONS
    # Two run at a time.
    return max(int(_DECISIONS / (design_count + design_count % 2) / weight / day_decisions), 2 * LEAST_DAYS)


def fewest_days(problem: Problem) -> int:
    """Every month has a peak of its own, and without a stretch it would keep the one that foresight reaches."""
    return 2 * len(months_of(problem.timeline)) if peak_grids(problem.network) else 0


def months_of(timeline: Timeline) -> dict[str, range]:
    """Return the steps of each month of the local calendar, by a label such as "2024-05"."""
    months = np.maximum.accumulate(timeline.local_starts).astype("datetime64[s]").astype("datetime64[M]")
    labels, firsts = np.unique(months, return_index=True)
    edges = pairwise([*firsts.tolist(), timeline.count])
    return {str(label): range(*steps) for label, steps in zip(labels, edges, strict=True)}


def peak_grids(network: Network) -> list[Grid]:
    """Return the grids on whose bill a few days weigh more than their share."""
    return [
        grid
        for grid in network.grids.values()
        if any(
            isinstance(own.billing_period, str) or own.billing_period > _SHORT_PERIOD_SECONDS for own in grid.charges
        )
    ]


def choose_stretches(problem: Problem, optimum: Schedules, days: int) -> list[Stretch]:
    """Return one stretch a month where `days` allow it. Under a demand charge it holds the month's hardest days."""
    day_steps = DAY_SECONDS // problem.timeline.step_seconds
    strata = _strata(problem.timeline, days, day_steps)
    strain = _strain(problem, optimum)
    stretches = []
    for number, stratum in enumerate(strata):
        own_days = len(stratum) // day_steps
        length = min(max(round(days * len(stratum) / problem.timeline.count) - 1, 1), own_days - 1)
        unseen = 0.0
        if strain is None:
            day = 1 + int((0.5 + number * _GOLDEN_SHARE) % 1 * (own_days - length))
        else:
            daily = strain[stratum.start :][: own_days * day_steps].reshape(own_days, day_steps).sum(axis=1)
            day = 1 + int(np.convolve(daily[1:] ** 2, np.ones(length), "valid").argmax())
            seen = float(daily[day : day + length].sum())
            unseen = float(daily.sum()) / seen - 1 if seen else 0.0
        first = stratum.start + day * day_steps
        stretches.append(Stretch(first - day_steps, first, first + length * day_steps, stratum, unseen))
    return stretches


def expected_rises(excesses: Floats, unseen: Sequence[float]) -> Floats:
    """Return how much more each stratum's peak is likely to cost than its stretch has shown.

    `excesses` are what each stretch's peak cost above the optimum's. A stratum's other days are `unseen` more draws
    from those, and the highest counts.
    """
    ordered = np.sort(excesses)
    below = np.arange(len(ordered) + 1) / len(ordered)
    pairs = zip(excesses, unseen, strict=True)
    return _CHANCE_SHARE * np.array([np.diff(below**draws) @ np.maximum(ordered - own, 0.0) for own, draws in pairs])


def _strata(timeline: Timeline, days: int, day_steps: int) -> list[range]:
    """Return the months, joined where they are short or many. There are at least two, to tell the error by."""
    firsts = [steps.start for steps in months_of(timeline).values()]
    firsts = [0, *(first for first in firsts if 7 * day_steps <= first <= timeline.count - 7 * day_steps)]
    firsts = firsts[:: -(-len(firsts) // (days // 2))]
    if len(firsts) < 2:
        firsts = [0, timeline.count // day_steps // 2 * day_steps]
    return [range(*steps) for steps in pairwise([*firsts, timeline.count])]


def _strain(problem: Problem, optimum: Schedules) -> Floats | None:
    """Return how far each step's net load is above the peak that foresight holds its month to, times its price."""
    grids, timeline = peak_grids(problem.network), problem.timeline
    if not grids:
        return None
    strain = np.zeros(timeline.count)
    for grid in grids:
        need_kw = _need_kw(problem, optimum, grid)
        for charge in grid.charges:
            applies = charge.applies(timeline)
            for steps in months_of(timeline).values():
                part = slice(steps.start, steps.stop)
                peak_kw = (optimum[grid.address].import_kw * applies)[part].max()
                # What a peak above that costs, in the tier where it lies.
                rate = charge.rate_above(peak_kw)
                strain[part] += rate * applies[part] * np.maximum(need_kw[part] - 0.9 * peak_kw, 0.0)
    return strain


def _need_kw(problem: Problem, optimum: Schedules, grid: Grid) -> Floats:
    """Return what the grid would carry if the batteries and generators of its group were idle."""
    group = next(group for group in problem.network.groups if grid.address in group.assets)
    offers = problem.offers
    helpers = [optimum[key].power_kw for key in (*offers.storage, *offers.generators) if key in group.assets]
    return optimum[grid.address].power_kw + sum(helpers)
