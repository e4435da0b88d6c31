"""Why an asset cannot be used in a step, in a few words."""

from collections.abc import Mapping

from mgcontroller.assets.base import Asset, Role
from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.problem import Problem

DOWN, OUT, QUIET, AWAITS_OUTAGE = "down", "out of service", "off for quiet hours", "kept for outages"
FAILED = "out with a fault"

Standstills = Mapping[str, str]
"""The cause by address, for the assets that have one."""


def standstill(asset: Asset, conditions: Conditions, step: int = 0) -> str:
    """Return one of the causes above, or nothing if it is in service."""
    if conditions.in_service(1.0)[step]:
        return ""
    if asset.role is Role.GRID:
        return DOWN
    if "failed" in conditions.inputs:
        return FAILED
    if conditions.input_or("out", 0.0)[step] > 0:
        return OUT
    return QUIET if conditions.input_or("available", 1.0)[step] <= 0 else AWAITS_OUTAGE


def standstills(problem: Problem) -> Standstills:
    """Return those of the first step."""
    return {
        one.address: cause for one in problem.network if (cause := standstill(one, problem.conditions[one.address]))
    }
