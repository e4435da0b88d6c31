"""A real pymodbus server on loopback, backed by a simulated battery with a revert timer."""

import asyncio
import struct
import threading
import time
from contextlib import contextmanager

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.servers import LOOPBACK, free_port


def signed(word):
    return word - 0x10000 if word & 0x8000 else word


def words(form, value):
    packed = struct.pack(f">{form}", value)
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


class Equipment:
    """Registers by unit and address. Left alone, its battery is idle."""

    refusal = ExcCodes.ILLEGAL_VALUE

    def __init__(self):
        self.units = {}
        self.writes = []
        self.load_w, self.soc = 1000, 0.5
        self.refuses_writes = self.ignores_writes = False
        self.delay_seconds = 0
        self.commanded_at = time.monotonic()
        self.exceptions = 0
        # The function of each write, and the units that have stopped answering.
        self.functions, self.dead_units = [], set()

    def put(self, unit, address, values):
        self.units.setdefault(unit, {}).update(enumerate(values, address))

    def lapsed(self, timer_seconds):
        return 0 < timer_seconds < time.monotonic() - self.commanded_at

    def measure(self):
        pass

    def accept(self, unit, changes):
        return True

    def access(self, unit, address, count, values):
        registers = self.units[unit]
        if unit in self.dead_units:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if any(place not in registers for place in range(address, address + count)):
            return ExcCodes.ILLEGAL_ADDRESS
        self.measure()
        if values:
            self.writes.append((address, list(values)))
            if self.refuses_writes:
                return ExcCodes.DEVICE_FAILURE
            if self.ignores_writes:
                return None
            if not self.accept(unit, dict(enumerate(values, address))):
                self.exceptions += 1
                return self.refusal
            self.put(unit, address, values)
        return None


class SunSpecInverter(Equipment):
    """A hybrid inverter of 5 kW on unit 1. Its meter is on the same unit or another."""

    def __init__(self, base=40000, floats=False, meter_unit=1, timer=True, battery_model=False):
        super().__init__()
        self.floats, self.meter_unit, self.at = floats, meter_unit, {}
        self.inverter, self.meter = (113, 213) if floats else (103, 203)
        chains = {1: [(1, 66), (self.inverter, 60 if floats else 50), (64001, 300), (124, 24)]}
        chains[1] += [(802, 62)] if battery_model else []
        chains.setdefault(meter_unit, [(1, 66)]).append((self.meter, 124 if floats else 105))
        for unit, chain in chains.items():
            block = [0x5375, 0x6E53]
            for model, length in chain:
                self.at[model] = base + len(block)
                block += [model, length] + [0] * length
            self.put(unit, base, [*block, 0xFFFF, 0])
        for offset, value in {2: 500, 18: 1, 22: -2, 25: -2, 12: 10000, 13: 10000, 15: 0 if timer else 0xFFFF}.items():
            self.put(1, self.at[124] + offset, [value & 0xFFFF])

    def storage(self, offset):
        return self.units[1][self.at[124] + offset]

    @property
    def forced(self):
        return self.storage(5) != 0 and not self.lapsed(self.storage(15))

    @property
    def power_w(self):
        """Positive for discharge."""
        if not self.forced:
            return 0
        lowest = -signed(self.storage(13)) / 2 if self.storage(5) & 1 else -5000
        highest = signed(self.storage(12)) / 2 if self.storage(5) & 2 else 5000
        power_w = min(max(0, lowest), highest)
        return power_w if self.storage(17) else max(power_w, 0)

    def measure(self):
        if not self.forced:
            self.put(1, self.at[124] + 5, [0])
        self.put(1, self.at[124] + 8, [0xFFFF if self.soc is None else round(self.soc * 10000)])
        grid_w = self.load_w - self.power_w
        if self.floats:
            self.put(1, self.at[113] + 22, words("f", self.power_w))
            self.put(self.meter_unit, self.at[213] + 28, words("f", grid_w))
        else:
            self.put(1, self.at[103] + 14, words("h", round(self.power_w)))
            self.put(self.meter_unit, self.at[203] + 18, [*words("h", round(grid_w / 10)), 0, 0, 0, 1])
        if 802 in self.at:
            self.put(1, self.at[802] + 11, [77])
            self.put(1, self.at[802] + 47, words("h", round(self.power_w)))

    def accept(self, unit, changes):
        mode, out, into = (changes.get(self.at[124] + offset, self.storage(offset)) for offset in (5, 12, 13))
        if mode == 3 and -signed(into) > signed(out):
            return False
        if any(self.at[124] + offset in changes for offset in (5, 12, 13)):
            self.commanded_at = time.monotonic()
        return True


class GridSetpointSystem(Equipment):
    """Victron's registers on unit 100, and an enable (3000) and a revert timer (3001) that Victron lacks."""

    def __init__(self):
        super().__init__()
        for address, count in ((817, 6), (842, 2), (2716, 2), (3000, 2)):
            self.put(100, address, [0] * count)

    @property
    def setpoint_w(self):
        registers = self.units[100]
        return 0 if self.lapsed(registers[3001]) else signed(registers[2716]) * 0x10000 + registers[2717]

    @property
    def forced(self):
        return self.setpoint_w != 0

    @property
    def power_w(self):
        return min(max(self.load_w - self.setpoint_w, -5000), 5000)

    def measure(self):
        self.put(100, 2716, words("i", self.setpoint_w))
        grid_w = self.load_w - self.power_w
        self.put(100, 817, [self.load_w - 200, 100, 100, (grid_w + 100) & 0xFFFF, -300 & 0xFFFF, 200])
        self.put(100, 842, [-self.power_w & 0xFFFF, round(self.soc * 100)])

    def accept(self, unit, changes):
        if 2716 in changes:
            self.commanded_at = time.monotonic()
        return True


class Server:
    """Can be stopped and started again on the same port; the equipment lives on."""

    def __init__(self, equipment, port, framer="socket"):
        self.equipment, self.port, self.thread, self.framer = equipment, port, None, FramerType(framer)

    def device(self, unit):
        async def action(function, start, address, count, registers, values):
            await asyncio.sleep(self.equipment.delay_seconds)
            if function == 6 and not values:
                return None  # the server reads what it has written, for its reply
            if values:
                self.equipment.functions.append(function)
            if refusal := self.equipment.access(unit, address, count, values):
                return refusal
            for place in range(address, address + count):
                registers[place - start] = self.equipment.units[unit][place]
            return None

        first, last = min(self.equipment.units[unit]), max(self.equipment.units[unit])
        return SimDevice(unit, [SimData(first, count=last - first + 1, datatype=DataType.REGISTERS)], action=action)

    def start(self):
        listening = threading.Event()

        async def serve():
            self.loop, self.stopping = asyncio.get_running_loop(), asyncio.Event()
            server = ModbusTcpServer(
                [self.device(unit) for unit in self.equipment.units], address=(LOOPBACK, self.port), framer=self.framer
            )
            await server.serve_forever(background=True)
            listening.set()
            await self.stopping.wait()
            await server.shutdown()

        self.thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
        self.thread.start()
        assert listening.wait(10), "the Modbus server did not start"

    def stop(self):
        if self.thread:
            self.loop.call_soon_threadsafe(self.stopping.set)
            self.thread.join(10)
            self.thread = None


@contextmanager
def serving(equipment, framer="socket"):
    server = Server(equipment, free_port(), framer)
    server.start()
    try:
        yield server
    finally:
        server.stop()
