"""Run a design, and what it is held against, under the live controller, which has no foresight."""

from dataclasses import dataclass, replace
from typing import Any

from mgcontroller.assets.network import Network
from mgcontroller.assets.problem import Problem
from mgcontroller.dispatch.plan import Plan
from mgcontroller.studies.backtest import Progress, Study, run_policy
from mgcontroller.studies.sizing.design import design_settings, with_settings
from mgcontroller.studies.sizing.island import without_tanks
from mgcontroller.studies.sizing.results import Appraisal, Sizing


@dataclass(frozen=True)
class Trial:
    """`stored_kwh` is how much fuller the batteries ended than they began; it earns no credit."""

    appraisal: Appraisal
    overstated_yearly_saving: float
    unserved_kwh: float
    stored_kwh: float
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        keys = ("overstated_yearly_saving", "unserved_kwh", "stored_kwh", "warnings")
        return self.appraisal.to_dict() | {key: getattr(self, key) for key in keys}


def try_design(study: Study, sizing: Sizing, progress: Progress) -> Trial:
    network, alone = without_tanks(study).config.network, sizing.generators_alone
    unbuilt = with_settings(network, design_settings(network, sizing.choices, dict.fromkeys(sizing.sizes, 0.0)))
    plan = _closed_loop(study, sizing.network, sizing.plan, progress)
    if alone:
        appraisal = sizing.appraise(plan, sizing.nothing, _closed_loop(study, alone.network, alone.plan, progress))
    else:
        nothing = _closed_loop(study, unbuilt, sizing.nothing, progress) if any(sizing.sizes.values()) else plan
        appraisal = sizing.appraise(plan, nothing)
    levels = ((plan.schedules[key].energy_kwh, own.get("energy_kwh")) for key, own in plan.problem.states.items())
    stored_kwh = sum(float(row[-1]) - first_kwh for row, first_kwh in levels if first_kwh is not None)
    overstated = sizing.appraisal.yearly_saving - appraisal.yearly_saving
    return Trial(appraisal, overstated, round(plan.unserved_kwh, 6), stored_kwh, plan.warnings)


def _closed_loop(study: Study, network: Network, foreseen: Plan, progress: Progress) -> Plan:
    """It starts from the state that sizing chose, and is billed as the repeating span is."""
    truth = study.truth
    problem = Problem.from_series(network, truth.problem.timeline, truth.series, foreseen.problem.states)
    own = replace(study, config=study.config.changed(network=network), truth=replace(truth, problem=problem))
    operation = run_policy(own, "mpc", progress).operation
    warnings = [f"in closed loop, the controller {text}" for text in operation.warnings]
    return Plan.of(foreseen.problem, operation.schedules, warnings)
