"""The simulated plant in real time, behind the device interface."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field

from mgcontroller.assets.base import Role, Schedule, State
from mgcontroller.config.settings import Number, suggestion
from mgcontroller.devices.base import Command, Device, DeviceSettings, Sample, quantities_of
from mgcontroller.timeline import Floats, Timeline

if TYPE_CHECKING:
    from mgcontroller.config.schema import Config


class SimulatedSettings(DeviceSettings):
    name: ClassVar[str] = "simulated"

    values: dict[str, Number] = Field(
        {}, description="The true values of series, by name. Any other is as in its files, or else 0."
    )

    def open(self, name: str, config: "Config") -> Device:
        return SimulatedPlant(self, config)

    def check(self, config: "Config") -> None:
        super().check(config)
        for series in self.values.keys() - config.series.keys():
            raise ValueError(f"values: there is no [series.{series}]{suggestion(series, config.series)}")


class SimulatedPlant(Device):
    """It starts as configured. An asset whose command has expired is idle."""

    def __init__(self, settings: SimulatedSettings, config: "Config") -> None:
        self._settings, self._config = settings, config
        self._files = {}
        for name in config.network.series_names:
            if config.series[name].files and name not in settings.values:
                from mgcontroller.series.files import read_series

                self._files[name] = read_series(config.series[name], config.timezone, [])
        self._commands: list[Command] = []
        self._states: dict[str, State] = {asset.address: asset.initial_state() for asset in config.network}
        self._at: int | None = None

    def read(self, now: float) -> list[Sample]:
        self._advance(int(now))
        schedules, _ = self._settle(int(now), 1)
        samples = []
        for asset in map(self._config.network.find, self._settings.reads):
            values = {"power_kw": float(schedules[asset.address]["power_kw"][0])}
            if capacity_kwh := asset.storage_kwh:
                values["soc"] = self._states[asset.address]["energy_kwh"] / capacity_kwh
            elif asset.role is Role.GRID:
                values["available"] = 1.0
            else:
                state = self._states[asset.address]
                values |= {key: state[key] for key in quantities_of(asset)[1:] if key in state}
            samples += [Sample(asset.address, quantity, value, now) for quantity, value in values.items()]
        return samples

    def write(self, commands: Sequence[Command]) -> None:
        self._advance(int(time.time()))
        self._commands = list(commands)

    def release(self) -> None:
        self.write([])

    def _advance(self, now: int) -> None:
        at = now if self._at is None else self._at
        while at < now:
            until = min([now, *(one.expires_at for one in self._commands if one.expires_at > at)])
            _, self._states = self._settle(at, until - at)
            at = until
        self._at = now

    def _settle(self, start: int, seconds: int) -> tuple[dict[str, Schedule], dict[str, State]]:
        from mgcontroller.dispatch.plan import Setpoint
        from mgcontroller.dispatch.problem import Problem
        from mgcontroller.dispatch.settlement import settle_step

        network, step = self._config.network, Timeline(start, seconds, 1, self._config.timezone)
        series = {name: self._truth(name, step) for name in network.series_names}
        problem = Problem.from_series(network, step, series, self._states)
        # The rule is left out, as the fast loop applies it. `curtailed_kw` makes a renewable's power a cap.
        setpoints = [
            Setpoint(one.asset, start, seconds, one.power_kw, {"curtailed_kw": 1.0})
            for one in self._commands
            if one.expires_at > start
        ]
        done = settle_step(problem, setpoints)
        return done, {
            one.address: one.state_after(done[one.address], problem.conditions[one.address]) for one in network
        }

    def _truth(self, name: str, step: Timeline) -> Floats:
        if name in self._files:
            return np.nan_to_num(self._files[name].on(step))
        return np.array([self._settings.values.get(name, 0.0)])
