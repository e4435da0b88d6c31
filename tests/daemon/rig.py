"""The real workers and drivers on a clock that jumps, with Modbus requests handed straight to the equipment."""

import time
import tomllib
from contextlib import ExitStack
from types import SimpleNamespace
from unittest.mock import patch

from mgcontroller.assets.problem import Problem
from mgcontroller.config.load import parse_config
from mgcontroller.daemon.fast_loop.board import Board
from mgcontroller.daemon.fast_loop.orders import Orders
from mgcontroller.daemon.fast_loop.shared import Shared
from mgcontroller.daemon.fast_loop.worker import Worker
from mgcontroller.daemon.journal import Journal
from tests.dispatch.builders import setpoint_of

START = 1_750_032_000
HOME = """
[sites.home.grid]
import_price = 0.3
export_price = 0.05
[sites.home.loads.house]
power_kw = 1
[sites.home.batteries.main]
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
min_soc = 0.1
initial_soc = 0.5
"""
# A battery's setpoint details when it is to keep the grid at zero, only to store a surplus, or to keep to its power.
AT_ZERO = {"grid_min_kw": 0.0, "grid_max_kw": 0.0, "grid_ease_kw": 0.0, "energy_value": 0.2}
STORING = {"grid_min_kw": 0.0, "energy_value": 0.31}
HELD = {}


class Wire:
    """Stands in for pymodbus's client."""

    connected = True

    def __init__(self, equipment):
        self._equipment = equipment

    def read_holding_registers(self, address, count, device_id, values=None):
        code = self._equipment.access(device_id, address, count, values)
        words = [] if code else [self._equipment.units[device_id][one] for one in range(address, address + count)]
        return SimpleNamespace(isError=lambda: bool(code), exception_code=code, registers=words)

    read_input_registers = read_holding_registers

    def write_registers(self, address, values, device_id):
        return self.read_holding_registers(address, len(values), device_id, values)

    def write_register(self, address, value, device_id):
        return self.write_registers(address, [value], device_id)

    def close(self):
        pass


class Rig(ExitStack):
    def __init__(self, folder, text, make_equipment=None, now=START):
        super().__init__()
        self.now, self.folder = float(now), folder
        for name in ("time", "monotonic"):
            self.enter_context(patch.object(time, name, lambda: self.now))
        self.enter_context(patch.object(time, "sleep", self._sleep))
        self.equipment = make_equipment() if make_equipment else None
        self.enter_context(patch("pymodbus.client.ModbusTcpClient", lambda *_, **__: Wire(self.equipment)))
        self.start(text)

    def start(self, text):
        """As a new process would, after the last was killed."""
        self.config = parse_config(tomllib.loads(text), self.folder / "mgctl.toml")
        self.shared = Shared(Board(self.config), Journal(self.config.path, None, None))
        self.workers = [Worker(name, self.config, self.shared) for name in self.config.devices]

    def order(self, seconds=86_400, **planned):
        """Each asset's name gives its power, or that and its details."""
        config, start = self.config, int(self.now)
        series = {name: [1.0] for name in config.network.series_names}
        problem = Problem.from_series(config.network, config.horizon(start).window(0, 1), series, {})
        setpoints = {}
        for asset in config.network:
            one = planned.get(asset.name, 0.0)
            setpoints[asset.address] = setpoint_of(
                asset.address, start, 900, *(one if isinstance(one, tuple) else [one])
            )
        self.shared.orders = Orders(start, start + seconds, setpoints, problem.conditions, {})

    def run(self, seconds, before_pass=lambda seconds: None):
        """Return the battery's power in kW after each pass."""
        began, powers_kw = self.now, []
        while self.now < began + seconds:
            before_pass(self.now - began)
            for worker in self.workers:
                worker.read()
                worker.write()
            powers_kw.append(getattr(self.equipment, "power_w", 0) / 1000)
            self._sleep(self.workers[0].settings.every_seconds)
        return powers_kw

    def said(self, operation):
        """What stands of the events of that kind."""
        return next((one.error for one in reversed(self.shared.events) if one.operation == operation), None)

    @property
    def writes(self):
        return sum(one.writes for one in self.shared.counts)

    def _sleep(self, seconds):
        if hasattr(self.equipment, "advance"):
            self.equipment.advance(seconds)
        self.now += seconds
