"""What a generator burns while its rating is a variable.

It is configured at its largest, and so is its fuel curve. A smaller set has that curve in proportion, so idling and the
bends follow the rating that is running: the size, or 0 while it is off.
"""

import numpy as np

from mgcontroller.assets.base import Asset
from mgcontroller.assets.offers.commitment import Commitment
from mgcontroller.modelling.piecewise import excess
from mgcontroller.modelling.scope import Scope


def scale_fuel(scope: Scope, asset: Asset, terms: Commitment) -> None:
    """Replace what it pays for the fuel of the largest set by that of the one which is built."""
    fuel, power, largest_kw = terms.fuel, scope.reports["power_kw"], asset.rated_kw
    if fuel is None or scope.litres_per_h is None or not np.any(terms.fuel_price) or not largest_kw:
        return
    size = scope.rated(asset.sized_setting or "", largest_kw)
    running = scope.variable("running_kw", largest_kw)
    scope.at_most("running_size", running, size)
    scope.at_least("running_output", running, power)
    if (on := scope.reports.get("on")) is not None:
        scope.at_most("running_off", running, on * largest_kw)
        scope.at_least("running_on", running, (on - 1.0) * largest_kw + size)
        if scope.buses[asset.site].counts_running and scope.ready_kw is not None:
            scope.at_least("running_ready", running, scope.ready_kw)
    litres = power * fuel.slopes[0] + running * (fuel.idle / largest_kw)
    for number, (bend_kw, change) in enumerate(one for one in fuel.changes if one[0] < largest_kw):
        over, name = power - running * (bend_kw / largest_kw), f"above_sized_bend{number}"
        lowest_kw = np.full(power.size, -bend_kw)
        above = excess(scope, f"{name}_kw", over, lowest_kw, lowest_kw + largest_kw, is_wanted=change < 0)
        scope.at_most(name, above, power * (1 - bend_kw / largest_kw))
        litres += above * change
    scope.pay_per_kwh(litres - scope.litres_per_h, terms.fuel_price)
