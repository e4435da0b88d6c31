"""A linked group as its meters show it now, balanced with the assets that mgctl commands."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from mgcontroller.assets.base import Asset, Role
from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.grid import Grid
from mgcontroller.assets.network import Network
from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import is_given
from mgcontroller.assets.storage import Storage
from mgcontroller.daemon.fast_loop.board import Key
from mgcontroller.daemon.fast_loop.orders import Orders
from mgcontroller.drivers.base import Sample
from mgcontroller.plant.balancer import balance
from mgcontroller.plant.equipment import Tranche, Unit, one_step
from mgcontroller.plant.following import follow_setpoints

# A cap hides what a renewable could give, so one that binds is tried this share of the forecast higher.
PROBE_SHARE = 0.1
# A battery's power tapers so that it would take this long to reach the end of its band.
_TAPER_SECONDS = 60
# On an island no meter can show more demand than is met, so a battery this near its limit counts as overloaded.
_FIRM_SHARE = 0.95


class LiveGroup:
    """`told_kw` is what assets were last told, by any device. `seen_at` is None where nothing shows the error, and
    the setpoints then stand as they are, within their limits."""

    def __init__(
        self,
        network: Network,
        orders: Orders,
        samples: Mapping[Key, Sample],
        own: Collection[str],
        told_kw: Mapping[str, float],
        kept_on: Collection[str],
        kept_off: Collection[str],
        *,
        tracking: bool,
    ) -> None:
        self._network, self._orders, self._samples, self._told_kw = network, orders, samples, told_kw
        self._kept_off = kept_off
        self.measured_kw = {
            one: samples[one, "power_kw"].value for one in network.assets if (one, "power_kw") in samples
        }
        self._setpoints = {address: orders.setpoints[address] for address in network.assets}
        for address in kept_on:
            self._setpoints[address] = replace(self._setpoints[address], on=1.0)
        self.steered = {address for address in (*own, *told_kw) if self._can_be_steered(network.assets.get(address))}
        conditions = {asset.address: self._conditions(asset) for asset in network}
        timeline = next(iter(orders.conditions.values())).timeline.window(0, 1)
        step = Problem(network, timeline, conditions, tracking).with_outages_heeded()
        self._grids = {one.site: one for one in network.of(Grid) if conditions[one.address].in_service(1.0)[0]}
        self.equipment = follow_setpoints(step, self._setpoints)
        witnesses = self._witnesses()
        self.seen_at = max((samples[address, "power_kw"].at for address in witnesses), default=None)
        if witnesses:
            self._balance(witnesses)
        else:
            self._keep_inverter_limits()

    def is_on(self, generator: str) -> bool:
        """Tell whether it was on before this balancing."""
        return self._setpoints[generator].is_on

    def follows_another_site(self, site: str) -> bool:
        return bool(self._grids) and site not in self._grids

    def grid_kw(self, site: str) -> float | None:
        """Return the import that the balanced powers imply; None without a grid."""
        if site not in self._grids:
            return None
        grid = self.equipment.units[self._grids[site].address]
        return grid.power_kw + grid.node.deficit_kw

    def _can_be_steered(self, asset: Asset | None) -> bool:
        if asset and asset.role is Role.RENEWABLE:
            return asset.address in self.measured_kw and is_given(self._setpoints[asset.address].grid_min_kw)
        return asset is not None and asset.role not in (Role.LOAD, Role.GRID)

    def _conditions(self, asset: Asset) -> Conditions:
        """Without a state of charge, the one that the plan began with must last the whole step."""
        planned = self._orders.conditions[asset.address]
        conditions = planned.window(0, 1, planned.state)
        if isinstance(asset, Storage) and (soc := self._samples.get((asset.address, "soc"))):
            timeline = replace(conditions.timeline, step_seconds=_TAPER_SECONDS)
            state = asset.state_at_energy(soc.value * asset.capacity_kwh, conditions)
            return replace(conditions, timeline=timeline, state=state)
        if (sample := self._samples.get((asset.address, "available"))) and not sample.value:
            return conditions.with_inputs(out=one_step(1.0))
        return conditions

    def _witnesses(self) -> list[str]:
        """Return the assets whose meters show the error: the grids, or on an island all loads, or else its sources."""
        if self._grids:
            return [grid.address for grid in self._grids.values() if grid.address in self.measured_kw]
        loads = [asset.address for asset in self._network if asset.role is Role.LOAD]
        if loads and all(address in self.measured_kw for address in loads):
            return loads
        return [asset.address for asset in self._network if asset.state_quantity and asset.address in self.measured_kw]

    def _balance(self, witnesses: list[str]) -> None:
        """A site's true demand is what its loads are measured to take, or else all that the others deliver to it."""
        equipment, by_loads = self.equipment, self._network.assets[witnesses[0]].role is Role.LOAD
        for address, unit in equipment.units.items():
            asset, site = unit.asset, equipment.sites[unit.asset.site]
            actual_kw = self._actual_kw(address) * (-1 if asset.draws else 1)
            if asset.role is Role.LOAD:
                # Nothing here can shed it, but that it would have to be shed starts a generator.
                unit.allow(0.0, math.inf, 0.0)
                unit.demand_kw, unit.tranches = 0.0, [Tranche(math.inf, Rank.LOAD)]
                site.unexplained_kw -= actual_kw * by_loads
                continue
            site.unexplained_kw += actual_kw * (not by_loads)
            self._limit(unit, actual_kw)
        for address, branch in equipment.links.items():
            if address not in self.steered:
                # Between two grids it carries what it will; to a site without one, whatever that site needs.
                branch.is_held = {branch.start.site, branch.end.site} <= self._grids.keys()
            commanded_kw = branch.power_kw
            branch.send(self._actual_kw(address))
            for node in () if by_loads else (branch.start, branch.end):
                node.unexplained_kw += branch.delivered_kw(node)
            if not branch.is_held:
                branch.send(commanded_kw)
        balance(equipment)

    def _actual_kw(self, address: str) -> float:
        is_lost = self._network.assets[address].role is Role.GRID and address.partition("/")[0] not in self._grids
        planned_kw = self._setpoints[address].power_kw
        assumed_kw = 0.0 if address in self.steered and self._network.assets[address].storage_kwh else planned_kw
        return 0.0 if is_lost else self.measured_kw.get(address, self._told_kw.get(address, assumed_kw))

    def _limit(self, unit: Unit, actual_kw: float) -> None:
        """Leave a unit only the moves that will really be made: by a command, or by a grid or an island's battery."""
        asset, address = unit.asset, unit.asset.address
        if unit.switch:
            # A generator is stopped by a plan, so that a passing surplus cannot make it cycle.
            may_start = unit.switch.may_start and address in self.steered and address not in self._kept_off
            unit.switch = replace(unit.switch, may_start=may_start, may_stop=False)
            unit.lowest_kw = min(unit.least_kw, unit.highest_kw)
        if asset.role is Role.GRID:
            if asset.site in self._grids:
                _unbound(unit)
            if asset.site in self._grids and address not in self.measured_kw:
                unit.allow(actual_kw, actual_kw)
        elif asset.role is Role.BATTERY and not self._grids:
            unit.allow(unit.lowest_kw, max(unit.highest_kw * _FIRM_SHARE, unit.power_kw))
        elif address not in self.steered:
            unit.least_kw = 0.0
            unit.allow(actual_kw, actual_kw)
        elif asset.role is Role.RENEWABLE:
            is_capped = address in self._told_kw and actual_kw >= 0.95 * self._told_kw[address]
            possible_kw = actual_kw + PROBE_SHARE * scale_kw(asset, self._orders) * is_capped
            unit.allow(min(actual_kw, 0.0), max(possible_kw, 0.0), possible_kw)

    def _keep_inverter_limits(self) -> None:
        for inverter in self.equipment.inverters:
            *renewables, battery = sorted(inverter.start.units, key=lambda unit: unit.asset.role is Role.BATTERY)
            for unit in renewables:
                unit.power_kw = self._actual_kw(unit.asset.address)
            room_kw = max(inverter.capacity_kw - sum(unit.power_kw for unit in renewables), 0.0)
            battery.allow(battery.lowest_kw, min(battery.highest_kw, room_kw))


def scale_kw(asset: Asset, orders: Orders) -> float:
    """Return its rating, or for a renewable what it was forecast to give."""
    setpoint = orders.setpoints[asset.address]
    return asset.rated_kw or abs(setpoint.power_kw) + setpoint.curtailed_kw


def _unbound(grid: Unit) -> None:
    """A real grid takes whatever is left, also past its limits. Past the import limit that is a shortage."""
    within = [one._replace(until_kw=min(one.until_kw, grid.highest_kw)) for one in grid.tranches]
    below = [Tranche(grid.lowest_kw, Rank.OWN_GENERATION)] if grid.lowest_kw > -math.inf else []
    grid.tranches = [*below, *within, Tranche(math.inf, Rank.LOAD, 0.0)]
    grid.lowest_kw, grid.highest_kw = -math.inf, math.inf
