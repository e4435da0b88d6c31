"""The spinning reserve that is kept where generators cannot start inside a step to meet an error."""

from collections.abc import Mapping

import numpy as np

from mgcontroller.assets.base import Asset
from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.problem import Problem
from mgcontroller.forecast.forecaster import Forecast, Forecaster
from mgcontroller.outlook.net_load import HISTORY_DAYS, LEAST_DAYS, NetLoadPart
from mgcontroller.timeline import DAY_SECONDS, Floats


def spinning_reserve_kw(
    group: Problem, measured: list[NetLoadPart], forecaster: Forecaster, forecasts: Mapping[str, Forecast], now: int
) -> dict[str, float]:
    """Return, for each generator without `auto_start`, what all such at its site must be able to give now."""
    manual = [group.network.assets[key] for key, one in group.offers.generators.items() if not one.terms.auto_start]
    if not manual or not measured:
        return {}
    outcomes_kw = _outcomes_kw(group, measured, forecaster, forecasts, now)
    lacking_kw = {site: np.zeros(1) for site in group.network.sites}
    most_kw, links_kw = dict.fromkeys(lacking_kw, 0.0), dict.fromkeys(lacking_kw, 0.0)
    for asset in group.network:
        conditions = group.conditions[asset.address]
        lowest_kw, highest_kw = group.offers[asset].range_kw
        if asset in group.network.links:
            links_kw |= {site: links_kw[site] + highest_kw for site in asset.sites}
        elif asset in manual:
            most_kw[asset.site] += highest_kw
        elif offer := group.offers.having(Rank.LOAD).get(asset.address):
            # Load whose shedding has a price is left to that price.
            is_firm = asset.address in group.offers.unpriced_loads
            share = 1.0 if is_firm else offer.size_kw(Rank.CRITICAL_LOAD).sum() / (offer.size_kw().sum() or 1.0)
            lacking_kw[asset.site] = lacking_kw[asset.site] + share * outcomes_kw.get(asset, -lowest_kw)
        elif not asset.draws:
            given_kw = conditions.in_service(outcomes_kw[asset][:, None])[:, 0] if asset in outcomes_kw else highest_kw
            lacking_kw[asset.site] = lacking_kw[asset.site] - given_kw
    # A site covers what its links could not bring, and then the first sites cover the rest of the group's need.
    needed_kw = {site: float(np.clip(kw.max() - links_kw[site], 0.0, most_kw[site])) for site, kw in lacking_kw.items()}
    total_kw = float(np.max(sum(lacking_kw.values())))
    for site in needed_kw:
        needed_kw[site] = min(needed_kw[site] + max(total_kw - sum(needed_kw.values()), 0.0), most_kw[site])
    return {one.address: needed_kw[one.site] for one in manual if needed_kw[one.site]}


def _outcomes_kw(
    group: Problem, measured: list[NetLoadPart], forecaster: Forecaster, forecasts: Mapping[str, Forecast], now: int
) -> dict[Asset, Floats]:
    """Return each part's first step as it would be with the error of each earlier day."""
    timeline, names = group.timeline, {part.series or "" for part in measured}
    errors = {name: forecaster.past_errors(name, now, timeline, HISTORY_DAYS) for name in names}
    is_whole = ~np.any([np.isnan(rows[:, 0]) for rows in errors.values()], axis=0)
    if is_whole.sum() >= LEAST_DAYS:
        series = {
            name: np.clip(forecasts[name].values + rows[is_whole], forecasts[name].lowest, forecasts[name].highest)
            for name, rows in errors.items()
        }
        return {part.asset: part.values(timeline, series)[:, 0] for part in measured}
    # With no errors to go by, renewables may fail. Load may top its record by its largest rise so far, and until a
    # whole day has been seen it may be whatever the generators were bought for.
    day_steps = DAY_SECONDS // timeline.step_seconds
    past = timeline.window(-2 * LEAST_DAYS * day_steps, 2 * LEAST_DAYS * day_steps)
    series = {name: forecaster.known(name, now, past) for name in names}
    outcomes_kw = {}
    for part in measured:
        seen_kw = part.values(past, series)
        seen_kw = seen_kw[~np.isnan(seen_kw)]
        highest_kw = sum(group.network.assets[key].rated_kw or 0.0 for key in group.offers.generators)
        if len(seen_kw) >= max(day_steps, 2):
            highest_kw = seen_kw.max() + max(np.diff(seen_kw).max(), 0.0)
        outcomes_kw[part.asset] = np.array([highest_kw if part.sign > 0 else 0.0])
    return outcomes_kw
