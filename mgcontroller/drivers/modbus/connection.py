"""A Modbus connection that comes back after a failure, and writes that are read back."""

import logging
import socket
import time
from collections.abc import Callable
from typing import Any

from mgcontroller.drivers.base import DeviceError, import_extra
from mgcontroller.drivers.modbus.settings import ModbusSettings

# Some equipment shows a written value only after its own next cycle.
SETTLE_SECONDS = 0.3
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
    10: "no path to this unit",
    11: "this unit does not answer",
}


class Refused(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, action: str, code: int) -> None:
        super().__init__(f"{action} was refused: {_EXCEPTIONS.get(code, 'unknown cause')} (exception {code})")
        self.is_about_address = code in (2, 3)


class Unreachable(DeviceError):
    """There is no connection, so no other request would fare better."""


class Silent(DeviceError):
    """One unit gave no answer. Others behind the same connection still may."""


class Connection:
    def __init__(self, settings: ModbusSettings) -> None:
        self._settings = settings
        self._errors = import_extra("pymodbus.exceptions", "modbus")
        clients, limits = import_extra("pymodbus.client", "modbus"), {"timeout": settings.timeout_seconds, "retries": 0}
        if settings.serial:
            import_extra("serial", "modbus")
            line = {"baudrate": settings.baud, "parity": settings.parity[0].upper(), "stopbits": settings.stop_bits}
            self._client = clients.ModbusSerialClient(settings.serial, **line, **limits)
        else:
            framer = import_extra("pymodbus", "modbus").FramerType("rtu" if settings.framing == "rtu" else "socket")
            self._client = clients.ModbusTcpClient(settings.host, port=settings.port, framer=framer, **limits)
        # It would repeat each failure that we report, at every pass and with a dump of frames.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

    def read(self, unit: int, address: int, count: int, table: str = "holding") -> list[int]:
        request = self._client.read_holding_registers if table == "holding" else self._client.read_input_registers
        action = f"reading register {address} of unit {unit}"
        words = self._ask(action, lambda: request(address, count=count, device_id=unit)).registers
        if len(words) != count:
            raise DeviceError(f"{action} gave {len(words)} registers, not {count}")
        return list(words)

    def write(self, unit: int, address: int, words: list[int], *, function: int = 16, read_back: bool = True) -> None:
        """Write, and raise DeviceError unless the device then holds the value."""
        action = f"writing register {address} of unit {unit}"
        if function == 6:
            self._ask(action, lambda: self._client.write_register(address, words[0], device_id=unit))
        else:
            self._ask(action, lambda: self._client.write_registers(address, words, device_id=unit))
        if read_back and self.read(unit, address, len(words)) != words:
            time.sleep(SETTLE_SECONDS)
            if (held := self.read(unit, address, len(words))) != words:
                raise DeviceError(f"{action} had no effect: wrote {words}, read back {held}")

    def close(self) -> None:
        self._client.close()

    def _ask(self, action: str, request: Callable[[], Any]) -> Any:
        was_open = self._client.connected
        if not was_open:
            self._connect()
            if self._settings.connect_delay_seconds:
                time.sleep(self._settings.connect_delay_seconds)
        try:
            answer = request()
        except (self._errors.ConnectionException, OSError):
            self.close()
            if was_open:  # Equipment drops idle connections, which shows only at the next request.
                return self._ask(action, request)
            raise Unreachable(f"{action} failed: the device closed the connection") from None
        except self._errors.ModbusException:
            self.close()  # A late answer must not be taken for that of the next request.
            raise Silent(f"{action} got no valid answer in {self._settings.timeout_seconds} s") from None
        if answer.isError():
            raise Refused(action, answer.exception_code)
        return answer

    def _connect(self) -> None:
        if self._settings.serial:
            if not self._client.connect():
                raise Unreachable(f"cannot open {self._settings.serial}: it is missing, in use or not permitted")
            return
        # The client's own connect() drops the cause of a failure.
        host, port = self._settings.host, self._settings.port
        try:
            self._client.socket = socket.create_connection((host or "", port), self._settings.timeout_seconds)
        except (OSError, UnicodeError) as error:
            raise Unreachable(f"cannot connect to {host}:{port}: {getattr(error, 'strerror', '') or error}") from None


class Round:
    """One pass of reads, each of which stands or falls alone."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self._silent_units: set[int] = set()
        self._has_answer = False

    def attempt(self, unit: int, read: Callable[[], float | None]) -> float | None:
        """A unit that was silent is not waited for again."""
        if unit in self._silent_units:
            return None
        try:
            value = read()
        except Unreachable:
            raise
        except DeviceError as error:
            if isinstance(error, Silent):
                self._silent_units.add(unit)
            self.faults += [] if str(error) in self.faults else [str(error)]
            return None
        self._has_answer = True
        return value

    def finish(self) -> list[str]:
        """Return what failed, or raise it if everything did."""
        if self.faults and not self._has_answer:
            raise DeviceError(self.faults[0])
        return self.faults
