"""Whether a battery that was left to follow its own meter does so, as far as our meter shows."""

import math
from collections.abc import Mapping

from mgcontroller.daemon.fast_loop.board import Key
from mgcontroller.daemon.fast_loop.meter_watch import LEAST_PATIENCE_SECONDS, MeterWatch
from mgcontroller.drivers.base import Sample
from mgcontroller.drivers.choice import Request, within
from mgcontroller.drivers.modes import Intent

_RETRY_SECONDS = 3600.0


class OwnLoop:
    """One that stays idle is steered in watts for a while, which also puts the meter to the test."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._off_since: float | None = None
        self._retry_at = -math.inf

    def is_trusted(self, now: float) -> bool:
        return now >= self._retry_at

    def check(
        self,
        intent: Intent,
        request: Request,
        watch: MeterWatch,
        samples: Mapping[Key, Sample],
        now: float,
        lag_seconds: float,
        least_kw: float,
    ) -> None:
        meter, own, soc = (
            samples.get(key) for key in ((watch.meter, "power_kw"), (self._address, "power_kw"), (self._address, "soc"))
        )
        if not intent.follows_meter or meter is None or watch.fault or abs(meter.value - intent.grid_kw) < least_kw:
            self._off_since = None
            return
        # What it should give by the last news, against what it does give. Unread, it must have room either way.
        expected_kw = within(intent.power_kw(request.net_load_kw), request.reach_kw)
        is_short = abs(expected_kw - own.value) >= least_kw if own else abs(expected_kw) >= least_kw
        is_opposite = abs(intent.grid_kw) >= least_kw and abs(meter.value / intent.grid_kw + 1) < 0.3
        # A battery that rests where it was steered to shows that its own meter is at that level.
        is_short |= is_opposite and own is not None and abs(own.value) < least_kw
        has_room = request.battery.has_room({"soc": soc.value} if soc else {}, is_output=meter.value > intent.grid_kw)
        if not (is_short and has_room):
            self._off_since = None
            return
        self._off_since = now if self._off_since is None else self._off_since
        if now - self._off_since < watch.patience_seconds(lag_seconds, LEAST_PATIENCE_SECONDS):
            return
        steady_seconds = now - max(watch.changed_at, self._off_since)
        is_idle = abs(own.value) < least_kw if own else watch.changed_at <= self._off_since
        if is_opposite:
            watch.condemn("is reversed: it shows the opposite of the level that the inverter holds; turn its sign", now)
        elif steady_seconds >= watch.frozen_seconds(lag_seconds):
            watch.find_frozen()
        elif is_idle:
            self._retry_at = now + _RETRY_SECONDS
