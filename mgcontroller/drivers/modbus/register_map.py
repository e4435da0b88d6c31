"""Any Modbus equipment, by a register map in the configuration."""

from functools import cached_property
from typing import Literal

from pydantic import Field

from mgcontroller.assets.base import Role
from mgcontroller.drivers.actions import ListsActions
from mgcontroller.drivers.base import SERIES, check_quantity
from mgcontroller.drivers.installation import Installation
from mgcontroller.drivers.modbus.settings import (
    FixedWrite,
    ModbusSettings,
    Rating,
    Reading,
    Setpoint,
    Timer,
    Write,
    check_role,
)


class RegisterMapSettings(ModbusSettings, ListsActions):
    readings: tuple[Reading, ...] = Field((), description="The registers to read.")
    writes: tuple[Write, ...] = Field((), description="The writes that make up a command, in order.")
    ratings: tuple[Rating, ...] = Field((), description="The registers in which the device tells its most power.")
    function: Literal[6, 16] = Field(16, description="The function that writes a single register. Two take 16.")
    setpoint: Setpoint | None = Field(None, description="Short for `writes`: the one register that takes a power.")
    revert_timer: Timer | None = Field(None, description="The device's timer, which a write of the setpoint restarts.")
    enable: tuple[FixedWrite, ...] = Field((), description="Written in order after the setpoint, to put it in force.")
    release: tuple[FixedWrite, ...] = Field((), description="Written in order to give control back to the device.")

    @property
    def read_assets(self) -> tuple[str, ...]:
        return self.reads or tuple(dict.fromkeys(one.asset for one in self.readings if one.quantity != SERIES))

    @property
    def read_series(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(one.asset for one in self.readings if one.quantity == SERIES))

    @cached_property
    def actions(self) -> tuple[Write, ...]:
        """The writes, with the short form spelt out."""
        if (setpoint := self.setpoint) is None:
            return self.writes

        def spelt_out(short: Setpoint | Timer | FixedWrite, when: str, **keys: object) -> Write:
            known = short.model_dump(exclude={"target"})
            return Write.model_validate(known | {"asset": setpoint.asset, "when": when} | keys)

        timers = [self.revert_timer] if self.revert_timer else []
        return (
            # The timer goes first: if it cannot be set, nothing is forced.
            *(spelt_out(timer, "always", value="seconds_left") for timer in timers),
            spelt_out(setpoint, "always", value="grid" if setpoint.target == "grid" else "power"),
            # After the setpoint, so that an old one is never put in force.
            *(spelt_out(one, "always") for one in self.enable),
            *(spelt_out(one, "release") for one in self.release),
            *(
                spelt_out(timer, "release", value="original")
                for timer in timers
                if all(one.address != timer.address for one in self.release)
            ),
            *self.writes,
        )

    def check(self, installation: Installation) -> None:
        super().check(installation)
        targets = [(one.asset, one.quantity) for one in self.readings]
        for asset, quantity in targets:
            check_quantity(installation, asset, quantity)
        for rating in self.ratings:
            check_role(installation, "a rating", rating.asset, Role.BATTERY)
        if self.setpoint is None and (self.revert_timer or self.enable or self.release):
            raise ValueError("revert_timer, enable and release need a setpoint")
        if self.setpoint and not self.release:
            raise ValueError("a setpoint needs release: the writes that give control back to the device")
        if not (self.readings or self.actions):
            raise ValueError("needs readings, writes or a setpoint")
        if set(self.commands) - {one.asset for one in self.actions}:
            raise ValueError("commands can name only the assets of its writes or its setpoint")
        self.check_actions(installation, self.commanded_assets, "write")
        for write in self.actions:
            check_quantity(installation, write.asset, "power_kw")
            is_battery = installation.network.assets[write.asset].role is Role.BATTERY
            has_both_signs = write.value == "grid" or (write.value == "power" and is_battery)
            if has_both_signs and write.type.startswith("uint") and {"charge", "discharge"} <= write.modes:
                raise ValueError(f"register {write.address} must hold both signs, which {write.type} does not")
        for index, write in enumerate(self.writes):
            neighbours = [(one.end, one.when, one.unit) for one in self.writes[:index][-1:]]
            if write.joined and neighbours != [(write.address, write.when, write.unit)]:
                raise ValueError(f"register {write.address} is joined, but does not follow on from the write before it")
