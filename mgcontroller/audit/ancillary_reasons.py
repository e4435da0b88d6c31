"""What a plan does with a site's tank and its spinning reserve."""

from collections.abc import Iterator
from typing import cast

from mgcontroller.assets.ancillaries.fuel_need import kept_litres
from mgcontroller.assets.ancillaries.spare_power import SparePower
from mgcontroller.assets.base import Role
from mgcontroller.assets.fuel_tank import FuelTank
from mgcontroller.audit.situation import Situation, kw, next_stretch
from mgcontroller.timeline import format_duration, format_local
from mgcontroller.wording import significant


def tank_reasons(at: Situation) -> Iterator[str]:
    tank, timeline, levels = cast(FuelTank, at.asset), at.problem.timeline, at.schedule.own["litres"]
    before, rate = _litres(at.conditions.state["litres"]), at.now.own["litres_per_h"]
    use = f"the generators burn {_litres(rate)} an hour" if rate > 0 else "no fuel is burnt in this step"
    yield f"Holds {before} of {significant(tank.capacity_litres)}; {use}."
    burnt = _litres(at.schedule.own["litres_per_h"].sum() * timeline.step_hours)
    estimate = " (an estimate: a generator has no fuel_curve)" * bool(at.plan.get("is_fuel_estimated"))
    yield f"The plan burns {burnt}{estimate}, and the tank holds {_litres(levels[-1])} at {at.time(timeline.count)}."
    if (due_at := tank.next_delivery(timeline.start)) is None:
        yield "No delivery is listed, so no fuel is kept for after the plan."
    else:
        yield f"The next delivery is at {format_local(due_at, timeline.zone)}."
    if kept := kept_litres(at.problem.among(at.group), tank.site):
        yield f"Critical load needs about {_litres(kept)} from the plan's end until the delivery after it."
    if at.now.scarce and is_shed_for_fuel(at):
        yield "Limit: load is shed to make the fuel last."


def reserve_reasons(at: Situation) -> Iterator[str]:
    site, needed_kw, short_kw = at.asset.site, at.now.own["needed_kw"], at.now.own["short_kw"]
    terms = at.problem.offers.reserves[site]
    needed = kw(round(needed_kw, 3))
    yield f"Is {kw(short_kw)} short of the {needed} needed." if short_kw > 0 else f"Is held: {needed} is needed."
    shares = {"the served load": terms.load_share, "the renewable output": terms.renewable_share}
    if parts := [f"{significant(100 * share)}% of {what}" for what, share in shares.items() if share]:
        yield f"It keeps {' and '.join(parts)} spare."
    if terms.largest_unit:
        yield "It is to cover the loss of any one generator, link or grid connection, whose spare power goes with it."
    spare = SparePower.of(at.problem.among(at.group), site, {one.address: at.schedule_of(one) for one in at.group})
    spares_kw = {key: round(float((ready - spare.given_kw[key])[0]), 3) for key, ready in spare.ready_kw.items()}
    listed = [
        f"{key} {kw(one) if one < float('inf') else 'without limit'}" for key, one in spares_kw.items() if one > 0
    ]
    yield f"Spare now: {', '.join(listed) or 'nothing'}."
    if at.neighbours(Role.BATTERY):
        yield f"A battery counts for what it can give for {format_duration(round(terms.hold_hours * 3600))}."
    if short_kw > 0:
        yield "No load is shed to make it up."
    elif stretch := next_stretch(at.schedule.own["short_kw"] > 0):
        yield f"The plan leaves it short from {at.time(stretch.start)} to {at.time(stretch.stop)}."


def is_shed_for_fuel(at: Situation) -> bool:
    """A tank is `scarce` beside any shedding, also where its generators could give no more."""
    for tank in (one for one in at.group.of(FuelTank) if at.schedule_of(one).setpoint("", 0, 0).scarce):
        for asset in at.problem.network.sites[tank.site]:
            if offer := at.problem.offers.generators.get(asset.address):
                most_kw = offer.range_kw[1] * float(offer.terms.warm_share)
                if at.schedule_of(asset).power_kw[0] < most_kw - at.tolerance_kw:
                    return True
    return False


def _litres(amount: float) -> str:
    return f"{significant(round(amount, 1))} litres"
