"""Everything that a plan depends on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from mgcontroller.assets.base import Conditions, State
from mgcontroller.config.network import Network
from mgcontroller.config.quantity import evaluate
from mgcontroller.timeline import Floats, Timeline


@dataclass(frozen=True)
class Problem:
    network: Network
    timeline: Timeline
    conditions: Mapping[str, Conditions]

    @classmethod
    def from_series(
        cls, network: Network, timeline: Timeline, series: Mapping[str, Floats], states: Mapping[str, State]
    ) -> "Problem":
        """Build from gap-free series on the timeline. An asset that `states` lacks starts as configured."""
        conditions = {
            asset.address: Conditions(
                timeline,
                asset.initial_state() | states.get(asset.address, {}),
                {key: evaluate(quantity, timeline, series) for key, quantity in asset.quantities.items()},
            )
            for asset in network
        }
        return cls(network, timeline, conditions)

    @property
    def states(self) -> dict[str, State]:
        return {address: conditions.state for address, conditions in self.conditions.items()}

    def window(self, first: int, count: int, states: Mapping[str, State]) -> "Problem":
        """Return some of the steps, starting from other states."""
        conditions = {key: value.window(first, count, states[key]) for key, value in self.conditions.items()}
        return Problem(self.network, self.timeline.window(first, count), conditions)

    def groups(self) -> list["Problem"]:
        """Split into the problems of the parts that no link joins."""
        return [
            replace(self, network=group, conditions={address: self.conditions[address] for address in group.assets})
            for group in self.network.groups
        ]
