"""The simulated plant as a device: it carries out stored setpoints, and reports back through the database."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from mgcontroller.assets.overrides import apply_overrides
from mgcontroller.assets.problem import Problem
from mgcontroller.config.schema import Config
from mgcontroller.control.state import read_states
from mgcontroller.plant.settlement import settle_step
from mgcontroller.sources.derived import DerivedSeries
from mgcontroller.store.database import Database
from mgcontroller.store.outcomes import Outcome, latest_outcome_start, save_outcomes
from mgcontroller.store.runs import IssuedSetpoint, load_inputs, load_run_overrides, read_setpoints
from mgcontroller.store.series import StoredSeries
from mgcontroller.store.states import latest_state, record_reading
from mgcontroller.timeline import Timeline


def simulate_finished_steps(config: Config, db: Database, now: int) -> None:
    """Settle each commanded step that has ended since the last outcome, and store what the equipment did."""
    source = DerivedSeries(config.series, StoredSeries(db))
    with db.reading() as connection:
        steps = _unsettled_steps(connection, now)
    for issued in steps:
        timeline = Timeline(issued[0].start, issued[0].seconds, 1, config.timezone)
        series = {name: source.read(name, timeline) for name in config.network.series_names}
        with db.writing() as connection:
            states = {address: own.state for address, own in read_states(config, connection, timeline.start).items()}
            problem = Problem.from_series(config.network, timeline, series, states)
            problem = replace(problem, tracking=config.control.tracking)
            problem = apply_overrides(problem, load_run_overrides(connection, issued[0].run_id))
            _settle_and_store(connection, _with_gaps_as_planned(connection, problem, issued[0].run_id), issued)


def _unsettled_steps(connection: Connection, now: int) -> list[list[IssuedSetpoint]]:
    """Return each step's setpoints, oldest step first. A step that was planned again counts as last commanded."""
    settled = latest_outcome_start(connection)
    by_run = defaultdict(list)
    for setpoint in read_setpoints(connection, None if settled is None else settled + 1, now):
        if setpoint.start + setpoint.seconds <= now:
            by_run[setpoint.run_id].append(setpoint)
    return list({issued[0].start: issued for issued in by_run.values()}.values())


def _with_gaps_as_planned(connection: Connection, problem: Problem, run_id: int) -> Problem:
    """Where a series has no true value, take the run's own estimate to have been right."""
    conditions = dict(problem.conditions)
    for address, own in problem.conditions.items():
        if gaps := [key for key, values in own.inputs.items() if np.isnan(values[0])]:
            planned = (load_inputs(connection, run_id) or {}).get(address, {}).get("inputs", {})
            filled = {key: np.array(planned.get(key, [0.0])[:1]) for key in gaps}
            conditions[address] = replace(own, inputs={**own.inputs, **filled})
    return replace(problem, conditions=conditions)


def _settle_and_store(connection: Connection, problem: Problem, issued: list[IssuedSetpoint]) -> None:
    step = problem.timeline
    commands = [one.setpoint for one in issued]
    schedules = settle_step(problem, commands)
    outcomes = []
    for address, schedule in schedules.items():
        done = schedule.setpoint(address, step.start, step.step_seconds)
        outcomes.append(Outcome(address, step.start, step.step_seconds, done.power_kw, done.details))
    save_outcomes(connection, outcomes)
    for asset in problem.network:
        state = asset.state_after(schedules[asset.address], problem.conditions[asset.address])
        reading = latest_state(connection, asset.address, step.end, "reading") if state else None
        # A reading that the operator made during the step stands.
        if state and not (reading and reading.at > step.start):
            record_reading(connection, asset.address, step.end, state)
