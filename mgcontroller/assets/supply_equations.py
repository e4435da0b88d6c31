"""The equations of a generator, written from its offer: its output and, where that matters, its unit commitment."""

import math
from dataclasses import replace

import numpy as np

from mgcontroller.assets.base import Asset
from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.offers.commitment import Commitment
from mgcontroller.assets.offers.power import PowerOffer
from mgcontroller.modelling.expression import Expression, Variable
from mgcontroller.modelling.model import Bends, GeneratorVariables, Priority
from mgcontroller.modelling.piecewise import excess
from mgcontroller.modelling.scope import Injection, Scope


def formulate_supply(scope: Scope, asset: Asset, offer: PowerOffer, conditions: Conditions) -> None:
    own, most_kw, rated_kw, bus = offer.terms, offer.size_kw(), asset.rated_kw or 0.0, scope.buses[asset.site]
    power = scope.variable("power_kw", most_kw)
    scope.within_rating("rating", asset.sized_setting or "", power, most_kw)
    scope.discourage(power, first=2.0, last=1.0)
    scope.inject(asset.site, Injection(power, supply_kw=most_kw))
    if rated_kw and (not own.outage_only or most_kw[-1]):
        bus.supply_prices.append(offer.cost_per_h(np.full(power.size, rated_kw), 1.0) / rated_kw)
    scope.report(power_kw=power)
    scope.commit(power)
    has_ramps = min(own.rise_kw, own.fall_kw) < rated_kw
    has_times = max(own.min_up_seconds, own.min_down_seconds) > own.step_seconds
    spinning_kw = conditions.outlook.spinning_kw
    if own.has_threshold or own.must_run or has_ramps or has_times or spinning_kw is not None or bus.counts_running:
        switched = _commit(scope, asset, offer, power)
        if spinning_kw is not None:
            _keep_spinning(scope, asset.site, switched.on, offer.range_kw[1], spinning_kw)
        scope.point_out(replace(switched, bends=_pay(scope, offer, power, switched.on, rated_kw)))
    else:
        _pay(scope, offer, power, None, rated_kw)


def _pay(scope: Scope, offer: PowerOffer, power: Variable, on: Variable | None, rated_kw: float) -> Bends:
    own, running = offer.terms, Expression(power.size, [], 1.0) if on is None else on
    scope.pay_per_kwh(power, own.energy_cost)
    if on is not None:
        scope.pay_per_kwh(on, own.running_cost)
    if own.fuel is None:
        return ()
    lowest_kw = own.least_kw if own.underload_cost is None and not own.warm_up_seconds else 0.0
    bends, litres = [], power * own.fuel.slopes[0] + running * own.fuel.idle
    for number, (bend_kw, change) in enumerate(own.fuel.changes):
        if bend_kw <= lowest_kw:
            litres += (power - running * bend_kw) * change
        elif bend_kw < rated_kw:
            over, highest_kw = power - running * bend_kw, power.upper - bend_kw
            above = excess(
                scope, f"above_bend{number}_kw", over, -bend_kw + 0 * highest_kw, highest_kw, is_wanted=change < 0
            )
            if change < 0:
                # One that is half on may be half above the bend, and no more.
                share = highest_kw.clip(0) / (np.maximum(power.upper, bend_kw) - lowest_kw)
                scope.at_most(f"bend{number}", above, (power - running * lowest_kw) * share)
            litres += above * change
            bends.append((bend_kw, above))
    scope.litres_per_h = litres
    if np.any(own.fuel_price):
        scope.pay_per_kwh(litres, own.fuel_price)
    return tuple(bends)


