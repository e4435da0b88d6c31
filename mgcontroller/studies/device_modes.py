"""The simulated plant with batteries that can do only what their devices can be told."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedules, Setpoint
from mgcontroller.assets.storage import Storage
from mgcontroller.config.schema import Config
from mgcontroller.drivers.choice import Request, best_intent, follows_alone, meter_of, within
from mgcontroller.drivers.modes import MODES, Abilities
from mgcontroller.errors import InputError
from mgcontroller.plant.equipment import one_step
from mgcontroller.plant.settlement import settle_step
from mgcontroller.settings.table import suggestion

_WORDS = (*MODES, "power", "limits")
_TOLERANCE_KW = 1e-6


def read_modes(config: Config, text: str) -> dict[str, Abilities]:
    """Return each battery's abilities: "devices" for its own device's, or else those that the text lists."""
    batteries = [battery.address for battery in config.network.of(Storage)]
    if text == "devices":
        devices = sorted(config.devices.values(), key=lambda one: one.write)
        found = {asset: one.abilities(asset) for one in devices for asset in one.commanded_assets if asset in batteries}
        if not found:
            raise InputError(f"--modes devices: no device in {config.path} commands a battery")
        return found
    words = [word.strip() for word in text.split(",")]
    for word in (word for word in words if word not in _WORDS):
        raise InputError(f'--modes: there is no mode "{word}"{suggestion(word, ("devices", *_WORDS))}')
    abilities = Abilities(frozenset(mode for mode in MODES if mode in words), "power" in words, "limits" in words)
    if abilities.modes <= {"charge", "discharge"}:
        raise InputError("--modes: a battery needs a mode in which it can rest, such as self_consume or hold")
    return dict.fromkeys(batteries, abilities)


def settle_in_modes(step: Problem, setpoints: Sequence[Setpoint], abilities: Mapping[str, Abilities]) -> Schedules:
    """Each battery takes the mode that the fast loop would choose at the step's true load."""
    ideal, conditions = settle_step(step, setpoints), dict(step.conditions)
    told = {setpoint.asset: setpoint for setpoint in setpoints}
    for group in step.network.groups:
        for battery in (one for one in group.of(Storage) if one.address in abilities):
            address, meter, own = battery.address, meter_of(battery, group), step.conditions[battery.address]
            if abilities[address].can_steer or meter is None or not step.conditions[meter].in_service(1.0)[0]:
                continue
            target_kw, range_kw = float(ideal[address].power_kw[0]), step.offers.all[address].range_kw
            net_load_kw = float(ideal[meter].power_kw[0]) + target_kw
            request = Request(
                battery,
                told[address].power_kw,
                told[address].rule,
                net_load_kw,
                target_kw,
                range_kw,
                range_kw,
                range_kw,
            )
            intent = best_intent(request, abilities[address], _TOLERANCE_KW, may_follow=follows_alone(battery, group))
            power_kw = within(intent.power_kw(net_load_kw), range_kw)
            told[address] = replace(told[address], power_kw=power_kw)
            conditions[address] = own.with_inputs(forced_kw=one_step(power_kw))
            if not math.isclose(power_kw, target_kw, abs_tol=_TOLERANCE_KW):
                ideal = settle_step(replace(step, conditions=conditions), told.values())
    return ideal
