"""The `[sizing]` table."""

import math
from typing import Self

from pydantic import Field, model_validator

from mgcontroller.assets.network import Network
from mgcontroller.errors import InputError
from mgcontroller.settings.table import Flag, Fraction, NonNegative, Number, Positive, Settings


class Quote(Settings):
    """What one size costs, and its bounds."""

    capex: NonNegative = Field(description="The investment per unit built.")
    upkeep: NonNegative = Field(0.0, description="The cost per unit built and year.")
    least: NonNegative = Field(0.0, alias="min", description="The least to build.")
    most: NonNegative | None = Field(
        None, alias="max", description="The most to build. Absent: far more than the site's power suggests."
    )
    increment: Positive | None = Field(
        None, description="For `assess`: it is sold in multiples of this. Absent: round numbers."
    )
    fixed_cost: NonNegative = Field(0.0, description="For `assess`: paid once if any is built, as for installation.")
    life_years: int | None = Field(
        None, strict=True, ge=1, description="It is replaced at this age. Absent: it lasts just `years`."
    )
    replacement_share: NonNegative = Field(1.0, description="What that costs, as a share of `capex`.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.most is not None and self.least > self.most:
            raise ValueError(f"min ({self.least:g}) is above max ({self.most:g})")
        return self


class AssetQuote(Quote):
    add: Flag = Field(False, description="What is built is added to the configured size, and does not replace it.")
    power: Quote | None = Field(None, description="Sizes a battery's power too, in kW. Absent: it stays as configured.")
    ageing: Fraction = Field(0.0, description="For `assess`: the share of its saving that each year of age takes.")


class SizingSettings(Settings):
    years: Positive = Field(le=200, description="The lifetime; a year has 365 days.")
    discount_rate: Fraction = Field(0.0, description="A year's costs are discounted from that year's end.")
    price_growth: Number = Field(
        0.0, ge=-0.5, le=0.5, description="For `assess`: the yearly rise of energy prices and upkeep, as a fraction."
    )
    grid_co2_kg_per_kwh: NonNegative = Field(
        0.4, description="For `assess`: the CO2 of imports. Exports earn none back."
    )
    fuel_litres_per_kwh: NonNegative | None = Field(
        None,
        description="For `assess`: what generators without a `fuel_curve` burn, idling included. Absent: 0.25, and "
        "0.08 litres an hour for each kW of a running set's rating.",
    )
    fuel_co2_kg_per_litre: NonNegative = Field(2.7, description="For `assess`: the CO2 of fuel.")
    assets: dict[str, AssetQuote] = Field(
        default_factory=dict,
        description="By address. The unit is a kWh of a battery, a kW of a generator or link, and for a renewable "
        "its `available_kw` once.",
    )

    @property
    def present_years(self) -> float:
        """What a cost of 1 in each year is worth today."""
        rate = self.discount_rate
        return -math.expm1(-self.years * math.log1p(rate)) / rate if rate else self.years

    def check_assets(self, network: Network) -> None:
        for address, quote in self.assets.items():
            try:
                asset = network.find(address)
                if not asset.sized_setting:
                    raise InputError("only renewables, batteries, generators and links can be sized")
                if quote.power and asset.storage_kwh is None:
                    raise InputError("only a battery has a power to size")
            except InputError as error:
                raise InputError(f'sizing.assets."{address}": {error}') from None
