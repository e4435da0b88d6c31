"""How long each tank's fuel lasts, and whether it is time to order more."""

import math
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from mgcontroller.assets.fuel_tank import FuelTank
from mgcontroller.store.fuel import read_levels, read_usual_rates
from mgcontroller.store.states import AssetState
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, format_local
from mgcontroller.wording import significant

_WEEK_SECONDS = 7 * DAY_SECONDS
# Gauges and forecasts waver, so a tank that was low stays so until its fuel lasts this much longer than it must.
_CLEARING_FACTOR = 1.25


@dataclass(frozen=True)
class TankStatus:
    """`days_left` is at the last week's `litres_per_day`, without deliveries; None while no fuel is being used."""

    asset: str
    litres: float
    capacity_litres: float
    source: str
    reading_at: int | None
    reading_age_seconds: int | None
    next_delivery_at: int | None
    litres_per_day: float | None = None
    days_left: float | None = None
    is_low: bool = False

    def describe_shortage(self, now: int, zone: ZoneInfo) -> str:
        due = "no delivery is listed"
        if self.next_delivery_at is not None:
            due = f"the next delivery is at {format_local(self.next_delivery_at, zone)}"
        if not self.days_left:
            return f"{self.asset} is empty; {due}"
        day = format_local(now + int(self.days_left * DAY_SECONDS), zone)[:10]
        use = f"{significant(round(self.litres, 1))} litres last {self.days_left:.1f} days"
        return f"{self.asset} will run dry on {day} ({use}); {due}"


def read_tank(connection: Connection | None, tank: FuelTank, known: AssetState, now: int) -> TankStatus:
    litres, read = known.state["litres"], (known.source, known.reading_at, known.reading_age_seconds)
    status = TankStatus(tank.address, litres, tank.capacity_litres, *read, tank.next_delivery(now))
    if connection is None or not (rates := read_usual_rates(connection, tank.address, now - _WEEK_SECONDS, now)):
        return status
    rate = sum(one for _, one in rates) / len(rates)
    seconds = _lasting_seconds(litres, rate)
    is_low = _runs_dry(tank, now, seconds) or (
        _runs_dry(tank, now, seconds / _CLEARING_FACTOR) and _was_low(connection, tank, now)
    )
    days_left = seconds / DAY_SECONDS if math.isfinite(seconds) else None
    return replace(status, litres_per_day=rate * DAY_SECONDS / HOUR_SECONDS, days_left=days_left, is_low=is_low)


def _lasting_seconds(litres: float, litres_per_h: float) -> float:
    if litres <= 0:
        return 0.0
    return HOUR_SECONDS * litres / litres_per_h if litres_per_h > 1e-6 else math.inf


def _runs_dry(tank: FuelTank, at: int, lasting_seconds: float) -> bool:
    return lasting_seconds <= tank.notice_seconds and at + lasting_seconds < (tank.next_delivery(at) or math.inf)


def _was_low(connection: Connection, tank: FuelTank, now: int) -> bool:
    """Go through the last week again, so that every process comes to the same answer without storing it."""
    starts, rates = np.array(read_usual_rates(connection, tank.address, now - 2 * _WEEK_SECONDS, now)).T
    sums, is_low = np.append(0.0, rates.cumsum()), False
    levels = read_levels(connection, tank.address, now - _WEEK_SECONDS, now)
    for (at, litres), (until, _) in zip(levels, levels[1:] + levels[-1:], strict=True):
        first, end = starts.searchsorted([at - _WEEK_SECONDS, at], "right")
        seconds = _lasting_seconds(litres, (sums[end] - sums[first]) / max(end - first, 1))
        seconds /= _CLEARING_FACTOR if is_low else 1.0
        # It may have become low just before the next level was stored.
        is_low = _runs_dry(tank, at, seconds) or _runs_dry(tank, until, seconds - (until - at))
    return is_low
