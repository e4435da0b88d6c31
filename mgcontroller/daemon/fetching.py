"""Fetch series from their providers and store them. Each account has its own thread, so none waits for another."""

import logging
import math
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from mgcontroller.config.schema import Config
from mgcontroller.control.series_warnings import currency_warnings
from mgcontroller.daemon.fetch_schedule import Account, accounts, digest
from mgcontroller.errors import ControllerError, InputError, describe_failure
from mgcontroller.sources.intervals import Intervals
from mgcontroller.sources.providers.base import Provider
from mgcontroller.sources.providers.http import Client, FetchError
from mgcontroller.sources.units import currency_code
from mgcontroller.store.database import Database
from mgcontroller.store.fetches import Fetch, record_call, record_currency, record_fetch
from mgcontroller.store.series import StoredSeries, write_series
from mgcontroller.timeline import DAY_SECONDS, MINUTE_SECONDS, format_local

log = logging.getLogger(__name__)

_LONGEST_ERROR = 300
_LONGEST_FETCH_SECONDS = 15 * MINUTE_SECONDS
# Times further off than this were misread, and would fill the memory with steps.
_FURTHEST_SECONDS = 15 * 365 * DAY_SECONDS


class _NotAllowed(ControllerError):
    """No call was made, so this is no failure of the service."""


class Fetcher:
    """`outcomes` holds each series' last one. `has_first_values` is set when a series that had none gets some."""

    def __init__(self, db: Database, clock: Callable[[], float] = time.time) -> None:
        self.outcomes: dict[str, Fetch] = {}
        self.has_first_values = threading.Event()
        self._db, self._clock = db, clock
        self._threads: dict[str, threading.Thread] = {}
        self._rest_until: dict[str, float] = {}
        self._storing = threading.Lock()
        self._is_stopped = False
        self._config: Config | None = None

    @property
    def is_busy(self) -> bool:
        return any(thread.is_alive() for thread in self._threads.values())

    def start(self, config: Config, names: Collection[str] | None = None, within_seconds: float = math.inf) -> None:
        """Begin to fetch `names`, or else what is due, and return at once."""
        self._config = config
        self._threads = {name: thread for name, thread in self._threads.items() if thread.is_alive()}
        deadline = time.monotonic() + min(within_seconds, _LONGEST_FETCH_SECONDS)
        for account in accounts(config):
            if account.name not in self._threads and time.monotonic() >= self._rest_until.get(account.name, 0):
                thread = threading.Thread(target=self._serve, args=(config, account, names, deadline), daemon=True)
                self._threads[account.name] = thread
                thread.start()

    def run(self, config: Config, names: Collection[str] | None = None, within_seconds: float = math.inf) -> None:
        """Like `start`, but wait for the outcomes."""
        self.start(config, names, within_seconds)
        for thread in self._threads.values():
            thread.join()

    def stop(self) -> None:
        """Wait only for a write in progress. Replies that are still on their way are dropped."""
        with self._storing:
            self._is_stopped = True

    def _serve(self, config: Config, account: Account, names: Collection[str] | None, deadline: float) -> None:
        # One time for all, so that like series make the very same request.
        now = int(self._clock())
        new_client = partial(
            Client,
            now,
            deadline=deadline,
            wanted_currency=currency_code(config.currency),
            before_call=lambda: self._count_call(config, account),
            replies={},
        )
        try:
            with self._db.reading() as connection:
                due = account.due(connection, now) if names is None else [n for n in account.series if n in names]
            for name in due:
                if not self._is_stopped and time.monotonic() < deadline:
                    self.outcomes[name] = self._fetch(config, account, name, now, new_client)
        except Exception as error:
            # The database cannot hold the back-off, as it is probably what failed.
            self._rest_until[account.name] = time.monotonic() + MINUTE_SECONDS
            log.error("fetching failed: %s", describe_failure(error), exc_info=not isinstance(error, ControllerError))

    def _fetch(self, config: Config, account: Account, name: str, now: int, new_client: Callable[..., Client]) -> Fetch:
        provider = account.series[name]
        with self._db.reading() as connection:
            last, good = account.latest(connection, name), account.latest(connection, name, good=True)
        client = new_client(timeout_seconds=provider.timeout, stored_until=good.covers_until if good else None)
        fetch, intervals = Fetch(name, now, account.name, account.fingerprints[name], ""), Intervals.empty()
        try:
            intervals = _ask(provider, client, now, config)
        except _NotAllowed as refusal:
            fetch = replace(fetch, error=str(refusal))
            if not client.requests:
                return fetch
        except FetchError as error:
            message = client.redact(str(error))[:_LONGEST_ERROR]
            retry_at = error.retry_at and max(min(error.retry_at, now + DAY_SECONDS), now)
            fetch = replace(fetch, error=message, is_permanent=error.is_permanent, retry_at=retry_at)
        failures = (last.failures if last else 0) + 1 if fetch.error else 0
        fetch = replace(fetch, request=digest(client.requests[:1]), failures=failures)
        return self._store(config, fetch, intervals, currency_code(str(client.currency or "")))

    def _count_call(self, config: Config, account: Account) -> None:
        """Count first, so that a crash cannot hide a call from the quota."""
        now = int(self._clock())
        with self._storing:
            if self._is_stopped:
                raise _NotAllowed("stopped")
            with self._db.writing() as connection:
                if (free_at := account.free_at(connection, now)) > now:
                    until = format_local(free_at, config.timezone)
                    raise _NotAllowed(f"the quota is spent or the service asked for a pause; next call from {until}")
                record_call(connection, account.name, now)

    def _store(self, config: Config, fetch: Fetch, intervals: Intervals, currency: str | None) -> Fetch:
        with self._storing:
            if self._is_stopped or (self._config or config).series.get(fetch.series) != config.series[fetch.series]:
                return fetch
            was_empty = StoredSeries(self._db).coverage(fetch.series) is None
            with self._db.writing() as connection:
                if len(intervals):
                    changed = write_series(connection, config, fetch.series, intervals, fetch.at)
                    fetch = replace(fetch, changed=changed, covers_until=int(intervals.ends[-1]))
                    record_currency(connection, fetch.series, currency)
                record_fetch(connection, fetch)
        if fetch.error:
            log.warning('series "%s" was not fetched: %s', fetch.series, fetch.error)
        elif fetch.changed:
            log.info('fetched series "%s": %d steps are new or changed', fetch.series, fetch.changed)
            for warning in currency_warnings(config, {fetch.series: currency} if currency else {}):
                log.warning("%s", warning)
            if was_empty:
                self.has_first_values.set()
        return fetch


def _ask(provider: Provider, client: Client, now: int, config: Config) -> Intervals:
    """Whatever is wrong with a reply becomes a FetchError."""
    try:
        client.hide_keys_in(provider.url or "")
        intervals = provider.fetch(client, now, config.timezone)
    except InputError as error:
        raise FetchError(str(error), is_permanent=not client.requests) from None
    except ControllerError:
        raise
    except Exception as error:
        # Only the kind: a library's message may quote a part of a key, which redaction would miss.
        raise FetchError(f"the reply is not laid out as expected ({type(error).__name__})") from None
    if not len(intervals):
        raise FetchError("the service has no values for this time")
    if intervals.starts[0] < now - _FURTHEST_SECONDS or intervals.ends[-1] > now + _FURTHEST_SECONDS:
        raise FetchError("the reply has times that are many years from now")
    return intervals
