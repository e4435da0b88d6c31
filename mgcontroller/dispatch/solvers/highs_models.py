"""What runs in the process of HiGHS, which is given the program's matrices directly."""

import highspy
import numpy as np

from mgcontroller.dispatch.solvers.base import (
    FEW_INTEGERS,
    Effort,
    InfeasibleError,
    Solution,
    SolverError,
)
from mgcontroller.modelling.program import Program
from mgcontroller.timeline import Floats

_STATUS = highspy.HighsModelStatus
_OPTIONS = {"output_flag": False, "threads": 1, "mip_feasibility_tolerance": 1e-7}
_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
# A plan with shortages takes a few differently shaped programs, and a fleet has a few kinds of site.
_MODELS_KEPT = 8
_MATRIX = ("row_starts", "columns", "coefficients", "equality")
# From this size, solving the sites apart first halves the time of a cold start.
_LARGE_COLUMNS = 10_000
# From this size, working out exact edge weights for a given basis takes longer than the solve.
_LARGE_ROWS = 50_000
_DEVEX = 1


class Models:
    """One cycle's linear program is the last one's with other numbers, so the built model and its basis are kept."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._kept: dict[tuple[int, ...], tuple[highspy.Highs, Program]] = {}

    def solve(self, program: Program, seconds: float, effort: Effort) -> Solution:
        integer_count = int(program.integer.sum())
        shape = len(program.cost), len(program.equality), len(program.columns)
        is_cold = not any(_continues(program, kept) for _, kept in self._kept.values())
        highs = _built(program) if integer_count else self._renumbered(shape, program)
        # Its clock runs on from one solve to the next.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 1e-3))
        if not integer_count and len(program.cost) > _LARGE_COLUMNS and is_cold and len(program.couplings):
            _solve_sites_apart(highs, program)
        if integer_count:
            _set_effort(highs, effort, integer_count)
        highs.run()
        status = highs.getModelStatus()
        if not integer_count and status in (_STATUS.kOptimal, _STATUS.kInfeasible):
            self._kept = dict([*self._kept.items()][1 - _MODELS_KEPT :]) | {shape: (highs, program)}
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            raise InfeasibleError("it found the problem infeasible")
        if status != _STATUS.kOptimal and not (
            integer_count
            and status in (_STATUS.kTimeLimit, _STATUS.kSolutionLimit)
            and highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        ):
            raise SolverError(f'it ended with "{highs.modelStatusToString(status)}"')
        solution, excess = highs.getSolution(), 0.0
        if integer_count:
            excess = max(highs.getInfo().objective_function_value - highs.getInfo().mip_dual_bound, 0.0)
            solution = _with_integers_held(highs, program, solution) if effort.start is None else solution
        duals = np.array(solution.row_dual) if solution.dual_valid else np.full(len(program.equality), np.nan)
        return Solution(np.array(solution.col_value), duals, status == _STATUS.kOptimal, excess)

    def _renumbered(self, shape: tuple[int, ...], program: Program) -> highspy.Highs:
        """Take the kept model of this shape out of the store, so that a failed solve does not leave it there."""
        if shape not in self._kept:
            return self._extended(program)
        highs, last = self._kept.pop(shape)
        if not all(np.array_equal(getattr(program, key), getattr(last, key)) for key in _MATRIX):
            basis, highs = highs.getBasis(), _built(program)
            highs.setBasis(basis)
            return highs
        columns = np.flatnonzero(program.cost != last.cost).astype(np.int32)
        highs.changeColsCost(len(columns), columns, program.cost[columns])
        columns = np.flatnonzero((program.lower != last.lower) | (program.upper != last.upper)).astype(np.int32)
        highs.changeColsBounds(len(columns), columns, program.lower[columns], program.upper[columns])
        rows = np.flatnonzero(program.right_hand_side != last.right_hand_side).astype(np.int32)
        highs.changeRowsBounds(len(rows), rows, _row_floors(program)[rows], program.right_hand_side[rows])
        return highs

    def _extended(self, program: Program) -> highspy.Highs:
        """A kept program with rows added starts from its basis."""
        highs = _built(program)
        for kept, shorter in reversed(self._kept.values()):
            if _continues(program, shorter) and (basis := kept.getBasis()).valid:
                added = len(program.equality) - len(shorter.equality)
                basis.row_status = [*basis.row_status, *[highspy.HighsBasisStatus.kBasic] * added]
                highs.setBasis(basis)
                break
        return highs


def _continues(program: Program, shorter: Program) -> bool:
    count = len(shorter.columns)
    return len(program.cost) == len(shorter.cost) and np.array_equal(program.columns[:count], shorter.columns)


def _set_effort(highs: highspy.Highs, effort: Effort, integer_count: int) -> None:
    for heuristic in _HEURISTICS if integer_count <= FEW_INTEGERS else ():
        highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
    highs.setOptionValue("mip_rel_gap", effort.gap)
    highs.setOptionValue("mip_abs_gap", max(effort.excess, 1e-6))
    if effort.nodes:
        highs.setOptionValue("mip_max_nodes", effort.nodes)
    if effort.start is not None:
        highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
        highs.setSolution(len(effort.start), np.arange(len(effort.start), dtype=np.int32), effort.start)


def _row_floors(program: Program) -> Floats:
    return np.where(program.equality, program.right_hand_side, -np.inf)


def _built(program: Program) -> highspy.Highs:
    highs = highspy.Highs()
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    if len(program.equality) > _LARGE_ROWS:
        highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
    highs.passModel(
        len(program.cost),
        len(program.right_hand_side),
        len(program.coefficients),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        program.cost,
        program.lower,
        program.upper,
        _row_floors(program),
        program.right_hand_side,
        program.row_starts.astype(np.int32),
        program.columns.astype(np.int32),
        program.coefficients,
        program.integer.astype(np.int32),
    )
    return highs


def _solve_sites_apart(highs: highspy.Highs, program: Program) -> None:
    """Leave the model as it was, with the basis of its optimum without links."""
    columns = program.couplings.astype(np.int32)
    if len(columns):
        highs.changeColsBounds(len(columns), columns, program.lower[columns], program.lower[columns])
        highs.run()
        highs.changeColsBounds(len(columns), columns, program.lower[columns], program.upper[columns])


def _with_integers_held(highs: highspy.Highs, program: Program, found: highspy.HighsSolution) -> highspy.HighsSolution:
    """Solve once more as an LP, since only an LP has marginal prices."""
    columns = np.flatnonzero(program.integer).astype(np.int32)
    held = np.array(found.col_value)[columns].round()
    highs.changeColsIntegrality(len(columns), columns, np.zeros(len(columns), dtype=np.uint8))
    highs.changeColsBounds(len(columns), columns, held, held)
    highs.setOptionValue("time_limit", np.inf)
    highs.run()
    return highs.getSolution() if highs.getModelStatus() == _STATUS.kOptimal else found


MODELS = Models()
