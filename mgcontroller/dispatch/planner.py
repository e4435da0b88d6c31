"""A plan for a whole network: each group of linked sites is solved on its own."""

import time

from mgcontroller.config.control import ControlSettings
from mgcontroller.dispatch.optimise import optimise
from mgcontroller.dispatch.plan import Plan
from mgcontroller.dispatch.problem import Problem
from mgcontroller.dispatch.solvers import create_solver


class Planner:
    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._solver = create_solver(settings.solver)

    def plan(self, problem: Problem) -> Plan:
        began = time.monotonic()
        parts = [optimise(group, self._solver, self._settings.deadline_seconds) for group in problem.groups()]
        schedules = {address: schedule for part in parts for address, schedule in part.assets.items()}
        return Plan(
            problem,
            "optimal" if all(part.status == "optimal" for part in parts) else "feasible",
            {address: schedules[address] for address in problem.network.assets},
            {site: prices for part in parts for site, prices in part.marginal_prices.items()},
            [warning for part in parts for warning in part.warnings],
            time.monotonic() - began,
        )
