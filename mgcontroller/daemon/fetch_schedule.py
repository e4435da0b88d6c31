"""When a series may be fetched, and when it is due: intervals, back-off and quotas."""

import hashlib
from dataclasses import dataclass
from urllib.parse import urlsplit

from sqlalchemy import Connection

from mgcontroller.config.schema import Config
from mgcontroller.errors import InputError
from mgcontroller.settings.secret import Secret
from mgcontroller.sources.providers.base import Provider, Quota
from mgcontroller.store.fetches import Fetch, latest_fetch, quota_free_at
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, MINUTE_SECONDS

_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = MINUTE_SECONDS, HOUR_SECONDS
_FIRST_PERMANENT_SECONDS, _LONGEST_PERMANENT_SECONDS = HOUR_SECONDS, 12 * HOUR_SECONDS
_SCHEDULE_KEYS = ("every", "calls_per_day", "calls_per_hour", "timeout", "available", "drivers", *Provider.derived_keys)


@dataclass(frozen=True)
class Account:
    """The series that share a service and a key. A fingerprint changes with whatever decides a series' values."""

    name: str
    series: dict[str, Provider]
    fingerprints: dict[str, str]

    @property
    def quotas(self) -> set[Quota]:
        """A quota that one series states holds for all."""
        providers = self.series.values()
        stated = {Quota(one.calls_per_day, DAY_SECONDS) for one in providers if one.calls_per_day}
        stated |= {Quota(one.calls_per_hour, HOUR_SECONDS) for one in providers if one.calls_per_hour}
        limits = {one.rate_limit for one in providers if one.rate_limit}
        return limits | (stated or {one.default_quota for one in providers if one.default_quota})

    def latest(self, connection: Connection, name: str, *, good: bool = False) -> Fetch | None:
        """A fetch under other settings or another key does not count."""
        fetch = latest_fetch(connection, name, good=good)
        return fetch if fetch and fetch.fingerprint == self.fingerprints[name] else None

    def free_at(self, connection: Connection, now: int) -> int:
        """Return when the quotas, and any wait that the service asked for, allow a call."""
        asked = [
            fetch.retry_at
            for name in self.series
            if (fetch := latest_fetch(connection, name, until=now + HOUR_SECONDS))
            and fetch.account == self.name
            and fetch.retry_at
        ]
        spent = [quota_free_at(connection, self.name, quota.calls, quota.seconds, now) for quota in self.quotas]
        return max([now, *asked, *spent])

    def due(self, connection: Connection, now: int) -> list[str]:
        """Return the series to fetch now, those that have waited longest first."""
        if self.free_at(connection, now) > now:
            return []
        latest = {name: self.latest(connection, name) for name in self.series}
        requests = len({fetch.request if fetch else name for name, fetch in latest.items()})
        # Spread a quota over its period, rather than spend it by noon.
        spacing_seconds = max((-(-quota.seconds * requests // quota.calls) for quota in self.quotas), default=0)
        due = {
            name: fetch.at if fetch else 0
            for name, fetch in latest.items()
            # A fetch that lies well ahead shows that the clock was set back.
            if not fetch or not -HOUR_SECONDS < now - fetch.at < self._wait_seconds(fetch, spacing_seconds)
        }
        return sorted(due, key=due.__getitem__)

    def _wait_seconds(self, fetch: Fetch, spacing_seconds: int) -> int:
        every_seconds = self.series[fetch.series].every_seconds
        if fetch.error is None:
            return max(every_seconds, spacing_seconds)
        first, longest = min(_FIRST_RETRY_SECONDS, every_seconds), _LONGEST_RETRY_SECONDS
        if fetch.is_permanent:
            first, longest = _FIRST_PERMANENT_SECONDS, _LONGEST_PERMANENT_SECONDS
        return min(max(first, spacing_seconds // 8) << min(fetch.failures - 1, 20), max(longest, spacing_seconds))


def accounts(config: Config) -> list[Account]:
    found: dict[str, Account] = {}
    for name, provider in config.providers.items():
        keys = [_key_or_none(secret) for secret in provider.secrets]
        identity = digest(provider.name, urlsplit(provider.address).netloc, keys)
        stated = [(key, str(value)) for key, value in provider if key not in _SCHEDULE_KEYS]
        account = found.setdefault(identity, Account(identity, {}, {}))
        account.series[name] = provider
        account.fingerprints[name] = digest(stated, keys, config.timezone.key, config.currency)
    return list(found.values())


def digest(*parts: object) -> str:
    """Long enough to tell a few apart, and too short to hold a key."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]


def _key_or_none(secret: Secret) -> str | None:
    try:
        return secret.reveal()
    except InputError:
        return None  # the fetch says why
