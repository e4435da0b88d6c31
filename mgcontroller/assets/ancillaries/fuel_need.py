"""The fuel that critical load will need between the end of some steps and the next delivery."""

import numpy as np

from mgcontroller.assets.ancillaries.spare_power import WEATHER
from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.offers.fuel import FuelCurve
from mgcontroller.assets.offers.power import PowerOffer
from mgcontroller.assets.problem import Problem

# Later days are taken to be like these steps, but with only this share of the sun and wind, and this much more fuel.
_WEATHER_SHARE, _MARGIN_FACTOR = 0.5, 1.1


def burners_at(problem: Problem, site: str) -> dict[str, tuple[PowerOffer, FuelCurve]]:
    generators = problem.offers.generators.items()
    return {
        key: (one, fuel)
        for key, one in generators
        if (fuel := one.terms.fuel) and problem.network.assets[key].site == site
    }


def kept_litres(problem: Problem, site: str) -> float:
    """Several tanks of one group each keep enough for their own generators' share."""
    later_hours = problem.offers.tanks[site].later_hours
    if not later_hours:
        return 0.0
    group = next(one for one in problem.groups() if site in one.network.sites)
    offers, ratings_kw = (
        group.offers,
        {key: group.network.assets[key].rated_kw or 0.0 for key in group.offers.generators},
    )
    own = {key: pair for key, pair in burners_at(group, site).items() if ratings_kw[key]}
    if not own:
        return 0.0
    net_kw = offers.size_kw(Rank.CRITICAL_LOAD) - _WEATHER_SHARE * offers.size_kw(*WEATHER)
    net_kw = (
        (net_kw - np.minimum(offers.size_kw(Rank.IMPORT), net_kw.clip(0)))
        * sum(ratings_kw[key] for key in own)
        / sum(ratings_kw.values())
    )
    rates = []
    for key, (offer, fuel) in own.items():
        # As many generators like this one as it takes, each at its minimum load at least.
        count = np.ceil(net_kw.clip(0) / ratings_kw[key])
        rates.append(count * fuel.litres_per_h(np.maximum(net_kw / np.maximum(count, 1), offer.terms.least_kw)))
    rate = float(np.min(rates, axis=0).mean())
    if round_trip := min((one.round_trip for one in offers.storage.values() if one.capacity_kwh), default=0.0):
        # Through storage, a generator need not run light.
        best = min(float(fuel.litres_per_h(ratings_kw[key])) / ratings_kw[key] for key, (_, fuel) in own.items())
        rate = min(rate, float(net_kw.clip(0).mean()) * best / round_trip)
    return _MARGIN_FACTOR * rate * later_hours
