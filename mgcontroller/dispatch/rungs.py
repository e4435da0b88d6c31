"""The fallback chain's rungs: how a plan was come by."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

FALLBACKS = {"last_plan": "the rest of the last good plan", "rules": "the rule-based fallback"}
_LESSER_PLANS = {"time_limit": "a plan not proven best", "other_solver": "the other solver"}


@dataclass(frozen=True)
class Rung:
    """How one group of linked sites got its plan, and why nothing higher in the chain served."""

    sites: list[str]
    rung: Literal["optimum", "near_optimum", "time_limit", "other_solver", "last_plan", "rules"]
    solver: str | None = None
    reason: str = ""
    # The rules are the configured policy, and not a sign of trouble.
    chosen: bool = False
    # Where the steps that a solver planned end.
    planned_until: str | None = None


def describe_rungs(rungs: Iterable[Mapping[str, Any]]) -> tuple[list[str], list[str]]:
    """Say where and why a plan is below the optimum: first the fallbacks, then what a solver still gave."""
    sites_by_cause: dict[tuple[str, str], list[str]] = {}
    for rung in rungs:
        if not rung["chosen"]:
            sites_by_cause.setdefault((rung["rung"], rung["reason"]), []).extend(rung["sites"])
    fallbacks, lesser_plans = (
        [
            f"the setpoints of {', '.join(sites)} came from {sources[rung]}: {reason}"
            for (rung, reason), sites in sites_by_cause.items()
            if rung in sources
        ]
        for sources in (FALLBACKS, _LESSER_PLANS)
    )
    return fallbacks, lesser_plans
