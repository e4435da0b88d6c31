"""One linked group's optimal plan, checked."""

import time
from dataclasses import replace

import numpy as np

from mgcontroller.assets.base import Schedule
from mgcontroller.dispatch.assemble import assemble
from mgcontroller.dispatch.check import find_breaches, find_missed_goals
from mgcontroller.dispatch.goals import solve_in_priority
from mgcontroller.dispatch.plan import Plan, Rung
from mgcontroller.dispatch.problem import Problem
from mgcontroller.dispatch.solvers.base import Solver, SolverError
from mgcontroller.modelling.program import compile_model
from mgcontroller.timeline import format_utc

# Rounding noise, in scaled units.
NOISE = 1e-9


def optimise(problem: Problem, solver: Solver, seconds: float) -> Plan:
    """Raises SolverError if there is no plan within `seconds` that passes the check."""
    began = time.monotonic()
    assembly = assemble(problem)
    compiled = compile_model(assembly.model)
    solution = solve_in_priority(assembly.model, compiled, solver, began + seconds)
    values = solution.values[: assembly.model.column_count]
    values = np.where(compiled.program.integer, values.round(), np.where(np.abs(values) < NOISE, 0.0, values))
    values *= compiled.column_units
    prices = solution.duals[: assembly.model.row_count] * compiled.money_unit / compiled.row_units

    schedules: dict[str, Schedule] = {}
    for asset in problem.network:
        scope = assembly.scopes[asset.address]
        reported = {key: expression.evaluate(values) for key, expression in scope.reports.items()}
        duals = {key: prices[constraint.rows] for key, constraint in scope.reported_duals.items()}
        schedules[asset.address] = asset.schedule(reported["power_kw"], problem.conditions[asset.address])
        schedules[asset.address] |= reported | duals
    if breaches := find_breaches(problem, schedules):
        raise SolverError(f"its plan failed the check: {breaches[0]}")
    step_hours = problem.timeline.step_hours
    rung = Rung(list(problem.network.sites), "optimum", solver.name, planned_until=format_utc(problem.timeline.end))
    if not solution.proven:
        rung = replace(rung, rung="time_limit", reason=f"{solver.name} did not prove its plan best in the time allowed")
    return Plan(
        problem,
        "optimal" if solution.proven else "feasible",
        schedules,
        {site: prices[balance.rows] / step_hours for site, balance in assembly.balances.items()},
        find_missed_goals(problem, schedules),
        time.monotonic() - began,
        [rung],
    )
