"""The equations of a generator, written from its offer: its output and, where that matters, its unit commitment."""

import math

import numpy as np

from mgcontroller.assets.base import Asset
from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.offers.power import PowerOffer
from mgcontroller.modelling.expression import Variable
from mgcontroller.modelling.model import GeneratorVariables, Priority
from mgcontroller.modelling.scope import Injection, Scope


def formulate_supply(scope: Scope, asset: Asset, offer: PowerOffer, conditions: Conditions) -> None:
    own, most_kw, rated_kw, price = offer.terms, offer.size_kw(), asset.rated_kw or 0.0, offer.price(Rank.PRICED)
    power = scope.variable("power_kw", most_kw)
    scope.within_rating("rating", asset.sized_setting or "", power, most_kw)
    scope.pay_per_kwh(power, price)
    scope.discourage(power, first=2.0, last=1.0)
    scope.inject(asset.site, Injection(power, supply_kw=most_kw))
    if rated_kw and (not own.outage_only or most_kw[-1]):
        scope.buses[asset.site].supply_prices.append(price + own.running_cost / rated_kw)
    scope.report(power_kw=power)
    scope.commit(power)
    has_ramps = min(own.rise_kw, own.fall_kw) < rated_kw
    has_times = max(own.min_up_seconds, own.min_down_seconds) > own.step_seconds
    spinning_kw = conditions.outlook.spinning_kw
    if own.has_threshold or own.must_run or has_ramps or has_times or spinning_kw is not None:
        on = _commit(scope, asset.site, offer, power, rated_kw)
        if spinning_kw is not None:
            _keep_spinning(scope, asset.site, on, offer.range_kw[1], spinning_kw)


def _commit(scope: Scope, site: str, offer: PowerOffer, power: Variable, rated_kw: float) -> Variable:
    own, timeline, may_run = offer.terms, scope.timeline, (offer.size_kw() > 0).astype(float)
    was_on, least_kw = float(own.was_on), own.least_kw
    on = scope.switch("on", may_run)
    start, stop, trip = (scope.switch(name, integer=False) for name in ("start", "stop", "trip"))

    def limit_output() -> None:
        # Against a rating far above what the site can take, a switch that is all but off would let it all through.
        draw_kw = np.max(sum(other.draw_kw for other in scope.buses[site].others(scope.address)))
        # Twice that never binds, so it sets no marginal price.
        scope.at_most("max_output", power, on * min(rated_kw, 2 * float(draw_kw) or rated_kw))

    scope.afterwards(limit_output)
    scope.at_least("min_output", power, on * least_kw)
    on_before = scope.before(on, was_on)
    scope.equal("switching", start - stop, on - on_before)
    scope.at_most("started_is_on", start, on)
    scope.at_most("trip_is_stop", trip, stop)
    scope.pay(on * (own.running_cost * timeline.step_hours) + start * own.start_cost + stop * own.stop_cost)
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
    if own.rise_kw < rated_kw:
        scope.at_most("ramp_up", rise, on_before * own.rise_kw + start * max(least_kw, own.rise_kw))
    if own.fall_kw < rated_kw:
        scope.at_most("ramp_down", -rise, on * own.fall_kw + stop * max(least_kw, own.fall_kw) + trip * rated_kw)
    times = up_steps, down_steps, bool(was_on), int(np.sum(earlier_start + earlier_stop))
    has_ramps = min(own.rise_kw, own.fall_kw) < rated_kw
    scope.point_out(GeneratorVariables(site, on, power, start, stop, least_kw, *times, has_ramps))
    scope.report(on=on)
    scope.commit(on)
    return on


def _keep_spinning(scope: Scope, site: str, on: Variable, highest_kw: float, needed_kw: float) -> None:
    """Between them, the site's running generators can give `needed_kw`. The first of them states that."""
    ready_kw = scope.buses[site].spinning_kw
    ready_kw.append(on[:1] * min(highest_kw, needed_kw))
    if len(ready_kw) == 1:
        short = scope.variable("spinning_shortfall_kw", needed_kw, size=1)
        scope.avoid(Priority.TARGET, short, scope.timeline.step_hours)
        scope.afterwards(lambda: scope.at_least("spinning", sum(ready_kw, short + 0.0), needed_kw))
