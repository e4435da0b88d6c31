"""Day-ahead prices from Energinet's Energi Data Service."""

import json
import time
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from mgcontroller.sources.intervals import Intervals
from mgcontroller.sources.providers.base import Quota, instant, intervals_from_starts
from mgcontroller.sources.providers.day_ahead import PER_MWH, DayAhead
from mgcontroller.sources.providers.http import Client
from mgcontroller.timeline import HOUR_SECONDS, MINUTE_SECONDS

# Without a limit it gives 100. This is room for all the quarter-hours that are ever asked for.
_MOST_RECORDS = 5000


class EnergiDataService(DayAhead):
    name = "energi-data-service"
    other_names = ("energinet",)
    default_url = "https://api.energidataservice.dk/dataset/DayAheadPrices"
    default_quota = Quota(20, HOUR_SECONDS)
    rate_limit = Quota(1, MINUTE_SECONDS)

    area: str = Field(alias="zone", pattern=r"^[A-Za-z]{2}\d?$", description='The price area, such as "DK1" or "DK2".')
    currency: Literal["DKK", "EUR"] | None = Field(
        None, description="Absent: DKK if that is the top-level one, or else EUR."
    )

    def fetch(self, client: Client, now: int, zone: ZoneInfo) -> Intervals:
        # The service takes these for Danish days, which is near enough.
        start, end = (time.strftime("%Y-%m-%d", time.gmtime(edge)) for edge in self.wanted(client, now))
        area = self.area.upper()
        query = {"start": start, "end": end, "filter": json.dumps({"PriceArea": [area]}), "limit": _MOST_RECORDS}
        client.currency = self.currency or ("DKK" if client.wanted_currency == "DKK" else "EUR")
        records = [row for row in client.get(self.address, query).json()["records"] if row["PriceArea"] == area]
        rows = ((instant(row["TimeUTC"]), row[f"DayAheadPrice{client.currency}"]) for row in records)
        return intervals_from_starts(rows, PER_MWH)
