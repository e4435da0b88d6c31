"""The rules as a rival that the optimiser's plan must not be worse than."""

from collections.abc import Iterator, Mapping

import numpy as np

from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedule
from mgcontroller.dispatch.assemble import Case
from mgcontroller.dispatch.plan import Plan
from mgcontroller.plant.rules import settle_by_rules
from mgcontroller.plant.stepping import states_after, step_through
from mgcontroller.timeline import Floats

_FIRST_STEPS = 4
_NEGLIGIBLE_KWH = 1e-6


class RuleGuesses:
    """What the rules do, as values of the model's columns. It is worked out only as far as it is asked for."""

    def __init__(self, problem: Problem, case: Case, column_units: Floats) -> None:
        self._problem, self._case, self._column_units = problem, case, column_units
        self._guess, self._states, self._steps_done = np.full(len(column_units), np.nan), problem.states, 0

    def __call__(self) -> Iterator[Floats]:
        while (first := self._steps_done) < self._problem.timeline.count:
            count = min(max(_FIRST_STEPS, first // 4), self._problem.timeline.count - first)
            stretch = self._problem.window(first, count, self._states)
            schedules = step_through(stretch, settle_by_rules)
            self._add(schedules, slice(first, first + count))
            self._states, self._steps_done = states_after(stretch, schedules), first + count
            yield self._guess
        yield self._guess

    def _add(self, schedules: Mapping[str, Schedule], steps: slice) -> None:
        """A report that is one variable, or one less another, gives their values."""
        for address, scope in self._case.scopes.items():
            rows = schedules[address].to_dict()
            for key, report in scope.reports.items():
                signs = [sign for _, sign in report.terms if isinstance(sign, float)]
                is_plain = sorted(signs) in ([1.0], [-1.0], [-1.0, 1.0]) and len(signs) == len(report.terms)
                if is_plain and key in rows:
                    value = rows[key] - np.broadcast_to(report.constant, report.size)[steps]
                    for columns, sign in report.terms:
                        self._guess[columns[steps]] = np.maximum(value * sign, 0.0) / self._column_units[columns[steps]]


def is_beaten(plan: Plan, rival: Plan) -> bool:
    """Tell whether the rival serves more, or as much for less money with no goal missed and no less left in store."""
    for own_kwh, rivals_kwh in zip(_shortfalls_kwh(plan), _shortfalls_kwh(rival), strict=True):
        if abs(own_kwh - rivals_kwh) > _NEGLIGIBLE_KWH * (1 + own_kwh):
            return rivals_kwh < own_kwh
    valued = (address for address, offer in plan.problem.offers.storage.items() if offer.final_soc != "free")
    keeps_as_much = all(
        rival.schedules[address].energy_kwh[-1] >= plan.schedules[address].energy_kwh[-1] - _NEGLIGIBLE_KWH
        for address in valued
    )
    return rival.cost < plan.cost and keeps_as_much and set(rival.warnings) <= set(plan.warnings)


def _shortfalls_kwh(plan: Plan) -> list[float]:
    """Return the critical load that is shed, the other load that has no price, and the targets that are missed."""
    offers, own, hours = plan.problem.offers, plan.schedules, plan.problem.timeline.step_hours
    critical_kw = sum(
        np.maximum(offer.size_kw(Rank.CRITICAL_LOAD) - np.maximum(own[address].power_kw, 0.0), 0.0).sum()
        for address, offer in offers.having(Rank.CRITICAL_LOAD).items()
    )
    other_kw = sum(own[address].unserved_kw.sum() for address in offers.unpriced_loads)
    return [critical_kw * hours, other_kw * hours, sum(one.missed_kwh.sum() for one in own.values())]
