"""What an installer would program on top of the rules: peak shaving, and on an island cycle charging."""

from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.plant.equipment import Equipment, Tranche

# Generators that have started charge storage to here, where charging usually begins to taper.
STOP_SOC = 0.8


def as_practitioner(equipment: Equipment) -> None:
    """Amend the rules' tranches for one linked group."""
    grids = [grid for grid in equipment.grids.values() if grid.highest_kw]
    if charged := {grid: grid.offer.peaks for grid in grids if grid.offer and grid.offer.peaks}:
        # Stay full, and discharge only above the peak so far.
        for grid, peaks in charged.items():
            grid.tranches.insert(1, Tranche(float(min(peak.free_kw[0] for peak in peaks)), Rank.KEEPS_FULL))
        for unit in equipment.storage:
            unit.power_kw = min(unit.power_kw, unit.lowest_kw) if unit.lowest_kw < 0 else unit.power_kw
    elif not grids:
        _charge_in_cycles(equipment)


def _charge_in_cycles(equipment: Equipment) -> None:
    """A generator that has had to start runs as high as it can, until storage is well filled or renewables carry the
    load."""
    offers = equipment.storage.values()
    is_low = sum(one.energy_kwh - min(STOP_SOC * one.capacity_kwh, one.ceiling_kwh) for one in offers) < 0
    is_needed = sum(unit.power_kw for unit in equipment.units.values() if unit.asset.net_load_input) < 0
    for unit in equipment.generators if is_low and not equipment.is_rationed else ():
        unit.tranches[1:] = [one._replace(rank=Rank.KEEPS_FULL) for one in unit.tranches[1:]]
        if unit.switch and unit.offer and is_needed and unit.offer.terms.was_on:
            unit.run(unit.switch.most_kw)
