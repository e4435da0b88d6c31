"""From a step's setpoints and the latest samples to what equipment should do now; pacing.py says when it is told."""

from collections.abc import Collection, Mapping

from mgcontroller.assets.base import Asset, Role
from mgcontroller.assets.network import Network
from mgcontroller.assets.schedule import DELIBERATE_KW
from mgcontroller.assets.supply import Supply
from mgcontroller.config.schema import Config
from mgcontroller.daemon.fast_loop.board import Key
from mgcontroller.daemon.fast_loop.live_group import PROBE_SHARE, LiveGroup, scale_kw
from mgcontroller.daemon.fast_loop.orders import Orders
from mgcontroller.drivers.base import Command, Sample
from mgcontroller.plant.equipment import Unit


class Steering:
    """Remembers what each asset was last told. Devices command different assets, so their threads may share one."""

    def __init__(self) -> None:
        self._told_kw: dict[str, float] = {}
        # When each generator that was started here, and not by a plan, was started.
        self._started_at: dict[str, tuple[float, Orders]] = {}
        self._stopped_at: dict[str, float] = {}
        # The last of them, until a new plan has been asked for.
        self.started: str | None = None

    def note_told(self, powers_kw: Mapping[str, float]) -> None:
        """These are what the assets were really told."""
        self._told_kw.update(powers_kw)

    def forget(self, assets: Collection[str]) -> None:
        """These are not following: they are watched only, or released, or the write failed."""
        for address in assets:
            self._told_kw.pop(address, None)

    def commands(
        self, config: Config, orders: Orders, samples: Mapping[Key, Sample], own: Collection[str], expires_at: int
    ) -> list[Command]:
        """Return the commands for `own`. A renewable that is free to give all it can gets none."""
        commands = []
        for group in config.network.groups:
            if any(address in group.assets for address in own) and group.assets.keys() <= orders.setpoints.keys():
                told = {address: kw for address, kw in dict(self._told_kw).items() if address in group.assets}
                now = max((sample.at for sample in samples.values()), default=orders.issued_at)
                kept_on = self._kept_on(group, orders, now)
                live = LiveGroup(
                    group,
                    orders,
                    samples,
                    own,
                    told,
                    kept_on,
                    self._kept_off(group, orders, now),
                    tracking=config.control.tracking,
                )
                commands += self._steer(live, orders, [one for one in group if one.address in own], expires_at, now)
        return commands

    def _kept_on(self, group: Network, orders: Orders, now: float) -> set[str]:
        """One that was started here runs until the next plan, and for its minimum time whatever that plan says."""
        return {
            one.address
            for one in group.of(Supply)
            if (started := self._started_at.get(one.address))
            and (
                started[1] is orders
                or now < started[0] + one.offer(orders.conditions[one.address]).terms.min_up_seconds
            )
        }

    def _kept_off(self, group: Network, orders: Orders, now: float) -> set[str]:
        """A plan that knew nothing of its start knows nothing of its rest either."""
        stopped = [one for one in group.of(Supply) if one.address in self._stopped_at]
        rests = {one.address: one.offer(orders.conditions[one.address]).terms.min_down_seconds for one in stopped}
        return {address for address, seconds in rests.items() if now < self._stopped_at[address] + seconds}

    def _steer(self, live: LiveGroup, orders: Orders, own: list[Asset], expires_at: int, now: float) -> list[Command]:
        powers_kw: dict[str, float] = {}
        for asset in own:
            address, setpoint = asset.address, orders.setpoints[asset.address]
            unit = live.equipment.units.get(address)
            if unit is None:
                powers_kw[address] = live.equipment.links[address].power_kw
            elif address in live.steered and asset.role is Role.RENEWABLE and live.seen_at is not None:
                powers_kw[address] = _cap_kw(unit, orders)
            elif asset.net_load_input is None:
                powers_kw[address] = -unit.power_kw if asset.draws else unit.power_kw
            elif asset.draws or setpoint.curtailed_kw > DELIBERATE_KW:
                powers_kw[address] = setpoint.power_kw
            if unit and unit.switch and unit.highest_kw and not live.is_on(address):
                self._started_at[address], self.started = (now, orders), address
            elif unit and not unit.highest_kw and self._started_at.pop(address, None):
                self._stopped_at[address] = now
        commands = []
        for asset in (one for one in own if one.address in powers_kw):
            site, power_kw = asset.sites[0], powers_kw[asset.address] + 0.0
            self._told_kw[asset.address] = power_kw
            # Levels are at the site's own meter, and say nothing to a device whose site has none.
            rule = {} if live.follows_another_site(site) else orders.setpoints[asset.address].rule
            is_draw = asset.role is Role.FLEXIBLE
            commands.append(Command(asset.address, power_kw, expires_at, rule, live.grid_kw(site), is_draw))
        return commands


def _cap_kw(unit: Unit, orders: Orders) -> float:
    """A cap that need not bind is set above what there is, so that more can show."""
    is_free = unit.power_kw >= unit.highest_kw
    return unit.power_kw + is_free * PROBE_SHARE * max(scale_kw(unit.asset, orders), unit.power_kw)
