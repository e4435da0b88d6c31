"""The faults that stand. They count from memory at once, and are stored as overrides for plans and later leaders."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import replace

from mgcontroller.assets.faults import UNTRIED, FaultKind
from mgcontroller.assets.overrides import Override
from mgcontroller.store.database import Database
from mgcontroller.store.overrides import save_fault, standing_faults
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, MINUTE_SECONDS

log = logging.getLogger(__name__)

# The wait for the next try doubles with each failure, also after a recovery that did not last.
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 5 * MINUTE_SECONDS, 2 * HOUR_SECONDS
_RELAPSE_SECONDS = 4 * HOUR_SECONDS
# While load is being shed, a try comes after this share of the wait.
_SHORTAGE_SHARE = 0.2
_UNTRIED_SECONDS = 3650 * DAY_SECONDS
# A derating that no plan has had reason to test for this long is forgotten.
_LAPSE_SECONDS = DAY_SECONDS

_Key = tuple[str, str]


class Faults:
    """Any thread may use it, but only one may call `store`."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._standing: dict[_Key, Override] = {}
        self._ended: dict[_Key, Override] = {}
        self._waits_seconds: dict[_Key, int] = {}
        self._unstored: deque[Override] = deque()

    def of(self, address: str) -> list[Override]:
        with self._lock:
            return [one for one in self._standing.values() if one.asset == address]

    def keep_only(self, is_watched: Callable[[Override], bool], now: float) -> None:
        """Clear those that nothing could ever end, and those that have lapsed."""
        for one in list(self._standing.values()):
            if not is_watched(one) or (one.power_kw is not None and now > one.end + _LAPSE_SECONDS):
                self.clear(one.asset, one.kind, now)

    def in_force(self, now: float) -> list[Override]:
        """Return those that are not being tried again."""
        with self._lock:
            return [one for one in self._standing.values() if now < one.end]

    def hasten(self, addresses: Collection[str], now: float) -> None:
        """Load is being shed among these, so a try cannot make things worse."""
        with self._lock:
            for one in self.in_force(now):
                if one.asset in addresses and now >= one.start + _SHORTAGE_SHARE * (one.end - one.start):
                    self._standing[one.asset, one.kind] = sooner = replace(one, end=int(now))
                    self._unstored.append(sooner)

    def find(self, address: str, kind: FaultKind, now: float, evidence: str, power_kw: float | None = None) -> None:
        with self._lock:
            key, wait_seconds = (address, kind), _FIRST_WAIT_SECONDS
            last = self._standing.get(key) or self._ended.get(key)
            if kind in UNTRIED:
                if key in self._standing:
                    return
                wait_seconds = _UNTRIED_SECONDS
            elif last and now - (last.cleared_at or math.inf) < _RELAPSE_SECONDS:
                waited_seconds = max(self._waits_seconds.get(key, last.end - last.start), wait_seconds)
                wait_seconds = min(2 * waited_seconds, _LONGEST_WAIT_SECONDS)
            found = Override(address, kind, int(now), int(now) + wait_seconds, power_kw, note=evidence)
            self._standing[key], self._waits_seconds[key] = found, wait_seconds
            self._unstored.append(found)
        log.error("%s %s: %s", address, found.order, evidence)

    def clear(self, address: str, kind: str, now: float) -> None:
        with self._lock:
            if found := self._standing.pop((address, kind), None):
                self._ended[address, kind] = replace(found, cleared_at=int(now))
                self._unstored.append(self._ended[address, kind])
                log.info("%s: it no longer counts as one that %s", address, found.order)

    def store(self, db: Database, *, read_anew: bool) -> None:
        """Store the changes, and take in what an operator has cleared or an earlier process has found."""
        while self._unstored:
            with db.writing() as connection:
                save_fault(connection, self._unstored[0])
            self._unstored.popleft()
        if read_anew or self._standing:
            with db.reading() as connection:
                stored = standing_faults(connection)
            with self._lock:
                if not self._unstored:
                    self._standing = {(one.asset, one.kind): one for one in stored}
