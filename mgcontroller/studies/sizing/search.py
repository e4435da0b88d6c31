"""Size on the relaxation, dispatch that design exactly, and search further only if the two disagree."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

from mgcontroller.assets.network import Network
from mgcontroller.assets.problem import Problem
from mgcontroller.config.sizing import SizingSettings
from mgcontroller.dispatch.batches import size_of
from mgcontroller.dispatch.check import find_breaches, find_missed_goals
from mgcontroller.dispatch.optimise import USUAL_GAP, WIDE_GAP
from mgcontroller.dispatch.plan import Plan
from mgcontroller.dispatch.search.standing import Tolerance
from mgcontroller.dispatch.solvers import create_solver
from mgcontroller.dispatch.solvers.base import SolverError
from mgcontroller.errors import InputError
from mgcontroller.studies.backtest import Study
from mgcontroller.studies.sizing.cash_flow import renewal_cost
from mgcontroller.studies.sizing.design import Design, design_settings, list_choices, with_settings
from mgcontroller.studies.sizing.island import generators_alone, without_tanks
from mgcontroller.studies.sizing.model import Solved, solve_span
from mgcontroller.studies.sizing.repetition import repeating, spans_per_year
from mgcontroller.studies.sizing.results import Sizing
from mgcontroller.wording import significant

# For each search among on/off and either/or decisions.
SEARCH_SECONDS = 20
# For a solve that the answer cannot do without.
_PATIENT_SECONDS = 900
# Sizes and exact decisions are searched together up to this many steps.
_MOST_JOINT_STEPS = 1000
# A design this close to the bound is optimal.
_GAP = 1e-4
_NEGLIGIBLE_KWH = 1e-4


@dataclass(frozen=True)
class _Tried:
    """A design's exact dispatch. `cost` is for one span, with its share of the investment and upkeep."""

    design: Design
    solved: Solved
    cost: float
    plan: Plan


class _Search:
    def __init__(self, study: Study, settings: SizingSettings, seconds: float) -> None:
        self._truth, self._seconds = study.truth, seconds
        self.solver = create_solver(study.config.control.solver_for(size_of(study.truth.problem)))
        # A long span is never proven optimal by branching, so it stops where a plan's search would.
        is_long, gap = study.truth.problem.timeline.count > _MOST_JOINT_STEPS, study.config.control.gap
        usual, wide = (USUAL_GAP * is_long, WIDE_GAP * is_long) if gap is None else (gap, gap)
        self._tolerance = Tolerance(usual, wide, branching_seconds=seconds)
        self.choices = list_choices(settings, study.truth.problem)
        spans = spans_per_year(study.truth.problem.timeline)
        self._priced = [
            (one, ((one.quote.capex + renewal_cost(settings, one)) / settings.present_years + one.quote.upkeep) / spans)
            for one in self.choices
        ]

    def network(self, design: Design) -> Network:
        network = self._truth.problem.network
        return with_settings(network, design_settings(network, self.choices, design))

    def _problem(self, design: Design) -> Problem:
        network = repeating(self.network(design))
        return Problem.from_series(network, self._truth.problem.timeline, self._truth.series, {})

    def choose(self, *, relaxed: bool) -> Solved:
        largest = self._problem({choice.name: choice.most for choice in self.choices})
        seconds = _PATIENT_SECONDS if relaxed else self._seconds
        return solve_span(largest, self.solver, seconds, self._priced, relaxed=relaxed)

    def runnable(self, design: Design) -> Design:
        """A relaxed generator may be smaller than its own minimum load."""
        raised = dict(design)
        for choice in self.choices:
            if built := design[choice.name]:
                raised[choice.name] = min(max(built, choice.least_useful - choice.existing), choice.most)
        return raised

    def dispatch(self, design: Design) -> _Tried:
        self.solver.forget()
        solved = solve_span(self._problem(design), self.solver, _PATIENT_SECONDS, tolerance=self._tolerance)
        if breaches := find_breaches(solved.problem, solved.schedules):
            raise SolverError(f"the design failed the check: {breaches[0]}")
        missed = find_missed_goals(solved.problem, solved.schedules)
        plan = replace(Plan.of(solved.problem, solved.schedules, missed), excess_cost=solved.excess)
        plan = replace(plan, status="optimal") if solved.proven else plan
        cost = solved.cost + sum(price * design[choice.name] for choice, price in self._priced)
        return _Tried(design, solved, cost, plan)


