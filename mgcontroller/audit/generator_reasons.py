"""Why a generator runs or stays off."""

from bisect import bisect
from collections.abc import Iterator

import numpy as np

from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.offers.commitment import Commitment
from mgcontroller.assets.standstill import AWAITS_OUTAGE, QUIET, standstill
from mgcontroller.audit.ancillary_reasons import is_shed_for_fuel
from mgcontroller.audit.reserve_duty import ReserveDuty
from mgcontroller.audit.situation import Situation, compare, kw, next_stretch
from mgcontroller.timeline import format_duration
from mgcontroller.wording import significant

_STOPS = {QUIET: ", when its quiet hours begin", AWAITS_OUTAGE: ", when the outage ends"}


def generator_reasons(at: Situation) -> Iterator[str]:
    generator, was_on = at.problem.offers.generators[at.asset.address].terms, at.conditions.state["on"] > 0.5
    is_on = at.now.on > 0.5
    is_warming = is_on and generator.warm_share < 1
    if is_warming and not at.power_kw:
        yield "Is warming up." if was_on else "Starts, and warms up."
    elif is_on and not at.power_kw:
        yield "Is on, with no output."
    elif is_on:
        yield f"{'Runs' if was_on else 'Starts, and runs'} at {kw(at.power_kw)}."
    else:
        yield "Stops." if was_on else "Stays off."
    if at.now.on_demand > 0.5:
        yield "That start is only for a shortage that is forecast, so it waits until the shortage really comes."
    if at.standstill == QUIET:
        yield f"Limit: it is in its quiet hours {at.until(at.conditions.inputs['available'] <= 0)}, and may not run."
    elif at.standstill == AWAITS_OUTAGE:
        yield "Limit: it runs only in an outage (outage_only), and there is none now."
    elif not at.standstill:
        if generator.outage_only and at.outage[0]:
            yield "The grid is down, so it may run (outage_only)."
        if is_warming:
            share = f", so this is its mean over a step of which it runs {generator.warm_share:.0%}" * bool(at.power_kw)
            yield f"Limit: it gives nothing for {format_duration(generator.warm_up_seconds)} after a start{share}."
        if is_on and at.asset.site in at.problem.offers.reserves:
            yield from _spinning_reserve(at)
        if not is_on and _is_out_of_fuel(at, generator):
            yield "Limit: the tank holds too little fuel to run it."
        else:
            yield from _economics(at, generator, is_on)
            yield from _limits(at, generator, was_on, is_on)
    if stretch := next_stretch((at.schedule.on > 0.5) != is_on):
        cause = _STOPS.get(standstill(at.asset, at.conditions, stretch.start), "")
        yield f"The plan {'stops' if is_on else 'starts'} it at {at.time(stretch.start)}{cause}."


def _spinning_reserve(at: Situation) -> Iterator[str]:
    duty = ReserveDuty(at)
    spare_kw, short_kw = duty.spare_kw(at.asset.address)
    if (cost := duty.costs_per_h().get(at.asset.address)) is not None:
        yield (
            "It runs only for reserve: the others could carry its output, but the spinning reserve would then be "
            f"short. That costs {significant(round(cost, 4))} {at.currency} an hour."
        )
    elif short_kw > at.tolerance_kw:
        yield f"The spinning reserve counts on the {kw(spare_kw)} that it has spare."


def _is_out_of_fuel(at: Situation, generator: Commitment) -> bool:
    stock, hours = at.problem.offers.tanks.get(at.asset.site), at.problem.timeline.step_hours
    return bool(stock and generator.fuel and stock.litres < generator.fuel.litres_per_h(generator.least_kw) * hours)


