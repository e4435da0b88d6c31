"""The History view: a period's chart, runs and CSV."""

import io
from collections.abc import Iterator
from functools import lru_cache
from typing import Annotated

from fastapi import APIRouter, Query, Response
from sqlalchemy import Connection

from mgcontroller.assets.base import Asset, Role
from mgcontroller.assets.network import Network
from mgcontroller.charts.history import history_figure
from mgcontroller.charts.time_axis import TimeAxis
from mgcontroller.limits import Limit
from mgcontroller.spreadsheet import write_csv
from mgcontroller.store.history import COMPARISON_COLUMNS, count_runs, page_of_runs, read_comparison, read_means
from mgcontroller.store.run_service import read_standstills
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, Timeline, format_duration, format_local, format_utc
from mgcontroller.web.context import Current, reply
from mgcontroller.web.views.days import Days
from mgcontroller.web.views.sites import Search

_MOST_POINTS = 800
_MOST_PANELS = 24
_RUNS_A_PAGE = 12
_BUCKET_SECONDS = (HOUR_SECONDS, 3 * HOUR_SECONDS, *(days * DAY_SECONDS for days in (1, 7, 28, 364)))
# The file is made inside the daemon, which must keep its memory and its time for the cycle.
_EXPORTED = Limit(500_000, "rows", "choose a shorter period, or use `mgctl history --csv`")

router = APIRouter()


@router.get("/history")
def history(context: Current, steps: Days, search: Search) -> Response:
    # The rest of today has no history yet.
    begun = steps.window(0, min(steps.count, max(1, steps.index_of(context.now) + 1)))
    shown, buckets = search.select(context.config, 1), _buckets(begun)
    assets = shown.assets[:_MOST_PANELS]
    with_levels = [asset.address for asset in assets if asset.role in (Role.BATTERY, Role.ANCILLARY)]
    with context.db.reading() as connection:
        counts = count_runs(connection, buckets, begun.end)
        planned, measured = read_means(connection, buckets, begun.end, [one.address for one in assets], with_levels)
        is_down = _outages(connection, assets, begun, counts.last_ids) if buckets == begun else []
    figure = history_figure(TimeAxis.of(buckets), assets, planned, measured, counts.fallbacks, is_down)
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


def _outages(connection: Connection, assets: list[Asset], steps: Timeline, run_ids: list[int]) -> list[bool]:
    grids = Network(asset for asset in assets if asset.role is Role.GRID)
    down = {run_id for run_id, _, causes in read_standstills(connection, steps.start, steps.end, grids) if causes}
    return [run_id in down for run_id in run_ids]


def _buckets(steps: Timeline) -> Timeline:
    span_seconds = steps.end - steps.start
    seconds = next(
        seconds
        for seconds in (steps.step_seconds, *_BUCKET_SECONDS)
        if seconds >= steps.step_seconds and span_seconds <= seconds * _MOST_POINTS
    )
    return Timeline(steps.start, seconds, -(-span_seconds // seconds), steps.zone)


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
    addresses = [one.address for one in search.select(context.config, 1).assets if one.role is not Role.ANCILLARY]
    times = lru_cache(maxsize=1)(lambda start: (format_utc(start), format_local(start, steps.zone)))
    text = io.StringIO()
    with context.db.reading() as connection:
        _EXPORTED.check(sum(count_runs(connection, _buckets(steps), steps.end).runs) * len(addresses))
        found = read_comparison(connection, steps.start, steps.end, addresses)
        rows: Iterator[tuple[object, ...]] = ((*times(start), *rest) for start, *rest in found)
        write_csv(text, ["start", "local_start", *COMPARISON_COLUMNS], rows)
    # Without the byte order mark, Excel misreads names that are not ASCII.
    return Response(text.getvalue().encode("utf-8-sig"), media_type="text/csv")
