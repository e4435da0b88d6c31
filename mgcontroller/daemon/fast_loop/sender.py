"""One device's writes and releases, and their count."""

import logging
import time
from collections.abc import Callable
from functools import cached_property

from mgcontroller.daemon.fast_loop.commander import Commander
from mgcontroller.daemon.fast_loop.shared import Shared
from mgcontroller.daemon.journal import Grip
from mgcontroller.drivers.base import Command, Device, DeviceSettings, Tally
from mgcontroller.errors import ControllerError
from mgcontroller.store.device_writes import WriteCount

log = logging.getLogger(__name__)


class Sender:
    """`use` calls the device or raises ControllerError, and `note` is told why a write failed, or None."""

    def __init__(
        self,
        name: str,
        settings: DeviceSettings,
        shared: Shared,
        commander: Commander,
        use: Callable[[Callable[[Device], None]], None],
        note: Callable[[str | None], None],
    ) -> None:
        self._name, self._settings, self._shared, self._commander = name, settings, shared, commander
        self._use, self._note, self._tally = use, note, Tally()
        self._content: object = None
        # Whether this process has forced anything that it may still release.
        self.has_forced = self._was_undone = self._has_failed_release = self._has_failed = False

    @cached_property
    def _grip(self) -> Grip:
        """Taken at first use, when the worker before this one has made its last entry."""
        return Grip(self._name, self._settings, self._shared.journal)

    def let_go(self) -> None:
        """Release all, while no successor can have begun."""
        self._release(self._grip.forced, is_last=True)

    def send(self, commands: list[Command], *, is_reachable: bool) -> None:
        """Put the commands in force, and release whatever else is forced."""
        dropped = self._grip.forced - {command.asset for command in commands}
        if self._settings.write and not (self._shared.orders or self._shared.is_settling):
            dropped = set()
        is_released = self._release(dropped)
        if commands and self._shared.may_command():
            self._force(commands, is_released)
        elif is_released and (dropped or (self._shared.orders and is_reachable)):
            # A renewable may need no command for weeks, and an old failure must not stand that long.
            self._note(None)

    def _force(self, commands: list[Command], is_released: bool) -> None:
        budget, now = self._commander.budget, time.time()
        content = [(one.asset, one.power_kw, one.intent) for one in commands]
        is_repeat, self._content = content == self._content, content
        # A command that does not stick, or that something else keeps undoing, must not wear the device out either.
        if is_repeat and self._was_undone and budget.left(now) < 1:
            if self._has_failed:
                self._commander.note_failure()
            return
        self.has_forced, self._has_failed = True, False
        try:
            self._on_device(lambda device: self._grip.force(device, commands, self._shared.may_command))
            if is_released:
                self._note(None)
        except ControllerError as error:
            self._has_failed = True
            self._commander.note_failure()
            self._note(str(error))
        self._was_undone = self._count() > 0 and is_repeat

    def _release(self, assets: set[str], *, is_last: bool = False) -> bool:
        """Return whether they are released. A release that fails is tried again, as far as the budget goes."""
        if not assets:
            return True
        if not self._shared.may_release():
            self.has_forced = False
            return False
        if self._has_failed_release and not is_last and self._commander.budget.left(time.time()) < 1:
            return False
        try:
            self._on_device(lambda device: self._grip.release(device, assets))
        except ControllerError as error:
            self._note(f"{', '.join(sorted(assets))} could not be released: {error}")
            self._has_failed_release = self._count() > 0
            return False
        self._has_failed_release, self.has_forced = False, self.has_forced and bool(self._grip.forced)
        self._count()
        log.info('device "%s" released %s', self._name, ", ".join(sorted(assets)))
        return True

    def _count(self) -> int:
        """Book what was written since the last call, and return the changes among it."""
        tally = self._tally
        count = WriteCount(self._name, tally.writes, tally.refreshes)
        tally.writes = tally.refreshes = 0
        if count.writes:
            self._shared.counts.append(count)
        changes = count.writes - count.refreshes
        self._commander.budget.spend(changes, time.time())
        return changes

    def _on_device(self, call: Callable[[Device], None]) -> None:
        def counted(device: Device) -> None:
            self._tally = device.tally
            call(device)

        self._use(counted)
