"""From a battery's setpoint and its rule to the mode that does the same. No clock, device or memory."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from mgcontroller.assets.base import Asset
from mgcontroller.assets.grid import Grid
from mgcontroller.assets.network import Network
from mgcontroller.assets.schedule import GRID_EASE, GRID_MAX, GRID_MIN, RULE_KEYS
from mgcontroller.assets.storage import Storage
from mgcontroller.drivers.modes import Abilities, Intent, Mode

# Changes of load, as shares of the battery's power, that a mode should meet without another write.
_SWINGS = (-0.6, -0.3, -0.1, 0.1, 0.3, 0.6)
_NEGLIGIBLE_KW = 1e-6

Range = tuple[float, float]
"""The lowest and the highest power."""


def within(power_kw: float, range_kw: Range) -> float:
    return min(max(power_kw, range_kw[0]), range_kw[1])


def meter_of(asset: Asset, group: Network) -> str | None:
    """Return the grid whose meter shows what it does: its site's, or else one that links reach."""
    grids = sorted(group.of(Grid), key=lambda grid: grid.site not in asset.sites)
    return grids[0].address if grids else None


def follows_alone(battery: Storage, group: Network) -> bool:
    """Tell whether its own loop may be used: two loops on one meter fight, and none sees another site's."""
    meter = meter_of(battery, group)
    rivals = [one for one in group.of(Storage) if one is not battery and meter_of(one, group) == meter]
    return not rivals and meter in (None, f"{battery.site}/grid")


@dataclass(frozen=True)
class Request:
    """What a battery should do now, and at any other net load, which is what its site would import without it."""

    battery: Storage
    planned_kw: float
    rule: Mapping[str, float]
    net_load_kw: float
    target_kw: float
    # What its rule may use; what it does when nothing limits it; and that less what it stops by itself, as when full.
    allowed_kw: Range
    rated_kw: Range
    reach_kw: Range

    def power_kw(self, net_load_kw: float) -> float:
        """Follow the rule's levels; see plant/tracking.py."""
        power_kw, rule = self.planned_kw, self.rule
        if GRID_EASE in rule:
            power_kw = within(net_load_kw - rule[GRID_EASE], (min(power_kw, 0.0), max(power_kw, 0.0)))
        band_kw = net_load_kw - rule.get(GRID_MAX, math.inf), net_load_kw - rule.get(GRID_MIN, -math.inf)
        return within(within(within(power_kw, band_kw), self._unbanned_kw(net_load_kw)), self.allowed_kw)

    def miss_kw(self, intent: Intent) -> float:
        """Return how much more than the target the battery gives now under an intent."""
        return within(intent.power_kw(self.net_load_kw), self.reach_kw) - within(self.target_kw, self.reach_kw)

    def swing_miss_kw(self, intent: Intent) -> float:
        """Return how far an intent is off, on average, once the load has changed."""
        loads_kw = [self.net_load_kw + share * self.battery.rated_kw for share in _SWINGS]
        misses_kw = (within(intent.power_kw(one), self.rated_kw) - self.power_kw(one) for one in loads_kw)
        return sum(map(abs, misses_kw)) / len(loads_kw)

    def excess_kw(self, intent: Intent) -> float:
        """Return how far an intent lets the battery go past what it may. A grid level has no bounds to judge by."""
        reached_kw = [within(one, self.reach_kw) for one in (intent.lowest_kw, intent.highest_kw)]
        if intent.mode == "grid":
            reached_kw = [within(intent.power_kw(self.net_load_kw), self.reach_kw)]
        lowest_kw, highest_kw = min(self.allowed_kw[0], self.target_kw), max(self.allowed_kw[1], self.target_kw)
        return max(lowest_kw - reached_kw[0], reached_kw[-1] - highest_kw, 0.0)

    def is_breached_by(self, intent: Intent, tolerance_kw: float) -> bool:
        """Tell whether it lets the grid past a peak, a limit or a ban that the target would keep."""
        miss_kw, power_kw = self.miss_kw(intent), within(intent.power_kw(self.net_load_kw), self.reach_kw)
        grid_kw = self.net_load_kw - power_kw
        is_past = 0 < self.rule.get(GRID_MAX, 0) < grid_kw or grid_kw < self.rule.get(GRID_MIN, 0) < 0
        is_banned = abs(within(power_kw, self._unbanned_kw(self.net_load_kw)) - power_kw) > tolerance_kw
        return abs(miss_kw) > tolerance_kw and (is_past or is_banned)

    def _unbanned_kw(self, net_load_kw: float) -> Range:
        return (
            -math.inf if self.battery.charge_from_grid else min(net_load_kw, 0.0),
            math.inf if self.battery.export_to_grid else max(net_load_kw, 0.0),
        )


def best_intent(request: Request, abilities: Abilities, tolerance_kw: float, *, may_follow: bool = True) -> Intent:
    """Of those that are safe, and right for now, return the one that stays right when the load changes.

    Without `may_follow` the device's own loop is used only where nothing else will do.
    """

    def rank(intent: Intent) -> tuple[float, ...]:
        excess_kw, miss_kw = (max(abs(one(intent)) - tolerance_kw, 0.0) for one in (request.excess_kw, request.miss_kw))
        is_unwanted = intent.follows_meter and not may_follow
        return round(excess_kw, 6), round(miss_kw, 6), is_unwanted, round(request.swing_miss_kw(intent), 6)

    return min(_candidates(request, abilities), key=rank)


def _candidates(request: Request, abilities: Abilities) -> Iterator[Intent]:
    """At a tie the first is taken, so the least restricted come first."""
    yield from (one for one in _own_modes(request, abilities.takes_limits) if one.mode in abilities.modes)
    if "grid" in abilities.modes:
        levels_kw = [
            0.0,
            *(request.rule[key] for key in RULE_KEYS if key in request.rule),
            request.net_load_kw - request.target_kw,
        ]
        yield from (Intent("grid", grid_kw=level_kw) for level_kw in levels_kw)
    charge_kw, discharge_kw = request.battery.usual_limits_kw
    powers_kw = (request.target_kw, 0.0) if abilities.takes_power else (0.0, -charge_kw, discharge_kw)
    yield from (one for one in map(Intent.at_power, powers_kw) if one.mode in abilities.modes)


def _own_modes(request: Request, takes_limits: bool) -> Iterator[Intent]:
    lows, highs = [-math.inf, 0.0], [math.inf, 0.0]
    if takes_limits:
        lows += [one for one in (request.allowed_kw[0], request.planned_kw) if one < -_NEGLIGIBLE_KW]
        highs += [one for one in (request.allowed_kw[1], request.planned_kw) if one > _NEGLIGIBLE_KW]
    for lowest_kw, highest_kw in ((low, high) for low in lows for high in highs if low or high):
        mode: Mode = "self_consume" if lowest_kw and highest_kw else "charge_only" if lowest_kw else "discharge_only"
        yield Intent(mode, lowest_kw, highest_kw)
