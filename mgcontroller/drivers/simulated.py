"""The simulated plant in real time, behind the device interface."""

import math
import time
from collections.abc import Collection, Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from mgcontroller.assets.base import Role
from mgcontroller.assets.conditions import State
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedule, Setpoint
from mgcontroller.drivers.base import Command, Device, DeviceSettings, Sample, quantities_of
from mgcontroller.drivers.installation import Installation
from mgcontroller.plant.settlement import settle_step
from mgcontroller.settings.table import Number, suggestion
from mgcontroller.timeline import Floats, Timeline


class SimulatedSettings(DeviceSettings):
    name: ClassVar[str] = "simulated"

    values: dict[str, Number] = Field(
        {}, description="The true values of series, by name. Any other is as in its files, or else 0."
    )

    def open(self, name: str, installation: Installation) -> Device:
        return SimulatedPlant(self, installation)

    @property
    def _default_budget(self) -> float:
        return math.inf

    def check(self, installation: Installation) -> None:
        super().check(installation)
        for series in self.values.keys() - installation.series.keys():
            raise ValueError(f"values: there is no [series.{series}]{suggestion(series, installation.series)}")


class SimulatedPlant(Device):
    """It starts as configured. An asset whose command has expired is idle."""

    def __init__(self, settings: SimulatedSettings, installation: Installation) -> None:
        self._settings, self._installation = settings, installation
        self._files = {}
        for name in installation.network.series_names:
            if installation.series[name].files and name not in settings.values:
                from mgcontroller.sources.files import read_series

                self._files[name] = read_series(installation.series[name], installation.timezone, [])
        self._commands: list[Command] = []
        self._states: dict[str, State] = {asset.address: asset.initial_state() for asset in installation.network}
        self._at: int | None = None

    def read(self, now: float) -> list[Sample]:
        self._advance(int(now))
        schedules, _ = self._settle(int(now), 1)
        samples = []
        for asset in map(self._installation.network.find, self._settings.reads):
            values = {"power_kw": float(schedules[asset.address].power_kw[0])}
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
        told = {one.asset: one for one in self._commands}
        self.tally.writes += sum(one.asset not in told or told[one.asset].power_kw != one.power_kw for one in commands)
        self._commands = list((told | {one.asset: one for one in commands}).values())

    def release(self, assets: Collection[str] | None = None) -> None:
        self.write([])
        self._commands = [one for one in self._commands if assets is not None and one.asset not in assets]

    def _advance(self, now: int) -> None:
        at = now if self._at is None else self._at
        while at < now:
            until = min([now, *(one.expires_at for one in self._commands if one.expires_at > at)])
            _, self._states = self._settle(at, until - at)
            at = until
        self._at = now

    def _settle(self, start: int, seconds: int) -> tuple[dict[str, Schedule], dict[str, State]]:
        network, step = self._installation.network, Timeline(start, seconds, 1, self._installation.timezone)
        series = {name: self._truth(name, step) for name in network.series_names}
        problem = Problem.from_series(network, step, series, self._states)
        # The rule is left out, as the fast loop applies it. `curtailed_kw` makes a renewable's power a cap.
        setpoints = [
            Setpoint(one.asset, start, seconds, power_kw=one.power_kw, curtailed_kw=1.0)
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
