"""A setpoint's rule as an order in plain words, such as "discharge rather than import"."""

from mgcontroller.assets.network import Network
from mgcontroller.assets.schedule import RULE_KEYS, Setpoint
from mgcontroller.assets.standstill import Standstills
from mgcontroller.wording import IDLE_KW, significant

_Move = tuple[float, str]
"""A level at the meter, and what the asset does once that is passed."""


def describe_rule(setpoint: Setpoint, network: Network, standstills: Standstills) -> str:
    """Return nothing for a setpoint that is held. A grid that is absent or down is never spoken of."""
    lowest_kw, highest_kw, ease_kw = (
        round(setpoint.rule[key], 3) if key in setpoint.rule else None for key in RULE_KEYS
    )
    asset, power_kw = network.assets.get(setpoint.asset), setpoint.power_kw
    if asset is None or asset.address in standstills:
        return ""
    is_charging, is_discharging = power_kw < -IDLE_KW, power_kw > IDLE_KW
    more, less = "discharge" + " more" * is_discharging, "charge" + " more" * is_charging
    if asset.storage_kwh is None:
        more, less = "give more", "cut back"
    # Each list starts with the level that is met first.
    rises = _moves(ease_kw if is_charging else None, "charge less", highest_kw, more)
    falls = _moves(ease_kw if is_discharging else None, "discharge less", lowest_kw, less)
    neighbours = [one for one in network.sites[asset.sites[0]] if one.address not in standstills]
    if network.grids.get(asset.site) in neighbours:
        return _at_the_meter(rises, falls)
    return _without_a_meter(rises, falls, is_linked=any(one in network.links for one in neighbours))


def _moves(ease_kw: float | None, easing: str, level_kw: float | None, action: str) -> list[_Move]:
    eases = [] if ease_kw is None or ease_kw == level_kw else [(ease_kw, easing)]
    return eases + ([] if level_kw is None else [(level_kw, action)])


def _at_the_meter(rises: list[_Move], falls: list[_Move]) -> str:
    orders = []
    if rises and falls and rises[0][0] == falls[0][0]:
        (level_kw, rise), *rises = rises
        (_, fall), *falls = falls
        if level_kw:
            orders.append(f"hold {'import' if level_kw > 0 else 'export'} at {_kw(level_kw)}{_only_by(rise, fall)}")
        else:
            one_way = {"charge less": "store just the surplus", "discharge less": "cover just what the site needs"}
            orders.append(one_way.get(rise) or one_way.get(fall) or "keep import and export at zero")
    orders += [f"{action} rather than {_beyond(level_kw, 'import', 'export')}" for level_kw, action in rises]
    orders += [f"{action} rather than {_beyond(-level_kw, 'export', 'import')}" for level_kw, action in falls]
    return "; ".join(orders)


def _only_by(rise: str, fall: str) -> str:
    return " by charging" if rise == "charge less" else " by discharging" if fall == "discharge less" else ""


def _beyond(level_kw: float, flow: str, opposite: str) -> str:
    if level_kw < 0:
        return f"{opposite} under {_kw(level_kw)}"
    return f"{flow} over {_kw(level_kw)}" if level_kw else flow


def _without_a_meter(rises: list[_Move], falls: list[_Move], is_linked: bool) -> str:
    who, lack, have = ("the linked sites", "lack", "have") if is_linked else ("the site", "lacks", "has")
    if rises and falls and not _only_by(rises[-1][1], falls[-1][1]):
        return f"take up what {who} {lack} or {have} spare"
    orders = [f"{action} if {who} {lack} power" for _, action in rises[-1:]]
    return "; ".join(orders + [f"{action} if {who} {have} power spare" for _, action in falls[-1:]])


def _kw(level_kw: float) -> str:
    return f"{significant(abs(level_kw))} kW"
