"""Either/or rules, enforced with binaries only at the steps that need them.

Dropping a rule relaxes the problem, so a relaxed optimum that breaks no rule is the optimum with every rule in force.
"""

import time
from dataclasses import replace

import numpy as np

from mgcontroller.dispatch.solvers.base import InfeasibleError, Solution, Solver, SolverError
from mgcontroller.modelling.model import Model
from mgcontroller.modelling.program import Flags, Program

# In scaled units, where a typical power is about 100.
BOTH_ABOVE = 1e-6
# A breach that is forbidden at one step tends to reappear nearby, so its neighbours get binaries too: this many on
# each side at first, and four times as many with each further round.
FIRST_REACH_STEPS = 3
# The share of the time left that the search may use; the rest is kept for making its last answer lawful.
SEARCH_SHARE = 0.75


class EitherOrRules:
    """Every pair of columns that may not both be above zero, and which of the pairs have a binary so far."""

    def __init__(self, model: Model) -> None:
        rules, nothing = model.either_ors, [np.zeros(0, dtype=np.int64)]
        self.first = np.concatenate(nothing + [rule.first.columns for rule in rules])
        self.second = np.concatenate(nothing + [rule.second.columns for rule in rules])
        self._rule = np.repeat(np.arange(len(rules)), [rule.first.size for rule in rules])
        self._enforced = np.zeros(len(self.first), dtype=bool)

    def solve(self, program: Program, solver: Solver, deadline: float) -> Solution:
        """Return the optimum, or at the deadline (on `time.monotonic`) a lawful solution that is not proven."""
        search_deadline = time.monotonic() + (deadline - time.monotonic()) * SEARCH_SHARE
        solution = solve_by(solver, self.enforce(program, self._enforced), deadline)
        reach_steps = FIRST_REACH_STEPS
        while (broken := self._broken(solution) & ~self._enforced).any():
            self._enforced |= self._near(broken, reach_steps)
            reach_steps *= 4
            try:
                solution = solve_by(solver, self.enforce(program, self._enforced), search_deadline)
            except InfeasibleError:
                raise
            except SolverError:
                return self._repair(program, solution, solver, deadline)
        if self._broken(solution).any():
            # A binary within its tolerance of 0 lets a trickle through.
            return replace(self._repair(program, solution, solver, deadline), proven=solution.proven)
        return solution

    def enforce(self, program: Program, pairs: Flags) -> Program:
        """Add a binary for each of the pairs, with each side's own upper bound as its big-M."""
        pairs = pairs & self.can_break(program)
        if not pairs.any():
            return program
        first, second = self.first[pairs], self.second[pairs]
        binaries, ones = len(program.cost) + np.arange(len(first)), np.ones(len(first))
        first_most, second_most = program.upper[first], program.upper[second]
        return (
            program.with_binaries(len(first))
            .with_limits(np.column_stack([first, binaries]), np.column_stack([ones, -first_most]), 0 * ones)
            .with_limits(np.column_stack([second, binaries]), np.column_stack([ones, second_most]), second_most)
        )

    def can_break(self, program: Program) -> Flags:
        return (program.upper[self.first] > 0) & (program.upper[self.second] > 0)

    def _near(self, pairs: Flags, reach_steps: int) -> Flags:
        """Return the pairs of the same rule that lie within so many steps of one of these."""
        found, places = np.flatnonzero(pairs), np.arange(len(pairs))
        near = np.zeros(len(pairs), dtype=bool)
        for side in (-1, 0):
            nearest = found.take(np.searchsorted(found, places) + side, mode="clip")
            near |= (np.abs(nearest - places) <= reach_steps) & (self._rule[nearest] == self._rule)
        return near

    def _broken(self, solution: Solution) -> Flags:
        return np.minimum(solution.values[self.first], solution.values[self.second]) > BOTH_ABOVE

    def _repair(self, program: Program, solution: Solution, solver: Solver, deadline: float) -> Solution:
        """Keep the larger side of each pair that is in use, forbid the other, and solve again without binaries."""
        while self._broken(solution).any():
            first, second = solution.values[self.first], solution.values[self.second]
            in_use = np.maximum(first, second) > BOTH_ABOVE
            program = program.with_zeros(np.where(first >= second, self.second, self.first)[in_use])
            solution = solve_by(solver, program, deadline)
        return replace(solution, proven=False)


def solve_by(solver: Solver, program: Program, deadline: float) -> Solution:
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        raise SolverError("it ran out of time")
    return solver.solve(program, seconds)
