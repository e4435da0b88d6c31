"""The optimum of an exported file, according to programs that share no code with the export."""

import subprocess

import gboml
import highspy
import numpy as np
import pulp
from scipy.optimize import Bounds, LinearConstraint, milp


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-6)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def by_cbc(path):
    answer = path.with_name(f"{path.name}.solution")
    command = [pulp.PULP_CBC_CMD.pulp_cbc_path, path, "-ratioGap", "1e-6", "-solve", "-solution", answer]
    log = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
    assert "invalid" not in log.lower(), log
    status = answer.read_text().partition("\n")[0]
    assert status.startswith("Optimal"), log
    return float(status.split()[-1])


def by_gboml(path):
    """gboml remembers what it parsed by the file's name, so each file needs its own."""
    path = path.rename(path.with_name(f"{abs(hash(path.read_text()))}.gboml"))
    _, equal, equal_to, below, limits, costs, constants, constant, _, nodes = gboml.compile_gboml(str(path))
    kinds = np.full(costs.shape[1], "continuous")
    for _, variables in nodes:
        for first, _, kind, size in variables:
            kinds[first : first + size] = kind
    rows = [(equal, equal_to, equal_to), (below, -np.inf, limits)]
    result = milp(
        np.asarray(costs.sum(axis=0)).ravel(),
        constraints=[LinearConstraint(*each) for each in rows if each[0].shape[0]],
        integrality=kinds != "continuous",
        bounds=Bounds(np.where(kinds == "binary", 0, -np.inf), np.where(kinds == "binary", 1, np.inf)),
        options={"mip_rel_gap": 1e-6},
    )
    assert result.success, result.message
    return result.fun + constants.sum() + constant


READERS = {"lp": [by_highs, by_cbc], "mps": [by_highs, by_cbc], "gboml": [by_gboml]}


def optima(path):
    return [read(path) for read in READERS[path.suffix[1:]]]
