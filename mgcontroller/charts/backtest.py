"""A backtest's figures. Their size does not grow with the span."""

from itertools import pairwise
from typing import Any

import numpy as np

from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedules, is_given
from mgcontroller.audit.ledger import Ledger
from mgcontroller.charts.figure import Figure, Panel, level_line, panel_figure, step_line
from mgcontroller.charts.palette import compared_style
from mgcontroller.charts.plan import plan_figures
from mgcontroller.charts.time_axis import TimeAxis
from mgcontroller.config.schema import Config
from mgcontroller.dispatch.plan import Plan
from mgcontroller.studies.backtest import POLICIES
from mgcontroller.studies.results import Backtest
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, Floats, format_duration

_MOST_STRETCHES = 400
_STRETCH_SECONDS = (HOUR_SECONDS, 6 * HOUR_SECONDS, DAY_SECONDS, 7 * DAY_SECONDS)
_DETAIL_DAYS = 7


def backtest_figures(backtest: Backtest, config: Config) -> list[dict[str, Any]]:
    """Compare the policies over the whole span, then show the first one's last days step by step."""
    timeline, (policy, result) = backtest.problem.timeline, next(iter(backtest.policies.items()))
    first = max(timeline.count - _DETAIL_DAYS * DAY_SECONDS // timeline.step_seconds, 0)
    problem, schedules = _window(backtest.problem, result.operation.schedules, first, timeline.count)
    details = plan_figures(Plan.of(problem, schedules).to_dict(), config, problem)
    suffix = f" under {policy}" + (f", the last {_DETAIL_DAYS} days" if first else "")
    comparison = {"title": "Policies compared", "figure": _comparison(backtest)}
    return [comparison, *(chart | {"title": chart["title"] + suffix} for chart in details)]


def _comparison(backtest: Backtest) -> Figure:
    timeline, currency = backtest.problem.timeline, backtest.currency
    sizes = [1, *(max(seconds // timeline.step_seconds, 1) for seconds in _STRETCH_SECONDS)]
    size = next((size for size in sizes if timeline.count <= size * _MOST_STRETCHES), sizes[-1])
    edges = np.append(np.arange(0, timeline.count, size), timeline.count)
    axis = TimeAxis(timeline.start + edges * timeline.step_seconds, timeline.zone)
    schedules = {policy: result.operation.schedules for policy, result in backtest.policies.items()}
    costs = {policy: _running_cost(backtest.problem, own, edges.tolist()) for policy, own in schedules.items()}
    saving = Panel(f"Saving against no_storage, {currency}", [], 180)
    cost = Panel(f"Cost so far, {currency}", [])
    peak = Panel(f"Highest import in each {format_duration(size * timeline.step_seconds)}, kW", [])
    for policy, own in schedules.items():
        style = compared_style(POLICIES.index(policy))
        cost.traces.append(level_line(axis, policy, costs[policy], style, currency))
        if "no_storage" in costs and policy != "no_storage":
            saving.traces.append(level_line(axis, policy, costs["no_storage"] - costs[policy], style, currency))
        if imports_kw := [schedule.import_kw for schedule in own.values() if is_given(schedule.import_kw)]:
            peaks_kw = np.maximum.reduceat(np.max(imports_kw, axis=0), edges[:-1])
            peak.traces.append(step_line(axis, policy, peaks_kw, style, "kW", width=1.5))
    return panel_figure(axis, [saving, cost, peak])


def _running_cost(problem: Problem, schedules: Schedules, edges: list[int]) -> Floats:
    ledger = Ledger()
    return np.cumsum([0.0, *(ledger.bill(*_window(problem, schedules, *ends)).cost for ends in pairwise(edges))])


def _window(problem: Problem, schedules: Schedules, first: int, end: int) -> tuple[Problem, Schedules]:
    part = {address: own.window(first, end) for address, own in schedules.items()}
    return problem.window(first, end - first, problem.states), part
