"""The little of a plan that `status` shows, kept apart so that a fleet's whole plan need not be read."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mgcontroller.assets.base import Role
from mgcontroller.assets.standstill import standstill

if TYPE_CHECKING:
    from mgcontroller.dispatch.plan import Plan


def summarise(plan: "Plan") -> dict[str, Any]:
    """`changes` has the step and the power of each asset's first change by over a hundredth of its largest power.

    For a grid, going down or coming back is a change too. `standstills` has the cause, where one holds after it.
    """
    changes, causes = {}, {}
    for address, schedule in plan.schedules.items():
        asset, conditions = plan.problem.network.assets[address], plan.problem.conditions[address]
        powers_kw = schedule.power_kw.round(9) + 0.0
        least_kw = max(0.01 * np.abs(powers_kw).max(), 1e-6)
        is_up = conditions.in_service(float(asset.role is Role.GRID))
        if index := int(((np.abs(powers_kw - powers_kw[0]) > least_kw) | (is_up != is_up[0])).argmax()):
            changes[address] = index, float(powers_kw[index])
            if cause := standstill(asset, conditions, index):
                causes[address] = cause
    return {"rungs": [rung for rung in plan.rungs if rung.rung != "optimum"], "changes": changes, "standstills": causes}
