"""What loads without a grid would take. Their meters show only what is served, so a shortage hides itself."""

from collections.abc import Mapping
from typing import NamedTuple

# With its loads down to this share of what they took, and the plan expecting at least the other, a site is dark.
_DARK_SHARE, _EXPECTED_SHARE = 0.01, 0.25
# A load this near its cap is held down by it. One that is known to be shed wants at least this much more.
_CAPPED_SHARE, _SHED_FACTOR = 0.95, 1.1


class Served(NamedTuple):
    """What a load takes, what the plan expected, and what it has been capped to, if it has."""

    power_kw: float
    planned_kw: float
    cap_kw: float | None


class IslandDemand:
    """Remembers how far each load was from its forecast when nothing last held it down."""

    def __init__(self) -> None:
        self._errors_kw: dict[str, float] = {}
        self._capped_at: dict[str, float] = {}

    def is_dark(self, loads: Mapping[str, Served]) -> bool:
        wanted_kw = ((self._likely_kw(address, one), one.cap_kw) for address, one in loads.items())
        likely_kw = sum(kw if cap_kw is None else min(kw, cap_kw) for kw, cap_kw in wanted_kw)
        is_expected = sum(one.planned_kw for one in loads.values()) > _EXPECTED_SHARE * likely_kw > 0
        return is_expected and abs(sum(one.power_kw for one in loads.values())) < _DARK_SHARE * likely_kw

    def of(self, address: str, load: Served, seen_at: float, *, is_exhausted: bool, is_shed: bool) -> float:
        """With `is_exhausted` the supply may be holding it down; with `is_shed` it is known to."""
        # A cap that has been lifted still shows in the samples that were taken under it.
        if load.cap_kw is not None and load.power_kw >= _CAPPED_SHARE * load.cap_kw:
            self._capped_at[address] = seen_at
        demand_kw = load.power_kw * (_SHED_FACTOR if is_shed else 1.0)
        if is_shed or is_exhausted or self._capped_at.get(address) == seen_at:
            demand_kw = max(demand_kw, self._likely_kw(address, load))
        self._errors_kw[address] = demand_kw - load.planned_kw
        return demand_kw

    def _likely_kw(self, address: str, load: Served) -> float:
        return max(load.planned_kw + self._errors_kw.get(address, 0.0), 0.0)
