"""One site as a textbook MILP in PuLP with CBC: a binary for the battery and one for the grid at every step."""

import time

import pandas as pd
import pulp

from benchmarks.speed import depot
from mgcontroller.dispatch.solvers.base import RELATIVE_GAP


def solve(window: pd.DataFrame, sites: int) -> tuple[float, float]:
    began = time.perf_counter()
    model = pulp.LpProblem("depot")

    def either(name: str, limit_kw: float) -> tuple[pulp.LpVariable, pulp.LpVariable]:
        inward, outward = model.add_variable(f"{name}_in", 0), model.add_variable(f"{name}_out", 0)
        is_inward = model.add_variable(f"{name}_is_in", cat=pulp.LpBinary)
        model.addConstraint(inward <= limit_kw * is_inward)
        model.addConstraint(outward <= limit_kw * (1 - is_inward))
        return inward, outward

    before = initial_kwh = depot.SOC * depot.CAPACITY_KWH
    costs = []
    for step, row in enumerate(window.itertuples()):
        bought, sold = either(f"grid{step}", depot.GRID_KW)
        charge, discharge = either(f"battery{step}", depot.BATTERY_KW)
        pv = model.add_variable(f"pv{step}", 0, row.pv0)
        energy = model.add_variable(f"energy{step}", 0, depot.CAPACITY_KWH)
        model += bought + pv + discharge == row.load0 + sold + charge
        model += energy == before + depot.STEP_HOURS * (depot.EFFICIENCY * charge - (1 / depot.EFFICIENCY) * discharge)
        costs.append(depot.STEP_HOURS * ((row.spot + depot.IMPORT_MARKUP) * bought - row.spot * sold))
        before = energy
    model += before >= initial_kwh
    model.setObjective(pulp.lpSum(costs))
    model.solve(pulp.PULP_CBC_CMD(msg=False, gapRel=RELATIVE_GAP))
    if model.sol_status != pulp.LpSolutionOptimal:
        raise SystemExit(f"it ended as {pulp.LpStatus[model.status]}")
    return time.perf_counter() - began, model.objective.value()


if __name__ == "__main__":
    depot.serve(lambda case: solve)
