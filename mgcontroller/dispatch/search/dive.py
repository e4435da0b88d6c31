"""Round a relaxed solution: hold a few of its broken decisions, solve again, and repeat."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mgcontroller.dispatch.search.decisions import NOTICEABLE, Decisions
from mgcontroller.dispatch.solvers.base import InfeasibleError, Solution
from mgcontroller.modelling.expression import Indices
from mgcontroller.modelling.program import TYPICAL_VALUE, Flags, Program
from mgcontroller.timeline import Floats

# The decisions of one rule that are held together lie this far apart, so that the next solve can make up for each.
_DENSE_STEPS = 2
_SPARSE_STEPS = 32
# For so many rounds, power may move to steps at which a load is off. That leaves new scraps there, without end.
_OPEN_ROUNDS = 2
# After so many, it hurries.
_CAREFUL_ROUNDS = 24
# As a multiple of the dearest cost.
_REWARD = 4.0

SolveLinear = Callable[[Program], Solution]


def dive(program: Program, solution: Solution, decisions: Decisions, solve: SolveLinear, late: float) -> Solution:
    """From the program's relaxed `solution`, return a lawful one. Raises InfeasibleError if it finds none.

    From `late`, on `time.monotonic`, it holds all that is broken at once, and what is idle stays so.
    """
    is_scarce, round_number = False, 0
    while not decisions.is_lawful(solution.values):
        round_number += 1
        # A load that has room above its least power stays on, so that making up for another cannot break it.
        has_room = ~decisions.is_pair & (program.upper[decisions.first] > decisions.least + NOTICEABLE)
        is_on = has_room & (solution.values[decisions.first] >= decisions.least - NOTICEABLE)
        is_off = has_room & (solution.values[decisions.first] <= NOTICEABLE)
        program = decisions.hold(program, is_on, is_on)
        is_dense = decisions.is_pair | (has_room & is_scarce) | (round_number > _CAREFUL_ROUNDS)
        undecided = decisions.undecided(program)
        batch, sides = _next_batch(solution.values, decisions, undecided, is_dense)
        if time.monotonic() > late:
            broken = np.flatnonzero(decisions.broken(solution.values) & undecided)
            batch = np.append(batch, np.setdiff1d(broken, batch))
            is_idle = ~decisions.is_pair & (solution.values[decisions.first] <= NOTICEABLE)
            program = decisions.hold(program, is_idle & ~program.integer[decisions.first], ~is_idle)
        if program.integer.any():
            is_harmless = decisions.broken(solution.values) & _can_be_on(program, solution.values)[decisions.first]
            batch = np.append(np.flatnonzero(is_harmless), batch[~is_harmless[batch]])
        decisions.watched[batch] = True
        narrowed = decisions.hold(program, batch, sides)
        if round_number > _OPEN_ROUNDS and is_off.any() and not is_scarce:
            with suppress(InfeasibleError):
                program, solution = narrowed, solve(decisions.hold(narrowed, is_off, is_on))
                continue
        try:
            program, solution = narrowed, solve(narrowed)
        except InfeasibleError:
            program, solution = _hold_what_fits(program, decisions, batch, sides, solve)
            is_scarce = True
    return solution


def _can_be_on(program: Program, values: Floats) -> Flags:
    """Return the binaries that could be 1 with all else as it is, as far as their limits go."""
    slack = (program.right_hand_side - program.activity(values))[program.rows]
    rise = program.coefficients * (1 - values[program.columns])
    is_blocked = (rise > slack + NOTICEABLE) & ~program.equality[program.rows]
    return program.integer & (np.bincount(program.columns, is_blocked, len(program.cost)) == 0)


def _hold_what_fits(
    program: Program, decisions: Decisions, batch: Indices, sides: Flags, solve: SolveLinear
) -> tuple[Program, Solution]:
    """Pay each of the batch to go to its side. Those that still do not go to the other."""
    first, second, is_pair, yes = (one[batch] for one in (decisions.first, decisions.second, decisions.is_pair, sides))
    cost, upper, least = program.cost.copy(), program.upper.copy(), decisions.least[batch]
    reward = _REWARD * np.abs(cost).max(initial=1.0) * np.linspace(2.0, 1.0, len(batch))
    cost[np.where(yes, second, first)] += np.where(is_pair, reward, -reward * TYPICAL_VALUE / np.where(least, least, 1))
    upper[first[~is_pair]] = least[~is_pair]
    values = solve(replace(program, cost=cost, upper=upper)).values
    fits = ~decisions.broken(values) & ((decisions.leaning(values) >= 0.5) == sides)
    sides = np.where(fits, sides, ~sides)
    with suppress(InfeasibleError):
        narrowed = decisions.hold(program, batch, sides)
        return narrowed, solve(narrowed)
    narrowed = decisions.hold(program, batch[fits[batch]] if fits[batch].any() else batch[:1], sides)
    return narrowed, solve(narrowed)


def _next_batch(values: Floats, decisions: Decisions, undecided: Flags, is_dense: Flags) -> tuple[Indices, Flags]:
    """Return the surest decisions first. A switch goes on: turned off, its power would only move to the next step."""
    leaning = decisions.leaning(values)
    sides = ~decisions.is_pair | (leaning >= 0.5)
    broken = np.flatnonzero(decisions.broken(values) & undecided)
    if len(broken):
        broken = broken[np.argsort(-np.where(sides, leaning, 1 - leaning)[broken].round(6), kind="stable")]
        blocks = decisions.step[broken] // np.where(is_dense[broken], _DENSE_STEPS, _SPARSE_STEPS)
        blocks, firsts = np.unique(decisions.rule[broken] * (len(sides) + 2) + blocks, return_index=True)
        # Of two neighbouring blocks, the one with the surer decision goes first.
        is_next, is_surer = np.diff(blocks) == 1, np.diff(firsts) < 0
        waits = np.append(is_next & is_surer, False) | np.append(False, is_next & ~is_surer)
        return broken[np.sort(firsts[~waits])], sides
    # A ring is opened by turning its weakest link.
    flows = np.abs(values[decisions.first] - values[decisions.second])
    rings = [pairs[undecided[pairs]] for pairs, _ in decisions.rings(values)]
    if not (rings and all(map(len, rings))):
        raise InfeasibleError("rounding found no lawful plan")
    return np.array([pairs[flows[pairs].argmin()] for pairs in rings]), ~sides
