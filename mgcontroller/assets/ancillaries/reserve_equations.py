"""The equations of a site's spinning reserve.

The site balances, so its spare power is all that its sources could give, less its net load. Losing a source takes away
what that could give, whether it runs or not, so no row needs a big-M.
"""

from collections.abc import Mapping

import numpy as np

from mgcontroller.assets.ancillaries.spare_power import WEATHER, links_of
from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.offers.storage import StorageOffer
from mgcontroller.assets.problem import Problem
from mgcontroller.modelling.expression import Expression, Variable
from mgcontroller.modelling.model import Priority, ReserveVariables
from mgcontroller.modelling.scope import Scope
from mgcontroller.timeline import Floats


def formulate_reserve(problem: Problem, site: str, scope: Scope, scopes: Mapping[str, Scope]) -> None:
    terms, offers, nothing = problem.offers.reserves[site], problem.offers, Expression(problem.timeline.count, [])
    first_row, injections = scope.model.row_count, scope.buses[site].injections
    sources = _Sources(problem, scope, scopes, terms.hold_hours)
    ready = sources.of(site)
    for link, far, share in links_of(problem, site):
        offer, far_ready = offers.transfers[link], sources.of(far)
        far_spare = sum((one - scope.buses[far].injections[key].power_kw for key, one in far_ready.items()), nothing)
        most_kw = offer.capacity_kw * offer.arriving_share
        ready[link] = scope.variable(f"ready_{link}_kw", most_kw, -offer.capacity_kw - sources.ample_kw)
        scope.at_most(
            f"behind_{link}", ready[link], injections[link].power_kw + far_spare * (share * offer.arriving_share)
        )
        if scopes[link].is_sized("capacity_kw"):
            scope.at_most(f"rating_{link}", ready[link], scopes[link].rated("capacity_kw", most_kw))
    load, weather = nothing, nothing
    for key in (key for key in injections if key in offers.power and key not in ready):
        if any(map(offers.power[key].block, WEATHER)):
            weather += injections[key].power_kw
        else:
            # A goal outranks money, so load that may be shed at a price must not make room for the reserve.
            is_priced = offers.power[key].block(Rank.LOAD) and key not in offers.unpriced_loads
            load += -injections[key].power_kw + (scopes[key].reports["unserved_kw"] if is_priced else 0.0)
    short = scope.variable("short_kw", sources.ample_kw)
    scope.avoid(Priority.RESERVE, short, problem.timeline.step_hours)
    shares, covers = load * terms.load_share + weather * terms.renewable_share, []
    losable = [key for key in ready if terms.largest_unit and key not in offers.storage]
    for lost in ["", *losable]:
        others = sum((one for key, one in ready.items() if key != lost), short + 0.0)
        covers.append(
            scope.at_least(
                f"loss_of_{lost}" if lost else "shares", others, load - weather + (nothing if lost else shares)
            )
        )
    rows = np.arange(first_row, scope.model.row_count)
    scope.point_out(ReserveVariables(site, rows, covers, short, load, weather, sources.batteries, len(ready)))


class _Sources:
    """What each of a site's own sources could give."""

    def __init__(self, problem: Problem, scope: Scope, scopes: Mapping[str, Scope], hold_hours: float) -> None:
        self._problem, self._scope, self._scopes, self._hold_hours = problem, scope, scopes, hold_hours
        self._by_site: dict[str, dict[str, Expression]] = {}
        self.batteries: list[tuple[Expression, Variable, float, float]] = []
        # It stands in for a grid without a limit.
        sizes_kw = problem.offers.size_kw(Rank.LOAD, Rank.CRITICAL_LOAD, Rank.FLEXIBLE, Rank.STANDBY_DRAW, *WEATHER)
        self.ample_kw: Floats = np.full(problem.timeline.count, 2 * float(sizes_kw.max()))

    def of(self, site: str) -> dict[str, Expression]:
        if site not in self._by_site:
            offers, nothing = self._problem.offers, Expression(self._problem.timeline.count, [])
            ready = self._by_site[site] = {}
            for key in self._scope.buses[site].injections:
                if key in offers.generators:
                    ready[key] = self._scopes[key].ready_kw or nothing
                elif key in offers.storage:
                    ready[key] = self._firm(key, offers.storage[key], site)
                elif key in offers.power and offers.power[key].block(Rank.IMPORT):
                    ready[key] = nothing + np.minimum(offers.power[key].size_kw(Rank.IMPORT), self.ample_kw)
        return self._by_site[site]

    def _firm(self, address: str, offer: StorageOffer, site: str) -> Expression:
        scope, own, name = self._scope, self._scopes[address], address.replace("/", "_")
        energy, per_kwh = own.reports["energy_kwh"], offer.discharge_efficiency / self._hold_hours
        # Below its floor it counts against the reserve, which keeps this linear.
        firm = scope.variable(f"firm_{name}_kw", offer.discharge_kw, -offer.floor_kwh * per_kwh)
        floor_kwh = own.rated("capacity_kwh", offer.floor_kwh)
        scope.at_most(f"lasts_after_{name}", firm, (energy - floor_kwh) * per_kwh)
        scope.at_most(f"lasts_before_{name}", firm, (own.starts["energy_kwh"] - floor_kwh) * per_kwh)
        if own.is_sized("power_kw"):
            scope.at_most(f"rating_{name}", firm, own.rated("power_kw", offer.discharge_kw))
        if offer.inverter:
            passing = sum(scope.buses[site].injections[key].power_kw for key in sorted(offer.inverter.shared_with))
            scope.at_most(f"inverter_{name}", firm + passing, offer.inverter.capacity_kw)
        self.batteries.append((energy, firm, offer.floor_kwh, per_kwh))
        return firm
