"""Run the plant through a problem one step at a time."""

import math
import time
from collections.abc import Callable, Mapping, Sequence

from mgcontroller.assets.conditions import State
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedule, Schedules

# One-step schedules take many times the memory of their numbers, so they are joined this often.
_STRETCH_STEPS = 512


def step_through(problem: Problem, settle: Callable[[Problem], Schedules], deadline: float = math.inf) -> Schedules:
    """Give `settle` each step in turn, with the states that the steps before it left, and join what it returns.

    After the first step, none is begun once `time.monotonic` has passed the deadline.
    """
    states, count, stretches = problem.states, problem.timeline.count, list[Schedules]()
    for first in range(0, count, _STRETCH_STEPS):
        steps = []
        for index in range(first, min(first + _STRETCH_STEPS, count)):
            step = problem.window(index, 1, states)
            steps.append(settle(step))
            states = states_after(step, steps[-1])
            if time.monotonic() > deadline:
                return end_to_end([*stretches, *steps])
        stretches.append(end_to_end(steps))
    return end_to_end(stretches)


def end_to_end(parts: Sequence[Mapping[str, Schedule]]) -> Schedules:
    """Join the schedules of consecutive spans."""
    return {address: Schedule.joined([part[address] for part in parts]) for address in parts[0]}


def states_after(problem: Problem, schedules: Mapping[str, Schedule]) -> dict[str, State]:
    return {
        address: asset.state_after(schedules[address], problem.conditions[address])
        for address, asset in problem.network.assets.items()
    }
