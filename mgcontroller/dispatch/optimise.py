"""One linked group's optimal plan, checked."""

import time
from dataclasses import replace

import numpy as np

from mgcontroller.assets.ancillaries.base import with_ancillaries
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedule
from mgcontroller.dispatch.assemble import Assembly, assemble
from mgcontroller.dispatch.check import find_breaches, find_missed_goals
from mgcontroller.dispatch.goals import solve_in_priority
from mgcontroller.dispatch.plan import Plan
from mgcontroller.dispatch.rivals import RuleGuesses
from mgcontroller.dispatch.rungs import Rung
from mgcontroller.dispatch.search.standing import FEW_BINARIES, Tolerance
from mgcontroller.dispatch.solvers.base import Solver, SolverError
from mgcontroller.dispatch.tracking_rules import with_tracking_rules
from mgcontroller.modelling.model import Constraint
from mgcontroller.modelling.program import Compiled, compile_model
from mgcontroller.timeline import Floats, format_utc

# Rounding noise, in scaled units.
NOISE = 1e-9
# Where income all but cancels the costs, a gap is measured against this share of the money that changes hands.
_LEAST_TURNOVER_SHARE = 0.1
USUAL_GAP = 0.02
# On forecasts, all but the first step is planned again, so a proof is worth little. And after a sweep of the whole
# problem, the gap that is left lies in the bound.
WIDE_GAP = 0.2
# On forecasts. Without generators, a small proof takes no longer than the stages that stand in for it.
_FEW_BINARIES_BESIDE_GENERATORS = 16


def optimise(problem: Problem, solver: Solver, seconds: float, gap: float | None = 0.0) -> Plan:
    """Raises SolverError if there is no plan within `seconds` that passes the check. `gap` is as in `[control]`."""
    began = time.monotonic()
    assembly = assemble(problem, deadline=began + seconds)
    compiled = compile_model(assembly.model)

    def size(values: Floats) -> float:
        schedules = _schedules(problem, assembly, in_user_units(values, compiled))
        costs = Plan.of(problem, schedules).costs.values()
        return max(abs(sum(costs)), _LEAST_TURNOVER_SHARE * sum(map(abs, costs))) / compiled.money_unit

    rules = RuleGuesses(problem, assembly.cases[0], compiled.column_units)
    tolerance = replace(_tolerance(problem, gap), size=size, rival=rules)
    # Reading the solution and checking it take about as long as building the model did.
    deadline = began + seconds - min(time.monotonic() - began, seconds / 4)
    solution = solve_in_priority(assembly.model, compiled, solver, deadline, tolerance)
    prices = solution.duals[: assembly.model.row_count] * compiled.money_unit / compiled.row_units
    schedules = _schedules(problem, assembly, in_user_units(solution.values, compiled))
    for address, schedule in schedules.items():
        scopes = [case.scopes[address] for case in assembly.cases]
        duals = {
            key: _expected(prices, [one.reported_duals[key] for one in scopes]) for key in scopes[0].reported_duals
        }
        schedules[address] = schedule.updated(duals)
    if breaches := find_breaches(problem, schedules):
        raise SolverError(f"its plan failed the check: {breaches[0]}")
    marginal_prices = {
        site: _expected(prices, [case.balances[site] for case in assembly.cases]) / problem.timeline.step_hours
        for site in problem.network.sites
    }
    rung = Rung(list(problem.network.sites), "optimum", solver.name, planned_until=format_utc(problem.timeline.end))
    if solution.is_settled and not solution.proven:
        rung = replace(rung, rung="near_optimum")
    elif not solution.proven:
        rung = replace(rung, rung="time_limit", reason=f"{solver.name} did not prove its plan best in the time allowed")
    return Plan(
        problem,
        "optimal" if solution.proven else "feasible",
        with_tracking_rules(problem, schedules),
        marginal_prices,
        find_missed_goals(problem, schedules),
        time.monotonic() - began,
        [rung],
        excess_cost=0.0 if solution.proven else solution.excess * compiled.money_unit,
    )


def _tolerance(problem: Problem, gap: float | None) -> Tolerance:
    usual, wide = (USUAL_GAP, WIDE_GAP) if gap is None else (gap, gap)
    if problem.rests_on_forecasts and wide:
        few = _FEW_BINARIES_BESIDE_GENERATORS if problem.offers.generators else FEW_BINARIES
        return Tolerance(wide, wide, few, is_hasty=True)
    return Tolerance(usual, wide)


def _schedules(problem: Problem, assembly: Assembly, values: Floats) -> dict[str, Schedule]:
    schedules = {}
    for address, asset in problem.network.assets.items():
        scopes = [case.scopes[address] for case in assembly.cases]
        reported = {key: expression.evaluate(values) for key, expression in scopes[0].reports.items()}
        for key in scopes[0].assured:
            reported[key] = np.min([scope.assured[key].evaluate(values) for scope in scopes], axis=0)
        schedules[address] = asset.schedule(reported["power_kw"], problem.conditions[address]).updated(reported)
    return with_ancillaries(problem, schedules)


def in_user_units(values: Floats, compiled: Compiled) -> Floats:
    """Return the value of each of the model's columns, free of rounding noise."""
    values = values[: len(compiled.column_units)]
    values = np.where(compiled.program.integer, values.round(), np.where(np.abs(values) < NOISE, 0.0, values))
    return values * compiled.column_units


def _expected(prices: Floats, constraints: list[Constraint]) -> Floats:
    """Each case's dual is weighted by its probability. A shortage in one and a glut in another have no price."""
    with np.errstate(invalid="ignore"):
        return np.sum([prices[constraint.rows] for constraint in constraints], axis=0)
