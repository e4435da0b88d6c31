"""Why a generator runs or stays off."""

from collections.abc import Iterator

import numpy as np

from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.offers.commitment import Commitment
from mgcontroller.assets.standstill import AWAITS_OUTAGE, QUIET, standstill
from mgcontroller.audit.situation import Situation, compare, kw, next_stretch
from mgcontroller.timeline import format_duration
from mgcontroller.wording import significant

_STOPS = {QUIET: ", when its quiet hours begin", AWAITS_OUTAGE: ", when the outage ends"}


def generator_reasons(at: Situation) -> Iterator[str]:
    generator, was_on = at.problem.offers.generators[at.asset.address].terms, at.conditions.state["on"] > 0.5
    is_on = at.now.on > 0.5
    if is_on and not at.power_kw:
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
        yield from _economics(at, generator, is_on)
        yield from _limits(at, generator, was_on, is_on)
    if stretch := next_stretch((at.schedule.on > 0.5) != is_on):
        cause = _STOPS.get(standstill(at.asset, at.conditions, stretch.start), "")
        yield f"The plan {'stops' if is_on else 'starts'} it at {at.time(stretch.start)}{cause}."


def _economics(at: Situation, generator: Commitment, is_on: bool) -> Iterator[str]:
    cost, price = at.problem.offers.generators[at.asset.address].price(Rank.PRICED)[0], at.site_prices()[0]
    extras = {
        "an hour to run": generator.running_cost,
        "to start": generator.start_cost,
        "to stop": generator.stop_cost,
    }
    fixed = " and ".join(f"{significant(money)} {at.currency} {what}" for what, money in extras.items() if money)
    worth = "" if np.isnan(price) else f", {compare(cost, price)} the {at.price(price)} that power at the site is worth"
    yield f"Its energy costs {at.price(cost)}{worth}." + (f" It also costs {fixed}." if fixed else "")
    if not is_on and fixed and cost < price:
        yield "The price of energy alone favours running it, but leaves out those costs."


def _limits(at: Situation, generator: Commitment, was_on: bool, is_on: bool) -> Iterator[str]:
    lowest_kw, highest_kw = at.range_kw
    if not is_on:
        if generator.is_resting:
            yield f"Limit: once stopped it must rest for {format_duration(generator.min_down_seconds)}."
            return
        if generator.least_kw:
            yield f"It cannot run below {kw(generator.least_kw)}."
        if generator.auto_start:
            yield "It starts inside the step if load would otherwise be shed (auto_start)."
        else:
            yield "It cannot start inside the step (auto_start is false), so only a plan starts it."
        return
    if at.is_at(at.power_kw, at.problem.offers.generators[at.asset.address].size_kw()[0]):
        yield "Limit: this is its highest output."
    elif at.is_at(at.power_kw, generator.least_kw):
        yield "Limit: this is its lowest output while on."
    elif at.is_at(at.power_kw, highest_kw):
        yield "Limit: it cannot ramp up any faster."
    elif at.is_at(at.power_kw, lowest_kw):
        yield "Limit: it cannot ramp down any faster."
    if generator.must_run:
        yield "Limit: it is configured to stay on (must_run)."
    elif was_on and generator.elapsed_seconds < generator.min_up_seconds:
        yield f"Limit: once started it must run for {format_duration(generator.min_up_seconds)}."
