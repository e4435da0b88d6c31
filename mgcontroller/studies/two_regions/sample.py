"""A made-up week of three regions, which also shows how a file may be laid out."""

import io
from datetime import datetime
from zoneinfo import ZoneInfo

from mgcontroller.spreadsheet import write_csv
from mgcontroller.starter.synthetic import factory_kw, household_kw, solar_kw, wind_kw
from mgcontroller.timeline import HOUR_SECONDS, Timeline, parse_instant

# Each region's mean household load, peak factory load, rated wind and peak solar, in MW.
_REGIONS = {"Coast": (300, 100, 1400, 150), "Valley": (350, 300, 200, 1100), "Island": (60, 10, 90, 80)}


def sample_csv() -> str:
    """The times have no offset, so that noon is noon in whichever zone the file is read."""
    zone = ZoneInfo("UTC")
    week = Timeline(parse_instant("2025-06-09", zone), HOUR_SECONDS, 7 * 24, zone)
    columns = {}
    for number, (region, (homes, factories, wind, solar)) in enumerate(_REGIONS.items()):
        weather = week.window(number * week.count, week.count)
        columns[f"{region} load (MW)"] = household_kw(weather, homes) + factory_kw(weather, factories)
        columns[f"{region} wind (MW)"] = wind_kw(weather, wind)
        columns[f"{region} solar (MW)"] = solar_kw(weather, solar)
    times = [f"{datetime.fromtimestamp(start, zone):%Y-%m-%d %H:%M}" for start in week.starts.tolist()]
    text = io.StringIO()
    write_csv(text, ["time", *columns], zip(times, *(row.round(1).tolist() for row in columns.values()), strict=True))
    return text.getvalue()
