"""What energy left in a store at the horizon is worth."""

import numpy as np

from mgcontroller.modelling.scope import Scope

# Just under the break-even price, so that a present use beats an equally good later one.
IMPATIENCE = 0.998
# An island without prices still prefers a full store to curtailment.
TOKEN_PRICE = 1e-3


def leftover_price(
    scope: Scope, site: str, charge_efficiency: float, discharge_efficiency: float, wear_cost: float
) -> float:
    """Return the worth of a stored kWh, taking the time after the horizon to be like the time inside it.

    It is the lesser of what the kWh saves at a dear hour and what it costs to replace at a cheap one.
    """
    buses = [scope.buses[site]] if scope.buses[site].supply_prices else list(scope.buses.values())
    supply_prices = [prices for bus in buses for prices in bus.supply_prices]
    if not supply_prices:
        return TOKEN_PRICE
    supply_price = np.sort(np.min(supply_prices, axis=0))
    has_load = any(np.any(other.firm_draw_kw) for bus in scope.buses.values() for other in bus.injections.values())
    sale_prices = [prices for bus in buses for prices in bus.sale_prices]
    if has_load or not sale_prices:
        use_price = supply_price * IMPATIENCE
    else:
        # Just over, so that there is no sell-off at an ordinary price.
        use_price = np.sort(np.max(sale_prices, axis=0)) / IMPATIENCE
    saving = (use_price[len(use_price) * 3 // 4] - wear_cost) * discharge_efficiency
    replacement = supply_price[len(supply_price) // 8] / charge_efficiency * IMPATIENCE
    return float(max(min(saving, replacement), TOKEN_PRICE * np.abs(supply_price).mean()))
