"""What a plan does next that an owner would notice: a battery turns round, a generator starts, a grid goes down."""

from dataclasses import dataclass

import numpy as np

from mgcontroller.assets.base import Asset, Role
from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.schedule import Schedule, is_given

# Of the asset's largest power in the plan. Less only trims the balance.
_NOTICEABLE_SHARE = 0.05
# What it is to go from anything else into supplying, resting and drawing.
_WORDS = {
    Role.BATTERY: {1: "discharges", 0: "rests", -1: "charges"},
    Role.GENERATOR: {1: "starts", 0: "stops"},
    Role.FLEXIBLE: {1: "runs", 0: "stops", -1: "feeds in"},
    Role.GRID: {1: "is expected back", 0: "goes down"},
}


@dataclass(frozen=True)
class Action:
    start: int
    asset: str
    words: str


def next_action(asset: Asset, schedule: Schedule, conditions: Conditions) -> Action | None:
    if asset.role not in _WORDS:
        return None
    power_kw = schedule.power_kw
    modes = np.sign(power_kw) * (np.abs(power_kw) > max(_NOTICEABLE_SHARE * np.abs(power_kw).max(), 1e-6))
    if asset.role is Role.GRID:
        modes = conditions.in_service(1.0)
    elif is_given(schedule.on):
        modes = schedule.on.round()
    changes = np.flatnonzero(modes != modes[0])
    if not len(changes):
        return None
    step, target = int(changes[0]), ""
    if asset.role is Role.BATTERY and asset.storage_kwh:
        # A pause is no news if work follows it.
        step = int(next((index for index in changes if modes[index]), step))
        if mode := modes[step]:
            end = step + int(np.argmax(np.append(modes[step:] == -mode, True)))
            soc = (mode * np.min(mode * schedule.energy_kwh[step:end])) / asset.storage_kwh
            target = f" to {soc:z.0%}"
    return Action(int(conditions.timeline.starts[step]), asset.name, _WORDS[asset.role][int(modes[step])] + target)
