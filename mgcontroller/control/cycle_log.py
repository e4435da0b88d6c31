"""What a cycle writes to the log."""

import logging

from mgcontroller.assets.schedule import Setpoint
from mgcontroller.assets.standstill import Standstills, standstills
from mgcontroller.assets.storage import Storage
from mgcontroller.config.schema import Config
from mgcontroller.control.levels import describe_level, has_power
from mgcontroller.dispatch.plan import Plan
from mgcontroller.plant.rule_wording import describe_rule
from mgcontroller.store.runs import Run
from mgcontroller.timeline import format_local, format_utc

log = logging.getLogger(__name__)


def log_run(config: Config, run: Run, plan: Plan) -> None:
    revision = f" (revision {run.revision})" if run.revision else ""
    outcome = f"{revision}, {run.status} in {run.solve_seconds:.2f} s"
    _log_setpoints(config, run.start, f"run {run.id}", outcome, plan.setpoints(), standstills(plan.problem), run.id)
    _log_warnings(f"run {run.id}", plan)


def log_unstored(config: Config, plan: Plan) -> None:
    start, outcome = plan.problem.timeline.start, f", {plan.status}, NOT STORED"
    _log_setpoints(config, start, "setpoints", outcome, plan.setpoints(), standstills(plan.problem))
    _log_warnings("not stored", plan)


def log_idle(config: Config, now: int) -> None:
    """With no plan, and perhaps no known state, resting is the one command that breaks no battery's limits."""
    start, seconds = config.step_start(now), config.control.step_seconds
    resting = [Setpoint(asset.address, start, seconds, power_kw=0.0) for asset in config.network.of(Storage)]
    if resting:
        _log_setpoints(config, start, "setpoints", ", no plan, NOT STORED", resting, {})


def _log_setpoints(
    config: Config,
    start: int,
    subject: str,
    outcome: str,
    setpoints: list[Setpoint],
    causes: Standstills,
    run_id: int | None = None,
) -> None:
    powers_kw = {one.asset: one.power_kw for one in setpoints if has_power(one.own)}
    notes = {
        one.asset: f" ({note})"
        for one in setpoints
        if (note := causes.get(one.asset) or describe_rule(one, config.network, causes))
    }
    listed = ", ".join(f"{asset} {power_kw:z.3f} kW{notes.get(asset, '')}" for asset, power_kw in powers_kw.items())
    listed += "".join(f", {one.asset} {describe_level(one.own)}" for one in setpoints if not has_power(one.own))
    fields = {"run_id": run_id, "stored": run_id is not None, "start": format_utc(start), "setpoints_kw": powers_kw}
    level, step = logging.INFO if run_id else logging.WARNING, format_local(start, config.timezone)
    log.log(level, "%s for %s%s: %s", subject, step, outcome, listed, extra={"fields": fields})


def _log_warnings(subject: str, plan: Plan) -> None:
    for warning in plan.warnings:
        log.warning("%s: %s", subject, warning)
