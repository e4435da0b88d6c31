"""A whole controller on a clock that jumps: cycles, records and the Modbus driver, before the simulated plant.

Each asset has a device of its own, with a register map.
"""

import struct
import time
import tomllib
from contextlib import ExitStack
from types import SimpleNamespace
from unittest.mock import patch

import tomlkit

from mgcontroller.config.load import load_config, parse_config
from mgcontroller.control.cycle import Cycle
from mgcontroller.control.status import read_status
from mgcontroller.daemon.fast_loop.loop import FastLoop
from mgcontroller.daemon.fast_loop.worker import Worker
from mgcontroller.drivers.base import Command, DeviceError
from mgcontroller.drivers.simulated import SimulatedFault, SimulatedSettings
from mgcontroller.store.database import Database
from mgcontroller.store.overrides import faults_during
from tests.daemon.rig import START, Wire
from tests.drivers.modbus_server import Equipment, words

POWER, SOC, AVAILABLE, ORDER, IS_FORCED = 0, 2, 4, 6, 8


class PlantOverModbus(Equipment):
    """Unit N is the plant's Nth asset. `distort` may change what is read, as a poor sensor would."""

    def __init__(self, plant, addresses):
        super().__init__()
        self.plant, self.addresses, self.distort = plant, dict(enumerate(addresses, 1)), lambda values: values
        self.true, self._measured_at = {}, None
        for unit in self.addresses:
            self.put(unit, 0, [0] * 9)

    def measure(self):
        if self._measured_at == time.time():
            return
        self._measured_at = time.time()
        self.true = {(one.asset, one.quantity): one.value for one in self.plant.read(time.time())}
        values = self.distort(dict(self.true))
        for unit, address in self.addresses.items():
            level = values.get((address, "soc"), values.get((address, "litres"), 0.0))
            numbers = [*words("f", values[address, "power_kw"]), *words("f", level)]
            self.put(unit, POWER, [*numbers, int(values[address, "available"])])

    def accept(self, unit, changes):
        registers, address = self.units[unit] | changes, self.addresses[unit]
        power_kw = struct.unpack(">f", struct.pack(">2H", registers[ORDER], registers[ORDER + 1]))[0]
        try:
            if registers[IS_FORCED]:
                self.plant.write([Command(address, power_kw, 2**40)])
            else:
                self.plant.release([address])
        except DeviceError:
            return False
        return True


def device_table(unit, asset, is_commanded, *, has_contact, unread):
    own, number = {"asset": asset.address}, {"type": "float32", "scale": 1}
    is_tank = asset.table == "fuel_tank"
    readings = [own | number | ({"address": SOC, "quantity": "litres"} if is_tank else {"address": POWER})]
    readings += [own | number | {"address": SOC, "quantity": "soc"}] * bool(asset.storage_kwh and "soc" not in unread)
    readings += [own | {"address": AVAILABLE, "quantity": "available", "type": "uint16", "scale": 1}] * has_contact
    table = {"type": "modbus", "host": "plant.invalid", "unit": unit, "readings": readings}
    writes = [
        own | number | {"address": ORDER, "value": "power"},
        own | {"address": IS_FORCED, "type": "uint16", "value": 1},
        own | {"address": IS_FORCED, "type": "uint16", "value": 0, "when": "release"},
    ]
    return table | {"write": True, "writes": writes, "writes_per_day": "unlimited"} if is_commanded else table


class LiveSite(ExitStack):
    """`truth` replaces tables of the configuration for the plant alone. Only the assets in `contacts` have one."""

    def __init__(self, folder, text, commands, *, every=5, start_delay=20, contacts=(), truth=None, lag=0, unread=()):
        super().__init__()
        self.now, self.path, self.every = float(START), folder / "mgctl.toml", every
        self.enter_context(patch.object(time, "time", lambda: self.now))
        self.enter_context(patch("mgcontroller.drivers.fail_safe.time", SimpleNamespace(monotonic=lambda: self.now)))
        document = tomllib.loads(text)
        real = parse_config(tomllib.loads(truth or text), self.path)
        settings = SimulatedSettings(type="simulated", reads=tuple(real.network.assets), start_delay=f"{start_delay}s")
        self.plant = settings.open("plant", real.installation)
        self.equipment = PlantOverModbus(self.plant, real.network.assets)
        self.enter_context(patch("pymodbus.client.ModbusTcpClient", lambda *_, **__: Wire(self.equipment)))
        document["devices"] = {
            asset.name: {"every": f"{every}s", "lag": f"{lag}s"}
            | device_table(unit, asset, asset.name in commands, has_contact=asset.name in contacts, unread=unread)
            for unit, asset in enumerate(real.network, 1)
            if asset.table != "spinning_reserve"
        }
        self.path.write_text(tomlkit.dumps(document))
        self.config = load_config(self.path)
        self.db = self.enter_context(Database(self.config.database_location))
        self.restart()

    def restart(self):
        """As a new process or a new leader would begin."""
        self.reasons, self._ticked_at = [], None
        self.loop = FastLoop(Cycle(self.config, self.db), self.reasons.append)
        self.workers = [Worker(name, self.config, self.loop._shared) for name in self.config.devices]

    def inject(self, name, kind, seconds=None, power_kw=0.0):
        span = {"start": int(self.now), "end": seconds and int(self.now + seconds)}
        fault = SimulatedFault.model_construct(asset=self.address(name), kind=kind, power_kw=power_kw, **span)
        self.plant.injected.append(fault)

    def address(self, name):
        return next(asset.address for asset in self.config.network if asset.name == name)

    def make_pass(self):
        """Return each asset's true power by name, before this pass's commands."""
        for worker in self.workers:
            worker.read()
        powers_kw = {one.name: self.equipment.true[one.address, "power_kw"] for one in self.config.network}
        is_due = self._ticked_at is None or self.now // 30 > self._ticked_at // 30
        if is_due or self.reasons:
            self._ticked_at, replan = self.now, bool(self.reasons)
            self.reasons.clear()
            self.loop.run_cycle(int(self.now), replan=replan)
        for worker in self.workers:
            worker.write()
        self.loop.keep_records()
        self.now += self.every
        return powers_kw

    def run(self, seconds, until=lambda: False):
        """Return a row of powers a pass."""
        end, rows = self.now + seconds, []
        while self.now < end and not until():
            rows.append(self.make_pass())
        return rows

    @property
    def status(self):
        return read_status(self.config, self.db, int(self.now))

    @property
    def faults(self):
        """All that were ever found."""
        with self.db.reading() as connection:
            return faults_during(connection, None, None)

    def told_kw(self, name):
        command = self.plant._commands.get(self.address(name))
        return command and command.power_kw
