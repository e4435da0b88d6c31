"""HiGHS, in this process, given the program's matrices directly."""

import threading
from concurrent.futures import Future

import highspy
import numpy as np

from mgcontroller.dispatch.solvers.base import POLITE_SHARE, RELATIVE_GAP, InfeasibleError, Solution, SolverError
from mgcontroller.modelling.program import Program

_STATUS = highspy.HighsModelStatus
_BASES_KEPT = 8


class Highs:
    name = "highs"

    def __init__(self) -> None:
        self._overrunning: threading.Thread | None = None
        self._bases: dict[tuple[int, int], highspy.HighsBasis] = {}

    def solve(self, program: Program, seconds: float) -> Solution:
        """A thread cannot be killed, so one that overruns is left behind, and no other starts until it has ended."""
        if self._overrunning is not None and self._overrunning.is_alive():
            raise SolverError("it is still busy with a solve that overran")
        answer: Future[Solution] = Future()

        def work() -> None:
            try:
                answer.set_result(self._solve(program, seconds * POLITE_SHARE))
            except Exception as error:
                answer.set_exception(error)

        thread = threading.Thread(target=work, name="highs", daemon=True)
        thread.start()
        try:
            return answer.result(timeout=seconds)
        except TimeoutError:
            self._overrunning = thread
            raise SolverError("it overran its time") from None

    def _solve(self, program: Program, seconds: float) -> Solution:
        highs = highspy.Highs()
        options = {"output_flag": False, "threads": 1, "mip_rel_gap": RELATIVE_GAP, "mip_feasibility_tolerance": 1e-7}
        for option, value in (options | {"time_limit": max(seconds, 1e-3)}).items():
            highs.setOptionValue(option, value)
        _load(highs, program)
        shape, is_linear = (len(program.cost), len(program.equality)), not program.integer.any()
        if is_linear and shape in self._bases:
            highs.setBasis(self._bases[shape])
        highs.run()
        status = highs.getModelStatus()
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            raise InfeasibleError("it found the problem infeasible")
        has_plan = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        if status != _STATUS.kOptimal and not (status == _STATUS.kTimeLimit and has_plan):
            raise SolverError(f'it ended with "{highs.modelStatusToString(status)}"')
        solution = highs.getSolution()
        if is_linear:
            # One cycle's program is much like the last one's, so the last basis is a good start.
            self._bases = dict([*self._bases.items()][-_BASES_KEPT:]) | {shape: highs.getBasis()}
        if program.integer.any():
            solution = _with_integers_held(highs, program, solution)
        duals = np.array(solution.row_dual) if solution.dual_valid else np.full(len(program.equality), np.nan)
        return Solution(np.array(solution.col_value), duals, proven=status == _STATUS.kOptimal)


def _load(highs: highspy.Highs, program: Program) -> None:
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
        np.where(program.equality, program.right_hand_side, -np.inf),
        program.right_hand_side,
        program.row_starts.astype(np.int32),
        program.columns.astype(np.int32),
        program.coefficients,
        program.integer.astype(np.int32),
    )


def _with_integers_held(highs: highspy.Highs, program: Program, found: highspy.HighsSolution) -> highspy.HighsSolution:
    """Solve once more as an LP, since only an LP has marginal prices."""
    columns = np.flatnonzero(program.integer).astype(np.int32)
    held = np.array(found.col_value)[columns].round()
    highs.changeColsIntegrality(len(columns), columns, np.zeros(len(columns), dtype=np.uint8))
    highs.changeColsBounds(len(columns), columns, held, held)
    highs.setOptionValue("time_limit", np.inf)
    highs.run()
    return highs.getSolution() if highs.getModelStatus() == _STATUS.kOptimal else found
