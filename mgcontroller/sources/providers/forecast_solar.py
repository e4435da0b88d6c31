"""Forecast.Solar: the power of one plane of PV modules."""

from contextlib import suppress
from datetime import timedelta
from itertools import pairwise
from urllib.parse import quote
from zoneinfo import ZoneInfo

from pydantic import Field

from mgcontroller.settings.calendar import midnight_before
from mgcontroller.settings.secret import Secret
from mgcontroller.sources.intervals import Intervals
from mgcontroller.sources.providers.base import Provider, Quota, instant, intervals_from
from mgcontroller.sources.providers.http import Client, FetchError, Reply
from mgcontroller.sources.weather.settings import Place, Plane, from_south
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, parse_instant


class ForecastSolar(Plane, Place, Provider):
    name = "forecast-solar"
    default_url = "https://api.forecast.solar"
    default_quota = Quota(12, HOUR_SECONDS)

    key: Secret | None = Field(None, description="A paid plan's key. Absent: hourly values for today and tomorrow.")

    def fetch(self, client: Client, now: int, zone: ZoneInfo) -> Intervals:
        key = [quote(client.reveal(self.key), safe="")] if self.key else []
        plane = self.latitude, self.longitude, self.tilt, from_south(self.azimuth), self.peak_kw
        url = "/".join([self.address.rstrip("/"), *key, "estimate", *(f"{number:.10g}" for number in plane)])
        reply = client.get(url, {"time": "utc"}, {"Accept": "application/json"}, accept=[429])
        if reply.status == 429:
            raise client.refusal(reply, retry_at=_retry_at(reply))
        document = reply.json()
        if not document["result"] or not document["result"]["watt_hours_period"]:
            return Intervals.empty()
        if not isinstance(energies := document["result"]["watt_hours_period"], dict):
            raise FetchError("the reply has no energies by time")
        named = document.get("message", {}).get("info", {}).get("timezone")
        zone = ZoneInfo(named) if named else zone
        return _mean_power({parse_instant(stamp, zone): energy for stamp, energy in energies.items()}, zone)


def _mean_power(watt_hours_until: dict[int, float | None], zone: ZoneInfo) -> Intervals:
    """Each key has the energy since the one before, so sunrise's zero covers the night. A missing day is a gap."""
    stamps = sorted(watt_hours_until)
    rows: list[tuple[int, int, float | None]] = [
        (start, end, energy / 1000 * HOUR_SECONDS / (end - start))
        for start, end in pairwise(stamps)
        if (energy := watt_hours_until[end]) is not None and end - start <= DAY_SECONDS
    ]
    sunrise, sunset = stamps[0], stamps[-1]
    if watt_hours_until[sunrise] == 0 and (midnight := int(midnight_before(sunrise, zone).timestamp())) < sunrise:
        rows.append((midnight, sunrise, 0.0))
    rows.append((sunset, int((midnight_before(sunset, zone) + timedelta(1)).timestamp()), 0.0))
    return intervals_from(rows)


def _retry_at(reply: Reply) -> int | None:
    with suppress(FetchError, LookupError, TypeError, ValueError, AttributeError):
        return instant(reply.json()["message"]["ratelimit"]["retry-at"])
    return None
