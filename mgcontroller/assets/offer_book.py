"""The offers of some assets, sorted by what they are."""

from collections.abc import Mapping

import numpy as np

from mgcontroller.assets.base import Asset, Offer
from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.network import Network
from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.offers.power import PowerOffer, TransferOffer
from mgcontroller.assets.offers.storage import StorageOffer
from mgcontroller.timeline import Floats


class Offers:
    """Each table is by address. `generators` are among `power`."""

    def __init__(self, network: Network, conditions: Mapping[str, Conditions]) -> None:
        self.all = {key: asset.offer(conditions[key]) for key, asset in network.assets.items()}
        self.power = {key: one for key, one in self.all.items() if isinstance(one, PowerOffer)}
        self.storage = {key: one for key, one in self.all.items() if isinstance(one, StorageOffer)}
        self.transfers = {key: one for key, one in self.all.items() if isinstance(one, TransferOffer)}
        self.generators = {key: one for key, one in self.power.items() if one.commitment}
        # By site.
        self.reserves = {network.assets[key].site: one.reserve for key, one in self.power.items() if one.reserve}
        self.tanks = {network.assets[key].site: one.fuel for key, one in self.power.items() if one.fuel}

    def __getitem__(self, asset: Asset) -> Offer:
        return self.all[asset.address]

    @property
    def unpriced_loads(self) -> list[str]:
        """Those that are shed only when they cannot be served."""
        return [key for key, one in self.power.items() if (load := one.block(Rank.LOAD)) and load.price is None]

    @property
    def supply_prices(self) -> list[Floats]:
        """What a kWh costs from each grid and generator."""
        return [one.price(rank) for rank in (Rank.IMPORT, Rank.PRICED) for one in self.having(rank).values()]

    def having(self, *ranks: Rank) -> dict[str, PowerOffer]:
        return {key: one for key, one in self.power.items() if any(block.rank in ranks for block in one.blocks)}

    def size_kw(self, *ranks: Rank) -> Floats:
        """Return how much all blocks of these ranks give or take together."""
        return sum((one.size_kw(*ranks) for one in self.power.values()), np.zeros(1))
