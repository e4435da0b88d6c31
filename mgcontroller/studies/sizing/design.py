"""The sizes to choose, and the assets that follow from a choice."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgcontroller.assets.base import Asset
from mgcontroller.assets.network import Network
from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.problem import Problem
from mgcontroller.config.sizing import Quote, SizingSettings
from mgcontroller.modelling.program import UNLIMITED_KW

Design = dict[str, float]
"""How much is built, by the name of each choice."""

# Where the user sets no `max`: multiples of the network's own power, in kW or kWh.
_GENEROUS = {"available_kw": 50.0, "capacity_kwh": 500.0}
_GENEROUS_POWER = 20.0
_DERIVED = ("available_kw", "power_kw")


@dataclass(frozen=True)
class Choice:
    """One size. `existing` and `most` are in its own unit, which is `scale` kW or kWh."""

    address: str
    key: str
    quote: Quote
    existing: float
    most: float
    scale: float
    # The smallest size at which it is of any use.
    least_useful: float = 0.0

    @property
    def name(self) -> str:
        return f"{self.address}/power" if self.key == "power_kw" else self.address

    @property
    def unit(self) -> str:
        return {"available_kw": "x available_kw", "capacity_kwh": "kWh"}.get(self.key, "kW")


def configured_size(asset: Asset, key: str) -> float:
    """A renewable's size multiplies its `available_kw`."""
    return {"available_kw": 1.0, "power_kw": asset.rated_kw or 0.0}[key] if key in _DERIVED else getattr(asset, key)


def list_choices(settings: SizingSettings, problem: Problem) -> list[Choice]:
    network_kw, choices = _network_power_kw(problem), []
    for address, quotes in settings.assets.items():
        asset = problem.network.assets[address]
        for key, quote in ((asset.sized_setting or "", quotes), ("power_kw", quotes.power)):
            if quote is None:
                continue
            scale = 1.0
            if key == "available_kw":
                scale = float(np.abs(problem.conditions[address].inputs[key]).max()) or 1.0
            least = own.terms.least_kw if (own := problem.offers.generators.get(address)) else 0.0
            generous = quote.least + _GENEROUS.get(key, _GENEROUS_POWER) * network_kw / scale
            most = generous if quote.most is None else quote.most
            choices.append(Choice(address, key, quote, configured_size(asset, key) * quotes.add, most, scale, least))
    return choices


def _network_power_kw(problem: Problem) -> float:
    """Sum the highest of every load, renewable, generator and grid limit."""
    total_kw = 0.0
    for offer in problem.offers.power.values():
        sizes_kw = np.abs([block.size_kw for block in offer.blocks] if offer.block(Rank.IMPORT) else offer.size_kw())
        total_kw += float(sizes_kw[sizes_kw < UNLIMITED_KW].max(initial=0.0))
    return total_kw or 1.0


def design_settings(network: Network, choices: list[Choice], design: Design) -> dict[str, dict[str, Any]]:
    """Return the settings that the design changes, by address."""
    settings: dict[str, dict[str, Any]] = {}
    for choice in choices:
        size = choice.existing + design[choice.name]
        settings.setdefault(choice.address, {}).update(network.assets[choice.address].at_size(choice.key, size))
    return settings


def with_settings(network: Network, settings: Mapping[str, Mapping[str, Any]]) -> Network:
    return Network(asset.changed(**settings.get(asset.address, {})) for asset in network)
