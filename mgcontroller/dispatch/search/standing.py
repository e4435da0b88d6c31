"""What a search aims for, and how far it has come: its best solution, and the bound below it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from mgcontroller.dispatch.search.guesses import count_reversals
from mgcontroller.dispatch.solvers.base import RELATIVE_GAP, Solution
from mgcontroller.modelling.model import Model
from mgcontroller.modelling.program import Program
from mgcontroller.timeline import Floats

FEW_BINARIES = 128


@dataclass(frozen=True)
class Tolerance:
    """`gap` is a share of a solution's `size`, by default its cost; `swept_gap` takes its place once a sweep has had
    the whole problem in view. Up to `few_binaries`, a proof is tried anyway. One that `is_hasty` sweeps more coarsely,
    and takes any sweep of generators as enough.

    Within the share `precision` of its cost, a solution is optimal.

    `rival` yields ever fuller guesses from a plan that the answer must not be worse than.
    """

    gap: float = 0.0
    swept_gap: float = 0.0
    few_binaries: int = FEW_BINARIES
    is_hasty: bool = False
    precision: float = RELATIVE_GAP
    branching_seconds: float = math.inf
    size: Callable[[Floats], float] | None = None
    rival: Callable[[], Iterable[Floats]] = tuple


class Standing:
    def __init__(self, model: Model, program: Program, tolerance: Tolerance) -> None:
        self._model, self._program, self._tolerance = model, program, tolerance
        self.best: Solution | None = None
        self.bound = -math.inf
        self._size: float | None = None

    def bound_by(self, relaxed: Solution) -> None:
        """Take the bound of a solution to a program that allows at least all that is lawful."""
        self.bound = max(self.bound, self.cost(relaxed) - relaxed.excess)

    def offer(self, solution: Solution) -> None:
        """Keep a lawful solution if it is cheaper, or costs the same and reverses batteries no more often."""
        if self.best:
            saving = self.cost(self.best) - self.cost(solution)
            more_reversals = count_reversals(self._model, solution.values) - count_reversals(
                self._model, self.best.values
            )
            is_equal = abs(saving) <= self._tolerance.precision * abs(self.cost(solution)) / 2
            if more_reversals > 0 if is_equal and more_reversals else saving < -1e-9 * abs(self.cost(solution)):
                return
        self.best, self._size = replace(solution, values=solution.values[: len(self._program.cost)]), None

    def is_within(self, gap: float) -> bool:
        if self.best is None:
            return False
        cost = self.cost(self.best)
        excess = cost - self.bound
        is_optimal = excess <= 2 * self._tolerance.precision * abs(cost) + 1e-6
        return is_optimal or (gap > 0 and excess <= gap * self.size_of_best())

    def is_clearly_better_than(self, other: Solution) -> bool:
        return bool(self.best and self.cost(other) - self.cost(self.best) > 1e-3 * abs(self.cost(self.best)))

    def size_of_best(self) -> float:
        assert self.best
        if self._size is None:
            self._size = self._tolerance.size(self.best.values) if self._tolerance.size else abs(self.cost(self.best))
        return self._size

    def cost(self, solution: Solution) -> float:
        return float(self._program.cost @ solution.values[: len(self._program.cost)])
