"""What a battery may do until it is next looked at."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.schedule import Setpoint
from mgcontroller.assets.storage import Storage
from mgcontroller.drivers.choice import Range
from mgcontroller.timeline import HOUR_SECONDS

# A limit that was set near an end is lifted only once the battery has come this far back.
_BACKLASH_SOC = 0.02
# Less than this is not worth another write.
_LAST_SOC = 0.01
# Above this ceiling the battery stops by itself.
_FULL_SOC = 0.995


@dataclass(frozen=True)
class Bounds:
    """`allowed_kw` also keeps the reserve and `keep_kwh`, which `hard_kw` lends to a peak or a shortage."""

    allowed_kw: Range
    hard_kw: Range
    # It needs no telling to stop charging.
    is_full: bool = False
    # Where too little is left above what is kept to be worth a write: the state of charge that it counts as having.
    counted_soc: float | None = None


class BoundKeeper:
    """Near an end a battery's power falls in halves and then to nothing, where a taper would be a stream of writes."""

    def __init__(self, battery: Storage) -> None:
        self._battery = battery
        self._low_soc, self._high_soc = math.inf, -math.inf

    def bounds(self, planned: Conditions, setpoint: Setpoint, soc: float | None, ahead_seconds: int) -> Bounds:
        """Without a state of charge, the one that the plan began with must last the whole step."""
        battery, step = self._battery, planned.window(0, 1, planned.state)
        planned_kw, keep_soc = (
            setpoint.power_kw,
            float(np.nan_to_num(setpoint.keep_kwh)) / (battery.capacity_kwh or 1.0),
        )
        kept_soc = max(keep_soc, float(step.input_or("reserve_soc", 0.0)[0]))

        def spare_kw(conditions: Conditions) -> float:
            return battery.offer(conditions).spare_kw(kept_soc * battery.capacity_kwh)

        if soc is None:
            hard_kw = battery.offer(step).range_kw
            return Bounds((hard_kw[0], min(hard_kw[1], max(spare_kw(step), planned_kw, 0.0))), hard_kw)
        if not self._low_soc <= soc < self._low_soc + _BACKLASH_SOC:
            self._low_soc = soc
        if not self._high_soc - _BACKLASH_SOC < soc <= self._high_soc:
            self._high_soc = soc

        def lasting(soc: float, seconds: int) -> Conditions:
            timeline = replace(step.timeline, step_seconds=seconds)
            return replace(step, timeline=timeline, state=battery.state_at_energy(soc * battery.capacity_kwh, step))

        def halved(lasting_kw: float, instant_kw: float) -> float:
            if lasting_kw >= instant_kw:
                return instant_kw
            if lasting_kw * ahead_seconds / HOUR_SECONDS <= _LAST_SOC * battery.capacity_kwh:
                return 0.0
            power_kw = battery.rated_kw / 2 ** math.ceil(math.log2(battery.rated_kw / lasting_kw))
            return power_kw if power_kw >= max(battery.least_kw) else 0.0

        low, spans = lasting(self._low_soc, ahead_seconds), (ahead_seconds, 1)
        charge_kw = halved(*(-battery.offer(lasting(self._high_soc, one)).range_kw[0] for one in spans))
        discharge_kw = halved(battery.offer(low).range_kw[1], battery.offer(lasting(self._low_soc, 1)).range_kw[1])
        above_kept_kw = halved(spare_kw(low), discharge_kw)
        free_kw = max(above_kept_kw, min(planned_kw, discharge_kw))
        is_kept = above_kept_kw == 0 < discharge_kw and kept_soc < soc
        is_full = (
            bool(np.all(battery.offer(step).ceilings_kwh >= _FULL_SOC * battery.capacity_kwh))
            and charge_kw == 0
            and self._high_soc > 1 - 2 * _BACKLASH_SOC
        )
        if is_full:
            charge_kw = -battery.offer(lasting(1 - 2 * _BACKLASH_SOC, 1)).range_kw[0]
        return Bounds((-charge_kw, free_kw), (-charge_kw, discharge_kw), is_full, kept_soc if is_kept else None)
