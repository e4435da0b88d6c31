"""A demand meter's equations: what the optimiser must know of windows, top days and ratchets."""

import math
from collections.abc import Mapping

import numpy as np

from mgcontroller.assets.billing.demand import Demand
from mgcontroller.modelling.expression import Expression
from mgcontroller.modelling.piecewise import summed
from mgcontroller.modelling.program import UNLIMITED_KW
from mgcontroller.modelling.scope import Scope
from mgcontroller.timeline import Floats


def hold_peaks(
    scope: Scope,
    demand: Demand,
    means_kw: Mapping[str, Expression],
    billed: Expression,
    later_days_kw: Floats,
    highest_kw: float,
) -> Expression:
    """Keep `billed` at or above what each of the windows' `means_kw` leads to. Return the level free in each window.

    `later_days_kw` has a row of daily peaks for each period, which its days beyond the horizon are expected to set.
    No day can be above `highest_kw`.
    """
    key, count, counts = demand.meter.key, demand.meter.top_days, demand.counts
    level = billed[demand.period_of_window]
    if count > 1:
        # The sum of the highest days is least of: `count` times a cut, and what every day has above it.
        day_of_window, period_of_day, earlier_kw = demand.days
        known_kw = np.hstack([np.outer(demand.is_current, demand.finished_days_kw), later_days_kw])
        period_of_entry = np.append(period_of_day, np.repeat(np.arange(billed.size), known_kw.shape[1]))
        cut = scope.variable(key("top_days_cut_kw"), min(count * highest_kw, UNLIMITED_KW), size=billed.size)
        above = scope.variable(key("above_cut_kw"), math.inf, size=len(period_of_entry))
        day_level = cut[period_of_entry] + above
        scope.at_least(key("known_days"), day_level, np.append(earlier_kw, known_kw))
        scope.at_most(key("top_days"), cut + summed(above, period_of_entry, billed.size) / count, billed)
        # Of equally good cuts the highest is the level that is free.
        scope.model.tie_breaks.append(cut * -scope.timeline.step_hours)
        level = day_level[day_of_window]
    for name, mean_kw in means_kw.items():
        scope.at_most(key(name), mean_kw[counts], level[counts])
    return level


def hold_ratchet(
    scope: Scope, demand: Demand, means_kw: Mapping[str, Expression], billed: Expression, rate: float, sure_kw: Floats
) -> None:
    """Carry each period's peak, which will be at least `sure_kw`, into later bills."""
    meter, labels, counts = demand.meter, demand.periods.labels, demand.counts_for_ratchet
    earlier_kw = np.maximum(demand.ratchet_peaks_kw(np.zeros(demand.timeline.count)), sure_kw)
    peak = scope.variable(meter.key("ratchet_peak_kw"), math.inf, size=len(labels)) + earlier_kw
    for name, mean_kw in means_kw.items():
        scope.at_most(meter.key(f"ratchet_{name}"), mean_kw[counts], peak[demand.period_of_window[counts]])
    bills, sources = np.nonzero(demand.looks_back(labels, labels) & demand.is_billed[:, None])
    if len(bills):
        scope.at_most(meter.key("ratchet"), peak[sources] * meter.ratchet_share, billed[bills])
    past_kw = {label: kw for label, kw in demand.history_kw.items() if label < labels[0]}
    if not past_kw:
        return
    # Periods beyond the horizon are expected to peak as they did a year before, or else as the last one did.
    recurrence, zone = meter.recurrence(), demand.timeline.zone
    later = recurrence.shifted(labels[-1:], np.arange(1, (meter.ratchet_periods or 0) + 1), zone)
    starts, ends = (recurrence.instants(labels, zone) for labels in (later, recurrence.shifted(later, 1, zone)))
    later = later[meter.is_billed(starts, ends, demand.timeline)]
    if not len(later):
        return
    year_before = recurrence.shifted(later, -12 if recurrence.length == "month" else 0, zone)
    own_kw = np.array([past_kw.get(label, past_kw[max(past_kw)]) for label in year_before.tolist()])
    floor_kw = meter.ratchet_share * (demand.looks_back(later, np.array(list(past_kw))) * list(past_kw.values()))
    anyway_kw = np.maximum(np.maximum(own_kw, floor_kw.max(axis=1)), meter.min_kw)
    rise = scope.variable(meter.key("later_bills_rise_kw"), math.inf, size=len(later))
    bills, sources = np.nonzero(demand.looks_back(later, labels))
    scope.at_most(meter.key("later_bills"), peak[sources] * meter.ratchet_share, rise[bills] + anyway_kw[bills])
    scope.pay(rise * rate)
