"""A checked plan for every site, on time. Each group of linked sites goes down the ladder on its own."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

from mgcontroller.config.control import ControlSettings, SolverName
from mgcontroller.dispatch.fallback import plan_without_solver
from mgcontroller.dispatch.optimise import optimise
from mgcontroller.dispatch.plan import Plan, Status
from mgcontroller.dispatch.problem import Problem
from mgcontroller.dispatch.solvers import create_solver
from mgcontroller.dispatch.solvers.base import Solver, SolverError

log = logging.getLogger(__name__)

# Kept back from the solvers for the fallbacks: a generous cost of one asset for one step, and bounds as shares.
FALLBACK_SECONDS_PER_ASSET_STEP = 2e-4
FALLBACK_SHARES = (0.05, 0.4)
# The configured solver's share of the solvers' time. The other has the rest.
FIRST_SOLVER_SHARE = 0.7


@dataclass
class _Attempt:
    problem: Problem
    failures: list[str] = field(default_factory=list)
    plan: Plan | None = None


class Planner:
    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._solvers: dict[SolverName, Solver] = {}
        if settings.policy == "mpc":
            # Loaded now, so that importing it is not counted against the first plan's time.
            self._solver(settings.solver)

    def plan(
        self, problem: Problem, previous: Mapping[str, Any] | None = None, unplannable: Mapping[str, str] | None = None
    ) -> Plan:
        """`previous` is the last plan's document. `unplannable` gives, by asset, a reason not to trust a solver."""
        began, settings = time.monotonic(), self._settings
        attempts = [_Attempt(group) for group in problem.groups()]
        for attempt in attempts if unplannable else ():
            reasons = ((unplannable or {}).get(address) for address in attempt.problem.network.assets)
            attempt.failures += [reason for reason in dict.fromkeys(reasons) if reason]
        if settings.policy == "mpc":
            least, most = (share * settings.deadline_seconds for share in FALLBACK_SHARES)
            needed = FALLBACK_SECONDS_PER_ASSET_STEP * len(problem.conditions) * problem.timeline.count
            seconds = settings.deadline_seconds - min(max(needed, least), most)
            solvable = [attempt for attempt in attempts if not attempt.failures]
            other = next(name for name in get_args(SolverName) if name != settings.solver)
            self._try(settings.solver, solvable, began + seconds * FIRST_SOLVER_SHARE)
            self._try(other, [attempt for attempt in solvable if attempt.plan is None], began + seconds)
        else:
            previous = None
        parts = [
            attempt.plan
            or plan_without_solver(
                attempt.problem, "; ".join(attempt.failures), previous, share_batteries=settings.share_batteries
            )
            for attempt in attempts
        ]
        return _joined(problem, parts, time.monotonic() - began)

    def _try(self, name: SolverName, attempts: Sequence[_Attempt], deadline: float) -> None:
        """Give each group an equal share of the time that is left, so that a hard one cannot starve the others."""
        for done, attempt in enumerate(attempts):
            try:
                solver = self._solver(name)
                plan = optimise(attempt.problem, solver, (deadline - time.monotonic()) / (len(attempts) - done))
            except SolverError as error:
                attempt.failures.append(f"{name}: {error}")
            except Exception as error:
                log.exception("%s failed unexpectedly", name)
                attempt.failures.append(f"{name}: unexpected {type(error).__name__}")
            else:
                if attempt.failures:
                    reason = "; ".join(filter(None, [*attempt.failures, plan.rungs[0].reason]))
                    plan = replace(plan, rungs=[replace(plan.rungs[0], rung="other_solver", reason=reason)])
                attempt.plan = plan

    def _solver(self, name: SolverName) -> Solver:
        if name not in self._solvers:
            self._solvers[name] = create_solver(name)
        return self._solvers[name]


def _joined(problem: Problem, parts: Sequence[Plan], solve_seconds: float) -> Plan:
    """The whole has the status of its worst part."""
    schedules = {address: schedule for part in parts for address, schedule in part.assets.items()}
    return Plan(
        problem,
        max((part.status for part in parts), key=get_args(Status).index),
        {address: schedules[address] for address in problem.network.assets},
        {site: prices for part in parts for site, prices in part.marginal_prices.items()},
        [warning for part in parts for warning in part.warnings],
        solve_seconds,
        [rung for part in parts for rung in part.rungs],
    )
