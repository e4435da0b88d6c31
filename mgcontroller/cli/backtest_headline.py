"""What a backtest found, in a few sentences."""

import math
from collections.abc import Iterator

from mgcontroller.assets.storage import Storage
from mgcontroller.cli.output import format_count, format_money
from mgcontroller.studies.results import Backtest, Bill, Policy
from mgcontroller.timeline import format_local
from mgcontroller.wording import significant

_NAMES = {"mpc": "the controller", "no_storage": "no storage", "perfect": "perfect foresight"}
_LEAST_KWH, _LEAST_MONEY = 1e-3, 0.005
# Of all that was taken from the batteries.
_NOTABLE_SHARE = 0.05


def headline(backtest: Backtest) -> Iterator[str]:
    """Hold the controller, or else the first policy that was run, against no storage and then the other rules."""
    rivals: list[Policy] = sorted(backtest.policies, key=lambda one: (one != "mpc", one == "no_storage"))
    subject, bills = rivals.pop(0), {policy: result.bill for policy, result in backtest.policies.items()}
    rivals = sorted((one for one in rivals if one != "perfect"), key=lambda one: one != "no_storage")
    who, own = _name(subject).capitalize(), bills[subject]
    if not rivals:
        shortfalls = " and ".join(f"{significant(kwh)} kWh {what}" for what, kwh in _shortfalls(own).items() if kwh)
        yield f"{who} costs {format_money(own.cost, backtest.currency)}{shortfalls and f', and leaves {shortfalls}'}."
    for rival in rivals:
        yield f"{who} {_comparison(own, bills[rival], _name(rival), backtest.currency)}."
        who = "It"
        if rival == "no_storage" and not _differences(own, bills[rival]):
            yield from _qualifications(backtest, subject)
    yield from _running(backtest, subject)


def describe_fuel(bill: Bill) -> str:
    return f"{'an estimated ' * bill.is_fuel_estimated}{_rounded(bill.fuel_litres)} litres"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else significant(round(value, 2))


def _hours(hours: float) -> str:
    return f"{_rounded(hours)} hour{'s' * (hours != 1)}"


def _running(backtest: Backtest, subject: Policy) -> Iterator[str]:
    own = backtest.policies[subject].bill
    if own.fuel_litres:
        hours, starts = sum(own.generator_hours.values()), format_count(sum(own.generator_starts.values()), "start")
        share = f"; renewables supply {own.renewable_share:.0%} of the load" if own.renewable_share else ""
        yield f"It burns {describe_fuel(own)} in {_hours(hours)} of running, with {starts}{share}."
    if own.critical_unserved_kwh and backtest.problem.offers.generators:
        yield f"It leaves {_rounded(own.critical_unserved_kwh)} kWh of critical load unserved."
    if own.reserve_short_hours:
        yield f"Its spinning reserve is {f'short for {_hours(own.short_hours)}' if own.short_hours else 'never short'}."
    for trip, lost_kw in backtest.dropped_kw(subject).items():
        when = format_local(trip.start, backtest.problem.timeline.zone)
        yield f"Losing {trip.asset} at {when} drops {f'{_rounded(lost_kw)} kW of' if lost_kw else 'no'} load at once."


def _qualifications(backtest: Backtest, subject: Policy) -> Iterator[str]:
    own, idle = backtest.policies[subject].bill, backtest.policies["no_storage"].bill
    share = None if subject == "perfect" else backtest.captured_share(subject)
    if share is not None and share > 0 and not _differences(own, backtest.policies["perfect"].bill):
        yield f"That is {share:.0%} of what perfect foresight would save."
    batteries = backtest.problem.network.of(Storage)
    taken_kwh = sum(own.battery_cycles[one.address] * one.capacity_kwh for one in batteries)
    spent_kwh = sum(idle.leftover_kwh.values()) - sum(own.leftover_kwh.values())
    if abs(spent_kwh) > max(_NOTABLE_SHARE * taken_kwh, _LEAST_KWH):
        amount = f"{significant(abs(spent_kwh))} kWh {'less' if spent_kwh > 0 else 'more'}"
        yield f"It ends with {amount} in store, which the bills do not count; a longer span is a fairer test."


def _name(policy: Policy) -> str:
    return _NAMES.get(policy, f'the "{policy}" policy')


def _shortfalls(bill: Bill) -> dict[str, float]:
    return {"of load unserved": bill.unserved_kwh, "of flexible loads' targets unmet": sum(bill.missed_kwh.values())}


def _differences(own: Bill, other: Bill) -> list[tuple[str, float, float]]:
    pairs = ((what, kwh, _shortfalls(other)[what]) for what, kwh in _shortfalls(own).items())
    return [one for one in pairs if not math.isclose(*one[1:], rel_tol=1e-5, abs_tol=_LEAST_KWH)]


def _comparison(own: Bill, other: Bill, rival: str, currency: str) -> str:
    """Load that was not served costs nothing to supply, so bills are compared only where the same was served."""
    bills = f"{format_money(own.cost, currency)} and {format_money(other.cost, currency)}"
    unranked = f"with {rival}. So their bills, {bills}, give no saving to state"
    if differences := _differences(own, other):
        what, own_kwh, other_kwh = differences[0]
        return f"leaves {significant(own_kwh)} kWh {what}, against {significant(other_kwh)} kWh {unranked}"
    if own.saves_on_reserve(other) or other.saves_on_reserve(own):
        return f"is short of reserve for {_hours(own.short_hours)}, against {_hours(other.short_hours)} {unranked}"
    saving = other.cost - own.cost
    if abs(saving) < _LEAST_MONEY:
        return f"costs the same as {rival}"
    amount = format_money(abs(saving), currency)
    share = f" ({abs(saving) / other.cost:.1%})" if min(own.cost, other.cost) > 0 else ""
    return f"saves {amount}{share} against {rival}" if saving > 0 else f"costs {amount}{share} more than {rival}"
