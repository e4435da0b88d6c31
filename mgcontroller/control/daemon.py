"""The long-running controller. All that it must remember is in the database, so a restart just resumes."""

import logging
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC
from queue import Empty, SimpleQueue

from apscheduler.schedulers.background import BackgroundScheduler
from filelock import FileLock, Timeout

from mgcontroller.control.clock import CycleTrigger
from mgcontroller.control.cycle import Cycle, describe_failure
from mgcontroller.errors import ControllerError
from mgcontroller.store.database import Database
from mgcontroller.timeline import format_duration

log = logging.getLogger(__name__)

# How soon a step without setpoints is tried again, be it after a failure or a jump of the clock.
RETRY_SECONDS = 30.0


class Daemon:
    """The scheduler only wakes the thread that called `run`, so cycles never overlap and none is dropped."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._trigger = CycleTrigger(cycle.config)
        # Unlike an Event, a SimpleQueue may be used from a signal handler.
        self._wakeups: SimpleQueue[None] = SimpleQueue()
        self._is_stopping = False
        self._last_tick: int | None = None

    def run(self) -> None:
        """Run a cycle at once, then on schedule until `stop`. A cycle in progress is finished first."""
        config, db = self._cycle.config, self._cycle.db
        scheduler = BackgroundScheduler(timezone=UTC)
        scheduler.add_job(self._wakeups.put, self._trigger, [None], coalesce=True, misfire_grace_time=None)
        with _only_daemon(db):
            log.info("started: a cycle every %s, stored in %s", format_duration(config.control.step_seconds), db.name)
            scheduler.start()
            try:
                while not self._is_stopping:
                    self.tick(int(time.time()))
                    self._wait()
            finally:
                scheduler.shutdown()
        log.info("stopped")

    def tick(self, now: int) -> None:
        """Command the step if that is still to do, or again if cron has fired. Never raises."""
        try:
            replan = self._last_tick is not None and self._trigger.cron_fired(self._last_tick, now)
            result = self._cycle.run(now, replan=replan)
        except Exception as error:
            log.error("cycle failed: %s", describe_failure(error), exc_info=not isinstance(error, ControllerError))
            return
        if self._last_tick is None and not result.is_new:
            log.info("resumed: run %d has commanded this step already", result.run.id)
        self._last_tick = now

    def stop(self) -> None:
        self._is_stopping = True
        self._wakeups.put(None)

    def _wait(self) -> None:
        with suppress(Empty):
            self._wakeups.get(timeout=RETRY_SECONDS)


def run_daemon(cycle: Cycle) -> None:
    """Run until SIGTERM or SIGINT. Call this from the main thread."""
    daemon = Daemon(cycle)
    before = {number: signal.signal(number, lambda *_: daemon.stop()) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        daemon.run()
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _only_daemon(db: Database) -> Iterator[None]:
    """Refuse a second daemon on one file. The system frees the lock however the process ends."""
    with ExitStack() as stack:
        if db.path:
            try:
                stack.enter_context(FileLock(f"{db.path.resolve()}.lock", timeout=0))
            except Timeout:
                raise ControllerError(f"{db.name}: another `mgctl run` is already using this database") from None
        yield
