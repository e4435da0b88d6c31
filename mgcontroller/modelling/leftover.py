"""What energy left in a store at the horizon is worth."""

import numpy as np

from mgcontroller.modelling.scope import Scope
from mgcontroller.timeline import Floats

# Just under the break-even price, so that a present use beats an equally good later one.
IMPATIENCE = 0.998
# Energy with no known use is still worth this share of a price, so that a full store is preferred to curtailment.
TOKEN_SHARE = 1e-3


def leftover_prices(
    scope: Scope,
    site: str,
    charge_efficiency: float,
    discharge_efficiency: float,
    wear_cost: float,
    insurance_prices: Floats | None = None,
    chances_of_use: Floats | None = None,
) -> Floats:
    """Return the worth of a stored kWh in each equal layer of the store, from the bottom up.

    Prices after the horizon are taken to be like those inside it. A kWh that will be used is worth the lesser of what
    it saves at a usual step and what it costs to replace at a cheap one. There is one layer, but for old runs' hedges.
    """
    # A site without a grid can draw on its neighbours, so its own generator's price would overstate the worth.
    buses = [scope.buses[site]] if scope.buses[site].import_kw is not None else list(scope.buses.values())
    supply_prices = [prices for bus in buses for prices in bus.supply_prices]
    if not supply_prices:
        return np.array([TOKEN_SHARE])
    supply_price = np.sort(np.min(supply_prices, axis=0))
    sale_price = np.sort(np.max([prices for bus in buses for prices in bus.sale_prices] or [np.zeros(1)], axis=0))
    has_load = any(np.any(other.firm_draw_kw) for bus in scope.buses.values() for other in bus.injections.values())
    if has_load or not sale_price.any():
        use_price = _quantile(supply_price, 0.4) * IMPATIENCE
    else:
        # Just over a good price, so that there is no sell-off at an ordinary one.
        use_price = _quantile(sale_price, 0.75) / IMPATIENCE
    saving = (use_price - wear_cost) * discharge_efficiency
    replacement = _quantile(supply_price, 0.125) / charge_efficiency * IMPATIENCE
    worth = min(saving, replacement) + (np.zeros(1) if insurance_prices is None else insurance_prices)
    if chances_of_use is not None:
        if_replaced = np.minimum(max(_quantile(sale_price, 0.4), 0.0) / charge_efficiency, worth)
        worth = if_replaced + (worth - if_replaced) * np.maximum(chances_of_use, 0.02)
    return np.maximum(worth, TOKEN_SHARE * np.abs(supply_price).mean())


def _quantile(ordered: Floats, share: float) -> float:
    return float(ordered[int(len(ordered) * share)])
