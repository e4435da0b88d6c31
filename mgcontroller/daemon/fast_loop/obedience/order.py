"""From an asset's command to the powers that count as obeying it."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from mgcontroller.assets.network import Network
from mgcontroller.assets.offers.commitment import Commitment
from mgcontroller.daemon.fast_loop.live_group import LiveGroup, scale_kw
from mgcontroller.daemon.fast_loop.obedience.order_watch import Band
from mgcontroller.daemon.fast_loop.orders import Orders
from mgcontroller.drivers.base import Command
from mgcontroller.drivers.modes import Abilities

# Equipment that is only switched on chooses its own power, so it need show just this share of its rating.
_SWITCHED_SHARE = 0.07


@dataclass(frozen=True)
class Order:
    """What an asset has been told at one pass, and what its group was like."""

    band: Band
    size_kw: float
    terms: Commitment | None = None
    is_switched: bool = False
    # It is a battery that was left to follow its own meter.
    is_own_loop: bool = False
    # The assets of its group, if that has no grid.
    island: Collection[str] = ()
    # Measurements show that load is being shed.
    is_short: bool = False
    # The state of charge that the plan began with, for storage whose own is not read.
    planned_soc: float | None = None

    @classmethod
    def of(cls, live: LiveGroup, orders: Orders, wanted: Command, standing: Command, abilities: Abilities) -> Self:
        """A command that stands for want of writes is no more to be missed than the one that is wanted."""
        asset = live.step.network.assets[wanted.asset]
        size_kw, told_kw, wanted_kw = scale_kw(asset, orders), standing.supply_kw, wanted.supply_kw
        if standing.intent:
            told_kw = standing.intent.power_kw(wanted_kw + (wanted.grid_kw or 0.0))
        lowest_kw, highest_kw = sorted((told_kw, wanted_kw))
        if standing.intent and live.seen_at is None:
            lowest_kw, highest_kw = standing.window_kw
        elif asset.net_load_input:
            lowest_kw, highest_kw = (-highest_kw, -highest_kw) if asset.draws else (-math.inf, highest_kw)
        elif abilities.is_switched and not standing.intent:
            least_kw = _SWITCHED_SHARE * size_kw
            lowest_kw = -math.inf if lowest_kw < 0 else min(lowest_kw, least_kw)
            highest_kw = math.inf if highest_kw > 0 else max(highest_kw, -least_kw)
        if lowest_kw > 0:
            lowest_kw = max(lowest_kw - live.surplus_kw, 0.0)
        storage = live.step.offers.storage.get(asset.address)
        planned_kwh = orders.conditions[asset.address].state.get("energy_kwh", 0.0)
        return cls(
            Band(lowest_kw, highest_kw),
            size_kw,
            generator.commitment if (generator := live.step.offers.generators.get(asset.address)) else None,
            abilities.is_switched,
            standing.intent is not None,
            live.step.network.assets.keys() if live.is_island else (),
            live.is_short,
            planned_kwh / storage.capacity_kwh if storage and storage.capacity_kwh else None,
        )

    @classmethod
    def to_run(cls, network: Network, orders: Orders, address: str) -> Self | None:
        """Return a plan's order to a generator that must then give power, whatever the load has done since."""
        asset, power_kw = network.assets[address], orders.setpoints[address].power_kw
        if (terms := orders.terms(asset)) and (terms.least_kw or asset.site in network.grids):
            return cls(Band(power_kw, math.inf), scale_kw(asset, orders), terms)
        return None
