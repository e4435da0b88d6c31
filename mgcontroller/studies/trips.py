"""Units that a backtest lets fail without notice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mgcontroller.assets.ancillaries.spare_power import SparePower
from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.overrides import Override, apply_overrides
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedules
from mgcontroller.errors import InputError
from mgcontroller.settings.table import suggestion
from mgcontroller.timeline import parse_duration, parse_instant


@dataclass(frozen=True)
class Trip:
    """`start` and `end` are edges of steps."""

    asset: str
    start: int
    end: int


def parse_trip(text: str, problem: Problem) -> Trip:
    """Read `ASSET@TIME` or `ASSET@TIME/DURATION`. It is out in every step that this touches."""
    offers, timeline = problem.offers, problem.timeline
    units = [*offers.generators, *offers.transfers, *offers.having(Rank.IMPORT)]
    address, _, when = (part.strip() for part in text.rpartition("@"))
    moment, has_duration, duration = when.partition("/")
    try:
        if not address:
            raise ValueError("write ASSET@TIME, or ASSET@TIME/DURATION, like village/diesel@2025-06-10T19:00/4h")
        if address not in units:
            raise ValueError(f'there is no generator, link or grid "{address}"{suggestion(address, units)}')
        start = parse_instant(moment, timeline.zone)
        end = start + parse_duration(duration) if has_duration else timeline.end
        if not 0 < timeline.index_of(start) < timeline.count:
            # What is lost follows from the step before.
            span = f"from {timeline.label(1)}, and before {timeline.label(timeline.count)}"
            raise ValueError(f"it must come after the span's first step: {span}")
        if end == start:
            raise ValueError("its duration must be above 0")
    except ValueError as error:
        raise InputError(f"trip {text}: {error}") from None
    first, last = timeline.index_of(start), min(timeline.index_of(end - 1), timeline.count - 1)
    return Trip(address, timeline.window(first, 1).start, timeline.window(last, 1).end)


def tripped(problem: Problem, trips: Sequence[Trip]) -> Problem:
    """Return it as the plant meets it."""
    return apply_overrides(problem, (Override(one.asset, "out", one.start, one.end) for one in trips))


def known_faults(trips: Sequence[Trip], now: int) -> list[Override]:
    """Return the trips that a decision at `now` has seen. As faults, they hold for its whole horizon."""
    return [Override(one.asset, "failed", one.start, one.end) for one in trips if one.start < now < one.end]


def dropped_kw(problem: Problem, schedules: Schedules, trip: Trip, trips: Sequence[Trip]) -> float:
    """Return the load that is lost at that instant, together with that of any of `trips` in the same step."""
    total_kw, before = 0.0, problem.timeline.index_of(trip.start) - 1
    for site in problem.network.assets[trip.asset].sites:
        spare = SparePower.of(problem, site, schedules)
        for address in spare.ready_kw.keys() & {one.asset for one in trips if one.start == trip.start}:
            spare.ready_kw[address] = np.zeros(problem.timeline.count)
        total_kw += float(spare.lost_kw(trip.asset)[before])
    return round(total_kw, 6) + 0.0
