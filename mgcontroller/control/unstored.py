"""Setpoints that the database could not take. The next cycle must still plan from where they left the plant."""

from collections.abc import Mapping
from dataclasses import dataclass

from mgcontroller.assets.conditions import State
from mgcontroller.config.schema import Config
from mgcontroller.control.state import carry_forward
from mgcontroller.dispatch.plan import Plan
from mgcontroller.store.runs import IssuedSetpoint
from mgcontroller.store.states import StoredState


@dataclass(frozen=True)
class Unstored:
    """`bases` are the stored states that the plan rested on."""

    plan: Plan
    issued_at: int
    takeover: int
    bases: Mapping[str, StoredState | None]

    def states_at(self, config: Config, instant: int, bases: Mapping[str, StoredState | None]) -> dict[str, State]:
        """Leave out assets of which something newer has been stored since, such as a reading."""
        states = {}
        for setpoint in self.plan.setpoints():
            address = setpoint.asset
            if address in bases and address in self.bases and bases[address] == self.bases[address]:
                step = setpoint.start, setpoint.seconds
                issued = IssuedSetpoint(0, 0, self.issued_at, address, *step, setpoint.power_kw, setpoint.details)
                planned = self.plan.problem.conditions[address]
                states[address] = carry_forward(config, issued, planned, self.takeover, instant)
        return states
