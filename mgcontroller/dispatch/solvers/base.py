"""What a solver is given and what it answers."""

from dataclasses import dataclass
from typing import Protocol

from mgcontroller.errors import ControllerError
from mgcontroller.modelling.program import Program
from mgcontroller.timeline import Floats

# A solution this close to the best bound counts as optimal; any closer and the search would be about tie-breaks.
RELATIVE_GAP = 1e-5
# The solver is asked to stop at this share of the time that it has, so that it can hand over its best plan.
POLITE_SHARE = 0.7
# With no more integers than this, cuts and branching finish before a solver's heuristics would.
FEW_INTEGERS = 64


class SolverError(ControllerError):
    """The solver gave no usable answer."""


class InfeasibleError(SolverError):
    pass


@dataclass(frozen=True)
class Solution:
    """`duals` is the rise in cost per unit of each right-hand side, with integers held at their values."""

    values: Floats
    duals: Floats
    proven: bool
    # The most by which its cost can be above the optimum; infinite where nothing is known.
    excess: float = 0.0
    # The search ended because the solution is good enough, and not for want of time.
    is_settled: bool = True


@dataclass(frozen=True)
class Effort:
    """How far to branch: from a `start` that is feasible, for so many `nodes`, or until nothing can be cheaper by
    more than `excess`, or by more than the share `gap`. A solution that gets there counts as proven."""

    start: Floats | None = None
    nodes: int | None = None
    excess: float = 0.0
    gap: float = RELATIVE_GAP


class Solver(Protocol):
    name: str

    @property
    def remembers(self) -> bool:
        """The next solve may start from an earlier one's solution."""

    def solve(self, program: Program, seconds: float, effort: Effort) -> Solution:
        """Return within `seconds`, whatever the solver does. Raises SolverError."""

    def forget(self) -> None:
        """Let no earlier solve decide which of several equal solutions the next one gives."""
