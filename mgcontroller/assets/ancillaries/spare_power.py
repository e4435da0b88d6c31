"""What a site's sources could give beyond what they do, in plain arithmetic. reserve_equations.py says the same."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np

from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.offers.power import ROUNDING_SHARE, ReserveTerms
from mgcontroller.assets.offers.storage import StorageOffer
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedule
from mgcontroller.timeline import Floats

WEATHER = (Rank.RENEWABLE, Rank.UNCURTAILABLE)


class SparePower:
    """`powers_kw` is needed of every source and link, and `on` of every generator. `is_warm` ignores warming up."""

    def __init__(
        self,
        problem: Problem,
        site: str,
        powers_kw: Mapping[str, Floats],
        on: Mapping[str, Floats],
        *,
        is_warm: bool = False,
    ) -> None:
        self._is_warm = is_warm
        self._problem, self._powers_kw, self._on = problem, powers_kw, on
        self._terms = problem.offers.reserves.get(site) or ReserveTerms(largest_unit=True)
        self._nothing, offers = np.zeros(problem.timeline.count), problem.offers
        # By source: what it delivers to the site, and what it could.
        self.given_kw, self.ready_kw = self._own_sources(site)
        for link, far, share in links_of(problem, site):
            offer, inward = (
                offers.transfers[link],
                powers_kw[link] * (1 if problem.network.assets[link].sites[0] == far else -1),
            )
            self.given_kw[link] = np.where(inward > 0, inward * offer.arriving_share, inward)
            far_given_kw, far_ready_kw = self._own_sources(far)
            far_spare_kw = sum((far_ready_kw[key] - far_given_kw[key] for key in far_given_kw), self._nothing)
            could_kw = self.given_kw[link] + far_spare_kw * share * offer.arriving_share
            self.ready_kw[link] = np.minimum(could_kw, offer.capacity_kw * offer.arriving_share)
        weather = (key for key in offers.having(*WEATHER) if problem.network.assets[key].site == site)
        self._weather_kw = sum((powers_kw[key] for key in weather), self._nothing)

    @classmethod
    def of(cls, problem: Problem, site: str, schedules: Mapping[str, Schedule]) -> Self:
        on = {key: schedules[key].on.round() for key in problem.offers.generators}
        return cls(problem, site, {key: one.power_kw for key, one in schedules.items()}, on)

    @cached_property
    def shares_kw(self) -> Floats:
        load_kw = sum(self.given_kw.values(), self._weather_kw)
        return self._terms.load_share * load_kw.clip(0) + self._terms.renewable_share * self._weather_kw.clip(0)

    @property
    def needed_kw(self) -> Floats:
        return np.max([self.shares_kw, *(self.given_kw[key] for key in self._losable)], axis=0)

    @property
    def short_kw(self) -> Floats:
        shorts_kw = [self.shares_kw - self._spare_kw(), *map(self.lost_kw, self._losable)]
        short_kw = np.max(shorts_kw, axis=0)
        return np.where(short_kw > ROUNDING_SHARE * (1 + sum(map(np.abs, self.given_kw.values()))), short_kw, 0.0)

    def lost_kw(self, address: str) -> Floats:
        """Return the load that would be dropped if this source were lost, before anything could be started."""
        return np.maximum(self.given_kw[address] - self._spare_kw(address), 0.0)

    @property
    def _losable(self) -> list[str]:
        return [key for key in self.given_kw if self._terms.largest_unit and key not in self._problem.offers.storage]

    def _spare_kw(self, without: str = "") -> Floats:
        return sum((self.ready_kw[key] - kw for key, kw in self.given_kw.items() if key != without), self._nothing)

    def _own_sources(self, site: str) -> tuple[dict[str, Floats], dict[str, Floats]]:
        offers, ready_kw = self._problem.offers, {}
        for key in (one.address for one in self._problem.network.sites[site]):
            if generator := offers.generators.get(key):
                warm = self._on[key] if self._is_warm else generator.terms.warm_shares(self._on[key])
                ready_kw[key] = generator.size_kw() * warm
            elif key in offers.storage:
                ready_kw[key] = self._firm_kw(offers.storage[key], self._powers_kw[key])
            elif key in offers.power and offers.power[key].block(Rank.IMPORT):
                ready_kw[key] = offers.power[key].size_kw(Rank.IMPORT)
        return {key: self._powers_kw[key] for key in ready_kw}, ready_kw

    def _firm_kw(self, offer: StorageOffer, power_kw: Floats) -> Floats:
        after_kwh = offer.levels_kwh(power_kw)
        least_kwh = np.minimum(after_kwh, np.append(offer.energy_kwh, after_kwh[:-1])) - offer.floor_kwh
        firm_kw = np.minimum(offer.discharge_kw, least_kwh * offer.discharge_efficiency / self._terms.hold_hours)
        if offer.inverter:
            passing_kw = sum(self._powers_kw[key] for key in offer.inverter.shared_with)
            firm_kw = np.minimum(firm_kw, offer.inverter.capacity_kw - passing_kw)
        return firm_kw.clip(0)


def links_of(problem: Problem, site: str) -> list[tuple[str, str, float]]:
    """Return each link with its far end, and its share of that site's spare power where several lead there."""
    links = [one for one in problem.network.sites[site] if one.address in problem.offers.transfers]
    ends = {one.address: next(end for end in one.sites if end != site) for one in links}
    return [(key, far, 1 / list(ends.values()).count(far)) for key, far in ends.items()]
