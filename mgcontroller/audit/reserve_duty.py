"""What each source does for its site's spinning reserve in a plan's first step."""

from collections.abc import Iterator

import numpy as np

from mgcontroller.assets.ancillaries.spare_power import SparePower, links_of
from mgcontroller.assets.offers.blocks import Block, Rank
from mgcontroller.assets.offers.power import ROUNDING_SHARE
from mgcontroller.audit.situation import Situation
from mgcontroller.plant.merit_order import clear
from mgcontroller.timeline import Floats


class ReserveDuty:
    """For the site of an asset, which must have a reserve."""

    def __init__(self, at: Situation) -> None:
        self._at, self._site = at, at.asset.site
        group = at.problem.among(at.group)
        self._step = group.window(0, 1, group.states)
        self._planned = {one.address: at.schedule_of(one).window(0, 1) for one in at.group}
        self._powers_kw = {key: one.power_kw for key, one in self._planned.items()}
        self._on = {key: self._planned[key].on.round() for key in self._step.offers.generators}
        self._short_kw = self._spare(self._powers_kw, self._on).short_kw[0]

    def spare_kw(self, address: str) -> tuple[float, float]:
        """Return what a source has spare, and by how much more the reserve would be short without that."""
        spare = self._spare(self._powers_kw, self._on)
        own_kw, spare.ready_kw[address] = spare.ready_kw[address] - spare.given_kw[address], spare.given_kw[address]
        return float(own_kw[0]), float(spare.short_kw[0] - self._short_kw)

    def costs_per_h(self) -> dict[str, float]:
        """Return what each generator that runs only for reserve costs. Of three that share the work of two, any could
        be called the extra one, so they are taken off one at a time, the dearest first."""
        powers_kw, on, found, offers = self._powers_kw, self._on, {}, self._step.offers.generators
        candidates = [
            key
            for key in reversed(self._spare(powers_kw, on).given_kw)
            if key in offers and on[key][0] and not (offers[key].terms.must_run or offers[key].terms.cannot_stop)
            if (moved := self._without(key, powers_kw, on)) and self._is_shorter(moved[1], on | {key: 0 * on[key]})
        ]
        while trials := {key: moved for key in candidates if (moved := self._without(key, powers_kw, on))}:
            key = max(trials, key=lambda key: (round(trials[key][0], 6), -powers_kw[key][0]))
            (found[key], powers_kw), on = trials[key], on | {key: 0 * on[key]}
            candidates.remove(key)
        return found

    def _spare(self, powers_kw: dict[str, Floats], on: dict[str, Floats]) -> SparePower:
        return SparePower(self._step, self._site, powers_kw, on)

    def _is_shorter(self, powers_kw: dict[str, Floats], on: dict[str, Floats]) -> bool:
        return bool(self._spare(powers_kw, on).short_kw[0] > self._short_kw + self._at.tolerance_kw)

    def _without(
        self, address: str, powers_kw: dict[str, Floats], on: dict[str, Floats]
    ) -> tuple[float, dict[str, Floats]] | None:
        """Return what stopping it saves an hour, and the powers then; None if the others cannot carry its output, or
        only for more."""
        offers, output_kw = self._step.offers, powers_kw[address]
        unknown = np.array([offers.generators[address].price(Rank.PRICED)[0]])
        rooms = [(key, one) for key, one in self._rooms(powers_kw, on, unknown) if key != address]
        done = clear([*(one for _, one in rooms), Block(Rank.LOAD, 0 * output_kw)], [], output_kw)
        if done.unbalanced_kw[0] > self._at.tolerance_kw + ROUNDING_SHARE * output_kw[0]:
            return None
        moved_kw, saving = powers_kw | {address: 0 * output_kw}, np.zeros(1)
        for (key, block), more_kw in zip(rooms, done.blocks_kw, strict=False):
            if link := offers.transfers.get(key):
                sign = 1 if self._step.network.assets[key].sites[1] == self._site else -1
                moved_kw[key] = moved_kw[key] + sign * more_kw / link.arriving_share
            else:
                moved_kw[key] = moved_kw[key] + more_kw
            if key not in offers.generators and block.price is not None:
                saving -= more_kw * block.price
        for key, offer in offers.generators.items():
            saving += offer.cost_per_h(powers_kw[key], on[key])
            saving -= offer.cost_per_h(moved_kw[key], on[key] * (key != address))
        return (float(saving[0]), moved_kw) if saving[0] > -1e-6 else None

    def _rooms(
        self, powers_kw: dict[str, Floats], on: dict[str, Floats], unknown: Floats
    ) -> Iterator[tuple[str, Block]]:
        """Yield what each source could add, and its price: `unknown` where the plan has none."""
        spare, offers = self._spare(powers_kw, on), self._step.offers
        far_ends = {link: far for link, far, _ in links_of(self._step, self._site)}
        for key, ready_kw in spare.ready_kw.items():
            given_kw, price = spare.given_kw[key], unknown
            if generator := offers.generators.get(key):
                start_kw, highest_kw = 0 * given_kw, np.minimum(ready_kw, generator.range_kw[1])
                for block in (generator.blocks[0], *generator.convex_blocks()):
                    room_kw = np.minimum(start_kw + block.size_kw, highest_kw) - np.maximum(start_kw, given_kw)
                    yield key, Block(Rank.PRICED, room_kw.clip(0), block.price)
                    start_kw = start_kw + block.size_kw
                continue
            if storage := offers.storage.get(key):
                # Its energy must last through the step, and not be needed against a shortage.
                ready_kw = given_kw if self._at.plan_sheds else np.minimum(ready_kw, storage.range_kw[1])
                wear = self._step.conditions[key].input_or("wear_cost", 0.0)
                price = self._planned[key].energy_value / storage.discharge_efficiency + wear
            elif link := offers.transfers.get(key):
                price = (self._at.site_prices(far_ends[key])[:1] + link.fee) / link.arriving_share
            else:
                exported_kw = (-given_kw).clip(0)
                yield key, Block(Rank.PRICED, exported_kw, offers.power[key].price(Rank.EXPORT))
                given_kw, price = given_kw + exported_kw, offers.power[key].price(Rank.IMPORT)
            yield key, Block(Rank.PRICED, (ready_kw - given_kw).clip(0), np.where(np.isnan(price), unknown, price))
        for key, offer in offers.having(Rank.RENEWABLE).items():
            if self._step.network.assets[key].site == self._site:
                yield key, Block(Rank.RENEWABLE, (offer.size_kw(Rank.RENEWABLE) - powers_kw[key].clip(0)).clip(0))