def _economics(at: Situation, generator: Commitment, is_on: bool) -> Iterator[str]:
    cost, price = at.problem.offers.generators[at.asset.address].price(Rank.PRICED)[0], at.site_prices()[0]
    subject, idle_cost, fuel_price = "Its energy", 0.0, at.given("fuel_price")
    if (fuel := generator.fuel) and not fuel.is_estimate and is_on:
        litres_per_h = float(fuel.litres_per_h(at.power_kw))
        money = f", at {significant(fuel_price)} {at.currency} a litre" if fuel_price > 0 else ""
        yield f"It burns {significant(litres_per_h)} litres an hour{money}."
    if fuel and fuel_price > 0:
        output_kw = at.power_kw if is_on else generator.least_kw
        is_full = at.is_at(output_kw, at.asset.rated_kw or 0.0)
        slope = fuel.slopes[bisect(fuel.bends_kw, output_kw + at.tolerance_kw * (-1 if is_full else 1))]
        cost, idle_cost = at.given("energy_cost") + fuel_price * slope, 0.0 if is_on else fuel_price * fuel.idle
        subject = ("Its last kWh" if is_full else "One more kWh") + ("" if is_on else f" at {kw(output_kw)}")
    extras = {
        "an hour in fuel at no load": idle_cost,
        "an hour to run": generator.running_cost,
        "to start": generator.start_cost,
        "to stop": generator.stop_cost,
    }
    fixed = " and ".join(f"{significant(money)} {at.currency} {what}" for what, money in extras.items() if money)
    worth = "" if np.isnan(price) else f", {compare(cost, price)} the {at.price(price)} that power at the site is worth"
    yield f"{subject} costs {at.price(cost)}{worth}." + (f" It also costs {fixed}." if fixed else "")
    if is_shed_for_fuel(at) and at.asset.site in at.problem.offers.tanks:
        yield "Limit: fuel is short, and is being made to last."
    elif not is_on and fixed and compare(cost, price) == "below" and np.isfinite(price):
        yield "The price of energy alone favours running it, but leaves out those costs."


def _limits(at: Situation, generator: Commitment, was_on: bool, is_on: bool) -> Iterator[str]:
    lowest_kw, highest_kw = at.range_kw
    if not is_on:
        if generator.is_resting:
            yield f"Limit: once stopped it must rest for {format_duration(generator.min_down_seconds)}."
            return
        if generator.least_kw and generator.underload_cost is None:
            yield f"It cannot run below {kw(generator.least_kw)}."
        elif generator.least_kw:
            yield f"It runs below {kw(generator.least_kw)} only where load would otherwise be shed."
        if generator.warm_up_seconds:
            yield f"After a start it gives nothing for {format_duration(generator.warm_up_seconds)}."
        if generator.auto_start:
            load = "critical load" if is_shed_for_fuel(at) else "load"
            yield f"It starts inside the step if {load} would otherwise be shed (auto_start)."
        else:
            yield "It cannot start inside the step (auto_start is false), so only a plan starts it."
        return
    share = float(generator.warm_share)
    if not share:
        return
    if at.is_at(at.power_kw, share * at.problem.offers.generators[at.asset.address].size_kw()[0]):
        yield "Limit: this is its highest output."
    elif at.is_at(at.power_kw, share * generator.least_kw):
        yield "Limit: this is its lowest output while on."
    elif at.power_kw < share * generator.least_kw and generator.underload_cost is not None:
        yield (
            f"It runs light, below its min_kw of {kw(generator.least_kw)}, since load would otherwise be shed. "
            f"That costs {significant(generator.underload_cost)} {at.currency} an hour (underload_cost)."
        )
    elif at.is_at(at.power_kw, highest_kw):
        yield "Limit: it cannot ramp up any faster."
    elif at.is_at(at.power_kw, lowest_kw):
        yield "Limit: it cannot ramp down any faster."
    if generator.must_run:
        yield "Limit: it is configured to stay on (must_run)."
    elif was_on and generator.elapsed_seconds < generator.min_up_seconds:
        yield f"Limit: once started it must run for {format_duration(generator.min_up_seconds)}."
