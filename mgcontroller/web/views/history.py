"""The History view: a period's chart, totals, runs and CSV."""

import io
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from mgcontroller.assets.base import Role
from mgcontroller.audit.report import report_period
from mgcontroller.charts.history import history_figure
from mgcontroller.charts.time_axis import TimeAxis
from mgcontroller.errors import InputError
from mgcontroller.limits import Limit
from mgcontroller.spreadsheet import write_csv
from mgcontroller.store.history import COMPARISON_COLUMNS, count_runs, page_of_runs, read_comparison, read_means
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, Timeline, format_duration, format_local, format_utc
from mgcontroller.web.context import Current, reply
from mgcontroller.web.views.sites import Search

_MOST_POINTS = 800
_MOST_PANELS = 24
_RUNS_A_PAGE = 12
_BUCKET_SECONDS = (HOUR_SECONDS, 3 * HOUR_SECONDS, *(days * DAY_SECONDS for days in (1, 7, 28, 364)))
# These are worked out inside the daemon, which must keep its memory and its time for the cycle.
_TOTALLED = Limit(500_000, "setpoints to add up", "choose a shorter period, or use `mgctl report`")
_EXPORTED = Limit(500_000, "rows", "choose a shorter period, or use `mgctl history --csv`")

router = APIRouter()


async def _days(
    context: Current,
    first: Annotated[date | None, Query(alias="from")] = None,
    last: Annotated[date | None, Query(alias="to")] = None,
    days: Annotated[int, Query(ge=1, le=3660)] = 1,
) -> Timeline:
    """The steps of whole local days, both ends included: by default `days` of them, up to today."""
    zone = context.config.timezone
    last = last or datetime.fromtimestamp(context.now, zone).date()
    if not all(1970 < day.year < 2200 for day in (first or last, last)):
        raise InputError("the days must lie in the years 1971 to 2199")
    first = first or last - timedelta(days - 1)
    if last < first:
        raise InputError("the last day is before the first")
    start, end = (int(datetime.combine(day, time(), zone).timestamp()) for day in (first, last + timedelta(1)))
    # A step belongs to the day in which it begins.
    steps = context.config.span(start, end)
    return steps.window(1, steps.count - 1) if steps.start < start and steps.count > 1 else steps


Days = Annotated[Timeline, Depends(_days)]


@router.get("/history")
def history(context: Current, steps: Days, search: Search) -> Response:
    # The rest of today has no history yet.
    begun = steps.window(0, min(steps.count, max(1, steps.index_of(context.now) + 1)))
    shown, buckets = search.select(context.config, 1), _buckets(begun)
    assets = shown.assets[:_MOST_PANELS]
    batteries = [asset.address for asset in assets if asset.role is Role.BATTERY]
    with context.db.reading() as connection:
        counts = count_runs(connection, buckets, begun.end)
        planned, measured = read_means(connection, buckets, begun.end, [one.address for one in assets], batteries)
    figure = history_figure(TimeAxis.of(buckets), assets, planned, measured, counts.fallbacks)
    return reply(
        {
            "paging": shown.paging,
            "site": next(iter(shown.sites), None),
            "assets_left_out": len(shown.assets) - len(assets),
            "start": steps.start,
            "last_start": steps.end - steps.step_seconds,
            "bucket_seconds": buckets.step_seconds,
            "mean_of": None if buckets == begun else format_duration(buckets.step_seconds),
            "runs": sum(counts.runs),
            "fallbacks": sum(counts.fallbacks),
            "run_ids": counts.last_ids,
            "figure": figure if figure["data"] else None,
        }
    )


def _buckets(steps: Timeline) -> Timeline:
    span_seconds = steps.end - steps.start
    seconds = next(
        seconds
        for seconds in (steps.step_seconds, *_BUCKET_SECONDS)
        if seconds >= steps.step_seconds and span_seconds <= seconds * _MOST_POINTS
    )
    return Timeline(steps.start, seconds, -(-span_seconds // seconds), steps.zone)


@router.get("/totals")
def totals(context: Current, steps: Days) -> Response:
    """Of all sites together."""
    with context.db.reading() as connection:
        _TOTALLED.check(
            sum(count_runs(connection, _buckets(steps), steps.end).runs) * len(context.config.network.assets)
        )
        report = report_period(connection, steps.zone, steps.start, steps.end)
    keys = ("steps", "cost", "saving", "unserved_kwh")
    sums = {basis: own and {key: own[key] for key in keys} for basis, own in report.total.to_dict().items()}
    return reply(sums | {"currency": report.currency})


@router.get("/runs")
def runs(
    context: Current, steps: Days, fallbacks: bool = False, skip: Annotated[int, Query(ge=0, le=10**9)] = 0
) -> Response:
    with context.db.reading() as connection:
        found = page_of_runs(connection, steps.start, steps.end, fallbacks, slice(skip, skip + _RUNS_A_PAGE + 1))
    return reply({"runs": found[:_RUNS_A_PAGE], "size": _RUNS_A_PAGE, "has_more": len(found) > _RUNS_A_PAGE})


@router.get("/history.csv")
def history_csv(context: Current, steps: Days, search: Search) -> Response:
    """Every step of the site that is shown, not the chart's means."""
    addresses = [asset.address for asset in search.select(context.config, 1).assets]
    times = lru_cache(maxsize=1)(lambda start: (format_utc(start), format_local(start, steps.zone)))
    text = io.StringIO()
    with context.db.reading() as connection:
        _EXPORTED.check(sum(count_runs(connection, _buckets(steps), steps.end).runs) * len(addresses))
        found = read_comparison(connection, steps.start, steps.end, addresses)
        rows: Iterator[tuple[object, ...]] = ((*times(start), *rest) for start, *rest in found)
        write_csv(text, ["start", "local_start", *COMPARISON_COLUMNS], rows)
    # Without the byte order mark, Excel misreads names that are not ASCII.
    return Response(text.getvalue().encode("utf-8-sig"), media_type="text/csv")
