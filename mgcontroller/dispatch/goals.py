"""Meet the goals in order of priority, then save money.

No penalty is large enough for every site and currency, so goals are not priced: they are first tried as hard limits,
and only if that is infeasible is each one's shortfall minimised in turn and then held.
"""

import math
import time
from dataclasses import replace

import numpy as np

from mgcontroller.dispatch.search.decisions import Decisions
from mgcontroller.dispatch.search.search import Search
from mgcontroller.dispatch.search.standing import Tolerance
from mgcontroller.dispatch.solvers.base import RELATIVE_GAP, InfeasibleError, Solution, Solver, SolverError
from mgcontroller.modelling.model import Model, Priority
from mgcontroller.modelling.program import TYPICAL_COST, Compiled, Program, sum_by_column
from mgcontroller.timeline import Floats

# Room above a goal's least shortfall for the solver's own tolerance, as a share and in scaled units.
SLACK_SHARE = 1e-8
SLACK = 1e-6
# Keeps the last solve from spending that room, and marks a shortage in the marginal prices.
SHORTAGE_COST = 1000 * TYPICAL_COST
_TARGET_GAP = 0.02
EXACT = Tolerance()


def solve_in_priority(
    model: Model, compiled: Compiled, solver: Solver, deadline: float, tolerance: Tolerance = EXACT
) -> Solution:
    decisions, program = Decisions(model, compiled.column_units), compiled.program
    weights = shortfall_weights(model, compiled)

    def search(program: Program, tolerance: Tolerance) -> Search:
        return Search(model, compiled.column_units, decisions, program, solver, tolerance)

    try:
        hard = program.with_zeros(np.flatnonzero(sum(weights.values())))
        return search(hard, tolerance).run(deadline, may_give_up=bool(weights))
    except InfeasibleError:
        if not weights:
            raise
    best: Solution | None = None
    proven = is_settled = True
    try:
        for stages_left, (priority, weight) in zip(range(len(weights) + 1, 1, -1), weights.items(), strict=True):
            if best is None or weight @ best.values > SLACK:
                stage = replace(program, cost=weight * SHORTAGE_COST + compiled.tie_break_cost)
                stage_deadline = deadline - (deadline - time.monotonic()) / stages_left
                best = search(stage, _tolerance_for_goal(tolerance, priority, weight)).run(stage_deadline, best)
                proven &= best.proven or bool(weight @ best.values <= SLACK)
                is_settled &= best.is_settled
            columns, shortfall = np.flatnonzero(weight), float(weight @ best.values)
            if shortfall <= SLACK:
                program = program.with_zeros(columns)
            else:
                limit = np.array([shortfall * (1 + SLACK_SHARE) + SLACK])
                program = program.with_limits(columns[np.newaxis], weight[columns][np.newaxis], limit)
        assert best
        stage = replace(program, cost=program.cost + sum(weights.values()) * SHORTAGE_COST)
        if proven:
            # The shortfalls are a large part of this cost, and a fixed one. Only the rest is to be measured against.
            money = max(float(np.abs(program.cost) @ np.abs(best.values)), TYPICAL_COST)
            tolerance = replace(
                tolerance, precision=RELATIVE_GAP * money / max(abs(float(stage.cost @ best.values)), money)
            )
        else:
            # Their own gap is still open.
            tolerance = replace(tolerance, size=None)
        best = search(stage, tolerance).run(deadline, best)
        # A price set by a shortage is no sum of money.
        duals = np.where(np.abs(best.duals) > SHORTAGE_COST / 4, np.copysign(np.inf, best.duals), best.duals)
        excess = best.excess if proven else math.inf
        return Solution(best.values, duals, proven and best.proven, excess, is_settled and best.is_settled)
    except SolverError:
        if best is None:
            raise
        return Solution(best.values, np.full(len(best.duals), np.nan), False, math.inf, is_settled=False)


def _tolerance_for_goal(tolerance: Tolerance, priority: Priority, weight: Floats) -> Tolerance:
    """A goal that is met needs no proof. Load is never shed within a tolerance, but lesser goals may be missed by
    a share more than they must."""

    def size(values: Floats) -> float:
        return SHORTAGE_COST * shortfall if (shortfall := float(weight @ values)) > SLACK else math.inf

    gap = min(tolerance.gap, _TARGET_GAP) if priority in (Priority.SPILL, Priority.TARGET, Priority.RESERVE) else 0.0
    return replace(tolerance, gap=max(gap, RELATIVE_GAP), swept_gap=0.0, is_hasty=False, size=size)


def shortfall_weights(model: Model, compiled: Compiled) -> dict[Priority, Floats]:
    """Return, for each priority that has goals, what a unit of each column adds to its shortfall."""
    weights = {}
    for priority in Priority:
        weight = shortfall_kwh_per_unit(model, priority) * compiled.column_units * (compiled.program.upper > 0)
        if weight.any():
            weights[priority] = weight / weight[weight > 0].min()
    return weights


def shortfall_kwh_per_unit(model: Model, priority: Priority) -> Floats:
    shortfalls = [goal.shortfall * goal.kwh_per_unit for goal in model.goals if goal.priority is priority]
    return sum_by_column(shortfalls, model.column_count)
