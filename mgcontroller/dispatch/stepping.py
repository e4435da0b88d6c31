"""Run the plant through a problem one step at a time."""

from collections.abc import Callable, Mapping

import numpy as np

from mgcontroller.assets.base import Schedule, State
from mgcontroller.dispatch.problem import Problem

Schedules = dict[str, Schedule]


def step_through(problem: Problem, settle: Callable[[Problem], Schedules]) -> Schedules:
    """Give `settle` each step in turn, with the states that the steps before it left, and join what it returns."""
    states, steps = problem.states, []
    for index in range(problem.timeline.count):
        step = problem.window(index, 1, states)
        steps.append(settle(step))
        states = states_after(step, steps[-1])
    return {
        address: {key: np.concatenate([step[address][key] for step in steps]) for key in schedule}
        for address, schedule in steps[0].items()
    }


def states_after(problem: Problem, schedules: Mapping[str, Schedule]) -> dict[str, State]:
    return {
        address: asset.state_after(schedules[address], problem.conditions[address])
        for address, asset in problem.network.assets.items()
    }