def size(study: Study, seconds: float = SEARCH_SECONDS) -> Sizing:
    """Its arguments and its result can be sent between processes."""
    began, settings, study = time.perf_counter(), sizing_settings(study), without_tanks(study)
    search = _Search(study, settings, seconds)
    try:
        bound = search.choose(relaxed=True)
        best = search.dispatch(search.runnable(bound.design))
        nothing = search.dispatch(dict.fromkeys(best.design, 0.0)) if any(best.design.values()) else best
    except SolverError as error:
        raise SolverError(
            f"sizing with {search.solver.name} failed: {error}; "
            "try a longer --time-limit, a shorter span or the other solver"
        ) from None
    if not any(choice.quote.least for choice in search.choices):
        best = _better(best, nothing)
    if not _reaches(best, bound) and study.truth.problem.timeline.count <= _MOST_JOINT_STEPS:
        # The design in hand stands if this search finds none.
        with suppress(SolverError):
            exact = search.choose(relaxed=False)
            best = _better(best, search.dispatch(search.runnable(exact.design)))
            bound = exact if exact.proven else bound
    alone = generators_alone(study, settings)

    result = Sizing(
        settings=settings,
        currency=study.config.currency,
        choices=search.choices,
        sizes=best.design,
        network=search.network(best.design),
        plan=best.plan,
        nothing=nothing.plan,
        status="optimal" if bound.proven and _reaches(best, bound) else "feasible",
        gap=_gap(best, bound) if bound.proven and not _shortfall_order(best.solved, bound) else None,
        generators_alone=size(alone, seconds) if alone else None,
        solve_seconds=time.perf_counter() - began,
    )
    return replace(result, warnings=[*study.truth.warnings, *_warnings(result)])


def relaxed_design(study: Study) -> Design:
    """Return the sizes of the relaxation alone, which is quick. Raises SolverError."""
    search = _Search(study, sizing_settings(study), SEARCH_SECONDS)
    return search.runnable(search.choose(relaxed=True).design)


def sizing_settings(study: Study) -> SizingSettings:
    settings = study.config.sizing
    if settings is None or not settings.assets:
        raise InputError(
            f'{study.config.path}: there is nothing to size; add [sizing] with years, and [sizing.assets."SITE/NAME"] '
            "with capex"
        )
    return settings


def _shortfall_order(first: Solved, second: Solved) -> int:
    """Return 1 if the first misses the goals by more, -1 if by less, and otherwise 0."""
    for one, other in zip(first.shortfalls_kwh, second.shortfalls_kwh, strict=True):
        if abs(one - other) > _NEGLIGIBLE_KWH + 1e-6 * other:
            return 1 if one > other else -1
    return 0


def _better(first: _Tried, second: _Tried) -> _Tried:
    order = _shortfall_order(first.solved, second.solved) or first.cost - second.cost
    return second if order > 0 else first


def _gap(tried: _Tried, bound: Solved) -> float:
    return max(tried.cost - bound.cost + bound.excess, 0.0) / max(abs(tried.cost), abs(bound.cost), 1e-6)


def _reaches(tried: _Tried, bound: Solved) -> bool:
    return _shortfall_order(tried.solved, bound) <= 0 and _gap(tried, bound) <= _GAP


def _warnings(result: Sizing) -> list[str]:
    warnings = list(result.plan.warnings)
    for choice in result.choices:
        if choice.quote.most is None and result.sizes[choice.name] >= choice.most * (1 - 1e-6):
            warnings.append(
                f"{choice.name}: stopped at {significant(choice.most)} {choice.unit}, since building without limit "
                "would pay, or would serve more load; set its max"
            )
    if alone := result.generators_alone:
        warnings += [f"with generators alone, {text}" for text in alone.plan.warnings]
        if alone.status != "optimal":
            warnings.append("the design of generators alone is not proven best, so the saving may be overstated")
    elif result.nothing.unserved_kwh > result.plan.unserved_kwh + _NEGLIGIBLE_KWH:
        warnings.append(
            f"building nothing leaves {significant(result.nothing.unserved_kwh)} kWh of the span's load unserved; "
            "the saving counts that only at its shed_cost, if it has one"
        )
    if not alone and result.nothing.status != "optimal":
        most = f" by {result.nothing.gap:.2%} of that cost" if result.nothing.gap else ""
        warnings.append(f"the cost of building nothing is not proven least, so the saving may be overstated{most}")
    if result.status != "optimal":
        known = "" if result.gap is None else f"; none can cost more than {result.gap:.2%} less"
        warnings.append(f"the design passed the check, but is not proven best{known}")
    return warnings
