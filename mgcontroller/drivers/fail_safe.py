"""What follows a command that fails: the asset goes back to its own control, and is tried again less and less often."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from mgcontroller.assets.base import Asset, Role
from mgcontroller.drivers.base import Command, DeviceError
from mgcontroller.drivers.modes import Mode
from mgcontroller.drivers.writing import WriteError, attempt_each, mode_of

_MOST_FAILURES = 3
_FIRST_REST_SECONDS, _LONGEST_REST_SECONDS = 60, 900


@dataclass
class _Trouble:
    """An asset's failures in a row."""

    count: int = 0
    rest_seconds: float = _FIRST_REST_SECONDS
    rests_until: float = 0.0
    # The mode whose write failed. Any other may work; and if nothing was written, another try wears nothing.
    mode: Mode | None = None
    text: str = ""


class FailSafe:
    def __init__(self, assets: Mapping[str, Asset], release: Callable[[Collection[str]], None]) -> None:
        self._assets, self._release = assets, release
        self._troubles: dict[str, _Trouble] = {}

    def write(self, commands: Sequence[Command], force: Callable[[Command], None]) -> None:
        attempt_each(commands, partial(self._attempt, force))

    def _attempt(self, force: Callable[[Command], None], command: Command) -> None:
        trouble = self._troubles.setdefault(command.asset, _Trouble())
        is_resting = time.monotonic() < trouble.rests_until
        if is_resting and trouble.mode == mode_of(command):
            raise DeviceError(trouble.text)
        try:
            force(command)
        except DeviceError as error:
            trouble.count += 1
            trouble.mode, is_unsafe = None, False
            if isinstance(error, WriteError):
                # A release lifts a cap or stops a generator, which is worse than their last whole command.
                is_unsafe = error.is_part_way or self._assets[command.asset].role is Role.BATTERY
                trouble.mode = mode_of(command)
            gives_up = trouble.count >= _MOST_FAILURES and not is_resting
            trouble.text = f"{error}; {self._let_go(command.asset)}" if is_unsafe or gives_up else str(error)
            if gives_up:
                trouble.rests_until = time.monotonic() + trouble.rest_seconds
                trouble.rest_seconds = min(2 * trouble.rest_seconds, _LONGEST_REST_SECONDS)
            raise DeviceError(trouble.text) from None
        del self._troubles[command.asset]

    def _let_go(self, asset: str) -> str:
        try:
            self._release([asset])
        except DeviceError as error:
            return f"{asset} could not be released either: {error}"
        return f"{asset} was released"
