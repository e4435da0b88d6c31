"""Check schedules against the physics, in plain arithmetic that shares nothing with the optimiser's equations."""

from collections.abc import Mapping
from itertools import islice

import numpy as np

from mgcontroller.assets.base import Surroundings
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import RULE_KEYS, Schedule
from mgcontroller.modelling.rings import find_rings

# Shares of the largest flow at the site and in its network, and a floor for a network at rest.
SITE_TOLERANCE = 1e-6
NETWORK_TOLERANCE = 1e-9
FLOOR_TOLERANCE_KW = 1e-7


def find_breaches(problem: Problem, schedules: Mapping[str, Schedule]) -> list[str]:
    """Return each broken physical limit in words; none for a safe plan."""
    timeline = problem.timeline
    for address, schedule in schedules.items():
        for key, values in schedule.to_dict().items():
            if key.endswith(("_kw", "_kwh")) and key not in (*RULE_KEYS, "keep_kwh") and not np.isfinite(values).all():
                return [f"{address} has a value of {key} that is not a number"]
    breaches, tolerances_kw = [], _tolerances_kw(problem, schedules)
    for site, tolerance_kw in tolerances_kw.items():
        neighbours = {asset: schedules[asset.address] for asset in problem.network.sites[site]}
        surplus_kw = sum(asset.injections(schedule)[site] for asset, schedule in neighbours.items())
        rules = [(site, "does not balance", np.abs(surplus_kw) > tolerance_kw)]
        around = Surroundings(neighbours, problem.conditions, tolerance_kw)
        for asset, schedule in neighbours.items():
            if asset.sites[0] == site:
                own_rules = asset.breaches(schedule, problem.conditions[asset.address], around)
                rules += [(asset.address, rule, steps) for rule, steps in own_rules]
        breaches += [f"{who} {rule} at {timeline.label(steps.argmax())}" for who, rule, steps in rules if steps.any()]
    links = problem.network.links
    flows_kw = np.array([schedules[link.address].power_kw for link in links])
    ends = [(link.sites[0], link.sites[1]) for link in links]
    for step, ring in islice(find_rings(ends, flows_kw, max(tolerances_kw.values())), 1):
        breaches.append(
            f"power circulates round {', '.join(links[one].name for one, _ in ring)} at {timeline.label(step)}"
        )
    return breaches


def find_missed_goals(problem: Problem, schedules: Mapping[str, Schedule]) -> list[str]:
    by_site = _tolerances_kw(problem, schedules)
    return [
        warning
        for address, asset in problem.network.assets.items()
        for warning in asset.warnings(schedules[address], problem.conditions[address], by_site[asset.sites[0]])
    ]


def _tolerances_kw(problem: Problem, schedules: Mapping[str, Schedule]) -> dict[str, float]:
    largest_kw = {address: float(np.abs(schedule.power_kw).max()) for address, schedule in schedules.items()}
    floor_kw = FLOOR_TOLERANCE_KW + NETWORK_TOLERANCE * max(largest_kw.values())
    return {
        site: floor_kw + SITE_TOLERANCE * max(largest_kw[asset.address] for asset in assets)
        for site, assets in problem.network.sites.items()
    }
