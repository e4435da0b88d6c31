"""The unit rates of an Octopus tariff, such as Agile, in pounds per kWh."""

from collections.abc import Iterator
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from mgcontroller.settings.table import ClockTime, Flag
from mgcontroller.settings.zone import Zone
from mgcontroller.sources.intervals import Intervals
from mgcontroller.sources.providers.base import Quota, instant, intervals_from
from mgcontroller.sources.providers.day_ahead import DayAhead
from mgcontroller.sources.providers.http import Client, FetchError
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, MINUTE_SECONDS, Timeline, format_utc

_POUNDS_PER_PENNY = 0.01
_LARGEST_PAGE = 1500
_SWITCHING_SECONDS = 5 * MINUTE_SECONDS
_STANDARD_RATES = "/standard-unit-rates"


class Octopus(DayAhead):
    name = "octopus"
    other_names = ("octopus-agile", "octopus-energy", "agile")
    default_url = "https://api.octopus.energy"
    default_quota = Quota(100, HOUR_SECONDS)
    default_available = "16:45"

    product: str = Field(pattern=r"^[A-Za-z0-9-]+$", description='The product\'s code, such as "AGILE-24-10-01".')
    region: str = Field(pattern=r"^[A-Pa-p]$", description="The region's letter, the last of the tariff's code.")
    vat: Flag = Field(True, description="Take the rates that include VAT.")
    night_from: ClockTime | None = Field(None, description="For day and night rates: when the meter's night begins.")
    night_to: ClockTime | None = Field(None, description="When it ends.")
    night_timezone: Zone = Field(ZoneInfo("Europe/London"), description='"UTC" for a meter that keeps GMT all year.')

    @model_validator(mode="after")
    def _has_a_whole_night(self) -> Self:
        if (self.night_from is None) != (self.night_to is None):
            raise ValueError("night_from and night_to go together")
        return self

    def fetch(self, client: Client, now: int, zone: ZoneInfo) -> Intervals:
        client.currency, product = "GBP", self.product.upper()
        if self.night_from is not None and self.night_to is not None:
            return self._day_and_night(client, now, self.night_from, self.night_to)
        # The service refuses standard rates for some tariffs that have none, and gives an empty list for others.
        if len(rates := self._rates(client, now, "standard", 1, may_lack=False)):
            return rates
        if any(len(self._rates(client, now, "day", registers)) for registers in (1, 2)):
            raise FetchError(f"{product} has day and night rates; set night_from and night_to", is_permanent=True)
        raise FetchError(
            f"{product} has no standard unit rates for this time; check `product`, or write out its tariff"
        )

    def _day_and_night(self, client: Client, now: int, night_from: int, night_to: int) -> Intervals:
        """Economy 7 has a code with two registers; some smart tariffs have both rates under the code with one."""
        for registers in (2, 1):
            if len(day := self._rates(client, now, "day", registers)):
                start, end = self.wanted(client, now)
                timeline = Timeline(start, _SWITCHING_SECONDS, (end - start) // _SWITCHING_SECONDS, self.night_timezone)
                is_night = (timeline.local_starts - night_from) % DAY_SECONDS < (night_to - night_from) % DAY_SECONDS
                night = self._rates(client, now, "night", registers, may_lack=False)
                return Intervals.from_steps(timeline, np.where(is_night, night.on(timeline), day.on(timeline)))
        raise FetchError(f"{self.product.upper()} has no day and night rates; leave out night_from and night_to")

    def _rates(self, client: Client, now: int, kind: str, registers: int, *, may_lack: bool = True) -> Intervals:
        product, url = self.product.upper(), self.address
        if _STANDARD_RATES not in url:
            tariff = f"{product}/electricity-tariffs/E-{registers}R-{product}-{self.region.upper()}"
            url = f"{url.rstrip('/').removesuffix('/v1')}/v1/products/{tariff}{_STANDARD_RATES}/"
        try:
            rows = list(self._rows(client, now, url.replace(_STANDARD_RATES, f"/{kind}-unit-rates")))
        except FetchError as error:
            if "day and night rates" in str(error) or (may_lack and error.status in (400, 404)):
                return Intervals.empty()
            raise
        return intervals_from(rows, _POUNDS_PER_PENNY)

    def _rows(self, client: Client, now: int, url: str) -> Iterator[tuple[int, int, float]]:
        """A fixed rate may date from years ago, and hold until further notice."""
        start, end = self.wanted(client, now)
        query = {"period_from": format_utc(start), "period_to": format_utc(end), "page_size": _LARGEST_PAGE}
        for page in client.json_pages(url, query):
            for row in page["results"]:
                first = max(instant(row["valid_from"]), start) if row["valid_from"] else start
                last = min(instant(row["valid_to"]), end) if row["valid_to"] else end
                if first < last and row.get("payment_method") != "NON_DIRECT_DEBIT":
                    yield first, last, row["value_inc_vat" if self.vat else "value_exc_vat"]
