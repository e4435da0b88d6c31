"""What a battery's inverter can be told, and what it then does."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

# In these the device follows its own meter, and holds the grid at zero as far as it may.
OwnMode = Literal["self_consume", "charge_only", "discharge_only"]
# In "grid" it holds the grid at a level that it is given.
Mode = Literal[OwnMode, "hold", "charge", "discharge", "grid"]
MODES: tuple[Mode, ...] = get_args(Mode)
OWN_MODES: tuple[Mode, ...] = get_args(OwnMode)
POWER_MODES: tuple[Mode, ...] = ("hold", "charge", "discharge")

_IDLE_KW = 0.0005


def mode_of_power(supply_kw: float) -> Mode:
    return "hold" if abs(supply_kw) < _IDLE_KW else "charge" if supply_kw < 0 else "discharge"


@dataclass(frozen=True)
class Abilities:
    """The default is equipment that takes a power and nothing else."""

    modes: frozenset[Mode] = frozenset(POWER_MODES)
    # False: it charges and discharges only at full power.
    takes_power: bool = True
    # Whether its own modes take a limit on charging, and one on discharging.
    takes_limits: bool = False
    # It is only switched, and never told a power.
    is_switched: bool = False

    @property
    def can_steer(self) -> bool:
        """Whether it can be brought to any power."""
        return "grid" in self.modes or (self.takes_power and self.modes.issuperset(POWER_MODES))


@dataclass(frozen=True)
class Intent:
    """Hold the grid at `grid_kw` with a power from `lowest_kw` to `highest_kw`. A fixed power has both the same."""

    mode: Mode
    lowest_kw: float = -math.inf
    highest_kw: float = math.inf
    grid_kw: float = 0.0

    @classmethod
    def at_power(cls, power_kw: float) -> "Intent":
        return cls(mode_of_power(power_kw), power_kw, power_kw)

    @property
    def follows_meter(self) -> bool:
        return self.mode not in POWER_MODES

    def power_kw(self, net_load_kw: float) -> float:
        """Return what it asks of the battery when the site would import `net_load_kw` without that."""
        return min(max(net_load_kw - self.grid_kw, self.lowest_kw), self.highest_kw)
