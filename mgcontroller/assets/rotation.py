"""Sharing the hours between equal generators."""

from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.problem import Problem

# For each hour that it is ahead of an equal one, a generator counts as dearer by this share of its cost at full load;
# but by no more than the second. Plans then change over once that outweighs a start. It is in no bill.
_SHARE_AN_HOUR, _MOST_SHARE = 1e-4, 0.02


def rotation_costs(problem: Problem) -> dict[str, float]:
    """Return, for each generator that has run longer than an equal one at its site, a cost for an hour on."""
    costs = {}
    for addresses in problem.network.equal_generators:
        hours = {key: problem.conditions[key].state.get("run_hours", 0.0) for key in addresses}
        for key in (key for key in addresses if hours[key] > min(hours.values())):
            offer, share = problem.offers.generators[key], _SHARE_AN_HOUR * (hours[key] - min(hours.values()))
            full_cost = offer.terms.running_cost + offer.size_kw().max() * abs(offer.price(Rank.PRICED).mean())
            costs[key] = min(share, _MOST_SHARE) * float(full_cost)
    return costs
