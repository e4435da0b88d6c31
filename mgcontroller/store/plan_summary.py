"""The little of a plan that `status` shows, kept apart so that a fleet's whole plan need not be read."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from mgcontroller.dispatch.plan import Plan


def summarise(plan: "Plan") -> dict[str, Any]:
    """`changes` has the step and the power of each asset's first change by over a hundredth of its largest power."""
    changes = {}
    for address, schedule in plan.assets.items():
        powers_kw = schedule["power_kw"].round(9) + 0.0
        least_kw = max(0.01 * np.abs(powers_kw).max(), 1e-6)
        if index := int((np.abs(powers_kw - powers_kw[0]) > least_kw).argmax()):
            changes[address] = index, float(powers_kw[index])
    return {"rungs": [rung for rung in plan.rungs if rung.rung != "optimum"], "changes": changes}