def _commit(scope: Scope, asset: Asset, offer: PowerOffer, power: Variable) -> GeneratorVariables:
    site, rated_kw = asset.site, asset.rated_kw or 0.0
    own, timeline, may_run = offer.terms, scope.timeline, (offer.size_kw() > 0).astype(float)
    was_on, least_kw = float(own.was_on), own.least_kw
    on = scope.switch("on", may_run)
    start, stop, trip = (scope.switch(name, integer=False) for name in ("start", "stop", "trip"))
    warm = _warm(scope, own, on, start)
    scope.ready_kw = warm * offer.size_kw()
    if scope.is_sized(key := asset.sized_setting or "") and scope.buses[site].counts_running:
        ready = scope.variable("ready_kw", offer.size_kw())
        scope.at_most("ready", ready, scope.ready_kw)
        scope.within_rating("ready_rating", key, ready, offer.size_kw())
        scope.ready_kw = ready

    def limit_output() -> None:
        # Against a rating far above what the site can take, a switch that is all but off would let it all through.
        draw_kw = np.max(sum(other.draw_kw for other in scope.buses[site].others(scope.address)))
        # Twice that never binds, so it sets no marginal price.
        scope.at_most("max_output", power, on * min(rated_kw, 2 * float(draw_kw) or rated_kw))
        if own.warm_up_seconds:
            scope.at_most("warm_up", power, warm * offer.size_kw())

    scope.afterwards(limit_output)
    scope.at_least("min_output", power, (warm - _light(scope, site, own, on)) * least_kw)
    on_before = scope.before(on, was_on)
    scope.equal("switching", start - stop, on - on_before)
    scope.at_most("started_is_on", start, on)
    scope.at_most("trip_is_stop", trip, stop)
    scope.pay(start * own.start_cost + stop * own.stop_cost)
    full_step_kwh = max(rated_kw, 1e-6) * timeline.step_hours
    scope.avoid(Priority.EQUIPMENT, trip, may_run * full_step_kwh)
    if not own.outage_only:
        # A run that quiet hours would cut short is still better than shedding. The grid's return ends any run.
        scope.avoid(Priority.TARGET, trip, (1 - may_run) * full_step_kwh)
    if own.must_run:
        missed = scope.switch("must_run_missed", integer=False)
        scope.at_least("must_run", on + missed, may_run)
        scope.avoid(Priority.EQUIPMENT, missed, full_step_kwh)

    elapsed_seconds = np.maximum(own.elapsed_seconds + timeline.starts - timeline.start, 0)
    up_steps, down_steps = (math.ceil(one / own.step_seconds) for one in (own.min_up_seconds, own.min_down_seconds))
    earlier_start = np.where(elapsed_seconds < own.min_up_seconds, was_on, 0.0)
    earlier_stop = np.where(elapsed_seconds < own.min_down_seconds, 1 - was_on, 0.0)
    scope.at_most("min_up", (start - trip).trailing_sum(up_steps) + earlier_start, on)
    scope.at_most("min_down", stop.trailing_sum(down_steps) + earlier_stop, 1.0 - on)

    rise = power - scope.before(power, float(own.previous_kw))
    if own.rise_kw < rated_kw and own.warm_up_seconds:
        # It comes to its minimum load in the step in which its warm-up ends, or in the next.
        ends = own.warm_up_seconds // own.step_seconds
        is_new = start.previous(steps=ends) + start.previous(steps=ends + 1)
        is_new += np.where(elapsed_seconds < own.warm_up_seconds + own.step_seconds, was_on, 0.0)
        scope.at_most("ramp_up", rise, is_new * rated_kw + own.rise_kw)
        scope.at_most("first_output", power, (1.0 - is_new) * rated_kw + max(least_kw, own.rise_kw))
    elif own.rise_kw < rated_kw:
        scope.at_most("ramp_up", rise, on_before * own.rise_kw + start * max(least_kw, own.rise_kw))
    if own.fall_kw < rated_kw:
        scope.at_most("ramp_down", -rise, on * own.fall_kw + stop * max(least_kw, own.fall_kw) + trip * rated_kw)
    times = up_steps, down_steps, bool(was_on), int(np.sum(earlier_start + earlier_stop))
    is_plain = min(own.rise_kw, own.fall_kw) >= rated_kw and not own.warm_up_seconds and own.underload_cost is None
    scope.report(on=on)
    scope.commit(on)
    warm_steps = own.warm_up_seconds // own.step_seconds
    return GeneratorVariables(site, on, power, start, stop, least_kw, *times, is_plain, warm_steps)


def _warm(scope: Scope, own: Commitment, on: Variable, start: Variable) -> Expression:
    """Return the share of each step in which it gives power."""
    if not own.warm_up_seconds:
        return on
    steps = np.arange(on.size)
    warming = np.clip((own.warm_up_seconds - max(own.elapsed_seconds, 0)) / own.step_seconds - steps, 0, 1) * own.was_on
    start.cap(warming == 0)
    shares = np.clip(own.warm_up_seconds / own.step_seconds - steps, 0, 1)
    return on * (1 - warming) - sum(
        start.previous(steps=back) * share for back, share in enumerate(shares.tolist()) if share
    )


def _light(scope: Scope, site: str, own: Commitment, on: Variable) -> Expression | float:
    """Return what is 1 while it runs below its minimum load."""
    if own.underload_cost is None or not own.least_kw:
        return 0.0
    light = scope.switch("underloaded", on.upper)
    scope.at_most("underloaded_is_on", light, on)
    scope.pay_per_kwh(light, own.underload_cost)

    def avoid() -> None:
        # Against load that has a price for being shed, money decides.
        if not any(np.any(one.priced_draw_kw) for one in scope.buses[site].injections.values()):
            scope.avoid(Priority.SPILL, light, own.least_kw * scope.timeline.step_hours)

    scope.afterwards(avoid)
    return light


def _keep_spinning(scope: Scope, site: str, on: Variable, highest_kw: float, needed_kw: float) -> None:
    """Between them, the site's running generators can give `needed_kw`. The first of them states that."""
    ready_kw = scope.buses[site].spinning_kw
    ready_kw.append(on[:1] * min(highest_kw, needed_kw))
    if len(ready_kw) == 1:
        short = scope.variable("spinning_shortfall_kw", needed_kw, size=1)
        scope.avoid(Priority.TARGET, short, scope.timeline.step_hours)
        scope.afterwards(lambda: scope.at_least("spinning", sum(ready_kw, short + 0.0), needed_kw))
