"""From what is known now to a plan. The daemon, `run --once` and `plan` all decide through this."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mgcontroller.assets.conditions import State
from mgcontroller.assets.overrides import Override, apply_overrides
from mgcontroller.assets.problem import Problem
from mgcontroller.config.schema import Config
from mgcontroller.control.plausibility import unit_warnings
from mgcontroller.dispatch.plan import Plan
from mgcontroller.dispatch.planner import Planner
from mgcontroller.dispatch.settings import SolverName
from mgcontroller.errors import InputError
from mgcontroller.execution.workers import Workers
from mgcontroller.forecast.forecaster import Forecast, Forecaster, Origin
from mgcontroller.outlook.adviser import Adviser, Moment
from mgcontroller.settings.quantity import series_names
from mgcontroller.sources.source import SeriesSource


class Controller:
    def __init__(
        self, config: Config, source: SeriesSource, solver: SolverName | None = None, learning_seconds: float = math.inf
    ) -> None:
        """`learning_seconds` is how long a plan may wait for values that have not been learnt ahead."""
        if not config.network.assets:
            raise InputError(f"{config.path}: there is nothing to plan; add a site, such as [sites.home.grid]")
        self._config = config
        self._forecaster = Forecaster(config, source)
        self._adviser = Adviser(config, self._forecaster, learning_seconds)
        self._planner = Planner(config.control.with_solver(solver), Workers(config.execution), may_shorten=True)

    def decide(
        self,
        now: int,
        states: Mapping[str, State],
        *,
        overrides: Sequence[Override] = (),
        previous: Mapping[str, Any] | None = None,
    ) -> Plan:
        """`previous` is the last run's plan document.

        A series without any value sends its sites to the fallback. Only if that is every site, and nothing has run
        before, is it taken for a mistake in the set-up: InputError.
        """
        network, timeline = self._config.network, self._config.horizon(now)
        overrides = [one for one in overrides if not one.is_fault or now < one.end]
        self._forecaster.announce(overrides)
        forecasts, errors = {}, {}
        for name in network.series_names:
            try:
                forecasts[name] = self._forecaster.forecast(name, now, timeline)
            except InputError as error:
                errors[name] = error
                origins = np.full(timeline.count, Origin.ESTIMATED.value)
                forecasts[name] = Forecast(np.zeros(timeline.count), origins, (str(error),))
        unplannable = self._unplannable(errors) if errors else {}
        plannable = [group for group in network.groups if unplannable.keys().isdisjoint(group.assets)]
        if previous is None and not plannable:
            raise next(iter(errors.values()))

        series = {name: forecast.values for name, forecast in forecasts.items()}
        problem = apply_overrides(Problem.from_series(network, timeline, series, states), overrides)
        control = self._config.control
        problem = replace(problem, tracking=control.tracking, critical_cover=control.critical_cover)
        if any(self._config.series[name].available == "measured" for name in series):
            problem = replace(problem, rests_on_forecasts=True)
        if control.policy == "mpc":
            problem = self._adviser.added_to(Moment(now, problem, forecasts, overrides, previous), plannable)
        plan = self._planner.plan(problem, previous, unplannable)
        input_warnings = dict.fromkeys(warning for forecast in forecasts.values() for warning in forecast.warnings)
        return replace(
            plan,
            warnings=[*plan.warnings, *input_warnings, *unit_warnings(self._config, problem), *network.notes],
            origins={
                name: one.origins[: plan.problem.timeline.count].tolist()
                for name, one in forecasts.items()
                if (one.origins != "known").any()
            },
        )

    def learn_ahead(self, seconds: float) -> None:
        self._adviser.learn_ahead(seconds)

    def expect(self, now: int, states: Mapping[str, State]) -> Problem:
        """Return the problem as it is forecast, for a policy that decides by itself."""
        network, timeline = self._config.network, self._config.horizon(now)
        series = {name: self._forecaster.forecast(name, now, timeline).values for name in network.series_names}
        return Problem.from_series(network, timeline, series, states)

    def _unplannable(self, errors: Mapping[str, InputError]) -> dict[str, str]:
        return {
            asset.address: f'series "{name}" has no usable value'
            for asset in self._config.network
            for quantity in asset.quantities.values()
            for name in series_names(quantity)
            if name in errors
        }
