"""What water values ask of a pool's storage in the first steps, as a cost of straying from it."""

from collections.abc import Mapping

import numpy as np

from mgcontroller.assets.outlook import PoolTarget
from mgcontroller.assets.problem import Problem
from mgcontroller.modelling.expression import Expression
from mgcontroller.modelling.scope import Scope

# What the best of several batteries would not have lost costs this share of the target's price. The plan alone would
# put a charge that it does not want into the most wasteful.
_WASTE_SHARE = 0.25


def formulate_pool_targets(problem: Problem, scopes: Mapping[str, Scope]) -> None:
    members: dict[int, list[Scope]] = {}
    for address, own in problem.conditions.items():
        if own.outlook.pool is not None:
            members.setdefault(own.outlook.pool, []).append(scopes[address])
    for pool in members.values():
        for scope in pool:
            if target := problem.conditions[scope.address].outlook.target:
                _formulate_target(problem, scope, pool, target)


def _formulate_target(problem: Problem, scope: Scope, pool: list[Scope], target: PoolTarget) -> None:
    steps, least_kw, most_kw = min(target.steps, problem.timeline.count), target.least_kw, target.most_kw

    def mean(key: str, members: list[Scope]) -> Expression:
        return (
            sum((one.reports[key][step : step + 1] for one in members for step in range(steps)), Expression(1, []))
            / steps
        )

    def reach_kw(members: list[Scope]) -> float:
        injections = (one.buses[problem.network.assets[one.address].site].injections[one.address] for one in members)
        return sum(float(np.max(one.supply_kw) + np.max(one.draw_kw)) for one in injections)

    stores = [one for one in pool if one.address in problem.offers.storage]
    power_kw, curtailed_kw = (
        mean("power_kw", stores),
        mean("curtailed_kw", [one for one in pool if "curtailed_kw" in one.reports]),
    )
    furthest_kw = reach_kw(pool) + abs(least_kw) + abs(most_kw)
    under, over = (scope.variable(name, furthest_kw, size=1) for name in ("under_target_kw", "over_target_kw"))
    if len(stores) == len(pool):
        scope.equal("target", power_kw + under - over, most_kw)
    else:
        scope.at_least("target_to_spend", power_kw - curtailed_kw + under, least_kw)
        scope.at_most("target_to_keep", power_kw - over, most_kw)
    price, hours = target.price, steps * problem.timeline.step_hours
    scope.model.costs.append((under + over) * (price * hours))
    scope.model.last_resorts += [under, over]
    offers = [problem.offers.storage[one.address] for one in stores]
    stored = (own.reports["energy_kwh"] * one.discharge_efficiency for one, own in zip(offers, stores, strict=True))
    stored_kwh = sum(stored, Expression(problem.timeline.count, []))
    if len(round_trips := {one.round_trip for one in offers}) > 1:
        before = (float(one.energy_kwh) * one.discharge_efficiency for one in offers)
        best_kwh = power_kw * (-hours * max(round_trips)) + sum(before)
        scope.model.costs.append((best_kwh - stored_kwh[steps - 1 : steps]) * (_WASTE_SHARE * price))
    if target.later_kwh is not None and len(later_kwh := target.later_kwh[steps:]):
        short = scope.variable("later_shortfall_kwh", later_kwh, size=len(later_kwh))
        scope.at_least("later", stored_kwh[steps:] + short, later_kwh)
        scope.model.costs.append(short * (target.later_price * problem.timeline.step_hours))
        scope.model.last_resorts.append(short)
