"""From what is known now to a plan. The daemon, `run --once` and `plan` all decide through this."""

from collections.abc import Mapping
from dataclasses import replace

from mgcontroller.assets.base import State
from mgcontroller.config.control import SolverName
from mgcontroller.config.schema import Config
from mgcontroller.dispatch.plan import Plan
from mgcontroller.dispatch.planner import Planner
from mgcontroller.dispatch.problem import Problem
from mgcontroller.errors import InputError
from mgcontroller.forecast.forecaster import Forecaster
from mgcontroller.series.source import SeriesSource


class Controller:
    def __init__(self, config: Config, source: SeriesSource, solver: SolverName | None = None) -> None:
        if not config.network.assets:
            raise InputError(f"{config.path}: there is nothing to plan; add a site, such as [sites.home.grid]")
        self._config = config
        self._forecaster = Forecaster(config, source)
        self._planner = Planner(config.control.model_copy(update={"solver": solver or config.control.solver}))

    def decide(self, now: int, states: Mapping[str, State]) -> Plan:
        network, timeline = self._config.network, self._config.horizon(now)
        forecasts = {name: self._forecaster.forecast(name, now, timeline) for name in network.series_names}
        series = {name: forecast.values for name, forecast in forecasts.items()}
        plan = self._planner.plan(Problem.from_series(network, timeline, series, states))
        input_warnings = [warning for forecast in forecasts.values() for warning in forecast.warnings]
        return replace(plan, warnings=plan.warnings + input_warnings)
