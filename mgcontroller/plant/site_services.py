"""What a site's tank and its spinning reserve ask of the equipment in one step."""

from dataclasses import replace

import numpy as np

from mgcontroller.assets.ancillaries.fuel_need import burners_at
from mgcontroller.assets.ancillaries.spare_power import WEATHER, SparePower
from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.problem import Problem
from mgcontroller.plant.equipment import Equipment, one_step
from mgcontroller.timeline import Floats


def reserve_short_kw(equipment: Equipment) -> float:
    step = equipment.step
    if not step.offers.reserves:
        return 0.0
    powers_kw = {key: one_step(one.power_kw) for key, one in equipment.units.items()}
    powers_kw |= {key: one_step(one.power_kw) for key, one in equipment.links.items()}
    on = {one.asset.address: one_step(float(one.highest_kw > 0)) for one in equipment.generators}
    # Whether one is still warming up changes nothing about what to start.
    shorts_kw = (SparePower(step, site, powers_kw, on, is_warm=True).short_kw for site in step.offers.reserves)
    return sum(float(one[0]) for one in shorts_kw)


def kept_for_reserve_kwh(problem: Problem, address: str, *, in_a_calm: bool = False) -> Floats:
    """Return the energy with which storage could carry its part of the net load and the reserve for `hold`."""
    offers, assets, nothing = problem.offers, problem.network.assets, np.zeros(problem.timeline.count)
    offer, site = offers.storage[address], assets[address].site
    if (terms := offers.reserves.get(site)) is None:
        return nothing
    here = [one for key, one in offers.power.items() if assets[key].site == site]
    load_kw = sum((one.size_kw(Rank.LOAD, Rank.CRITICAL_LOAD) for one in here), nothing)
    used_kw = nothing if in_a_calm else np.minimum(sum((one.size_kw(*WEATHER) for one in here), nothing), load_kw)
    needed_kw = (1 + terms.load_share) * load_kw - (1 - terms.renewable_share) * used_kw
    all_kw = sum(one.discharge_kw for key, one in offers.storage.items() if assets[key].site == site)
    own_kw = offer.discharge_kw * np.minimum(needed_kw / np.maximum(all_kw, 1e-9), 1.0)
    return np.asarray(offer.floor_kwh + own_kw * terms.hold_hours / offer.discharge_efficiency)


def limit_to_fuel(equipment: Equipment) -> None:
    """Where a tank cannot feed all its generators through the step, those that run come first, then the thriftiest."""
    step = equipment.step
    for site, stock in step.offers.tanks.items():
        left, burners = stock.litres / step.timeline.step_hours, burners_at(step, site)
        units = [(equipment.units[key], fuel) for key, (_, fuel) in burners.items()]
        most = {unit: float(fuel.litres_per_h(unit.switch.most_kw)) for unit, fuel in units if unit.switch}
        for unit, fuel in sorted(units, key=lambda pair: (not pair[0].highest_kw, most[pair[0]])):
            assert unit.switch
            if most[unit] > left:
                most_kw = fuel.most_kw(left, unit.switch.most_kw)
                unit.switch = replace(unit.switch, most_kw=most_kw * (most_kw >= unit.switch.least_kw * (1 - 1e-9)))
                unit.allow(0.0, min(unit.highest_kw, unit.switch.most_kw))
            left -= most[unit] * bool(unit.switch.most_kw)


def ration_fuel(equipment: Equipment, site: str) -> None:
    """Beyond what they are set to give, the site's generators serve only critical load."""
    equipment.is_rationed = True
    for unit in (one for one in equipment.generators if one.asset.site == site):
        minimum, *rest = unit.tranches
        within = [
            one._replace(until_kw=float(np.minimum(one.until_kw, max(unit.power_kw, minimum.until_kw)))) for one in rest
        ]
        unit.tranches = [minimum, *within, *(one._replace(rank=Rank.KEPT_FOR_CRITICAL_LOAD) for one in rest)]
