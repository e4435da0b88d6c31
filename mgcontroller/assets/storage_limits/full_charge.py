"""A recurring full charge, by which cells are balanced and the state of charge is calibrated.

Its state is `full_at`, when the last one ended, and `full_since`, which is 0 unless the battery is full now. Until one
has been seen, the time counts from the first step.
"""

import math
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from mgcontroller.assets.conditions import Conditions, State
from mgcontroller.modelling.expression import Expression, Variable
from mgcontroller.modelling.model import Priority
from mgcontroller.modelling.scope import Scope
from mgcontroller.settings.table import Duration, Settings
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, Floats, Instants

# It is full from the first of these states of charge, and stays so down to the second.
FULL_SOC, STILL_FULL_SOC = 0.999, 0.98
# Some battery management systems never report the last percent.
READ_FULL_SOC = 0.99
# A plan passes the ceiling only this long before it is to be full.
_APPROACH_SECONDS = 8 * HOUR_SECONDS


class FullCharge(Settings):
    every_seconds: Duration = Field(alias="every", description="The longest time from one full charge to the next.")
    hold_seconds: Duration = Field(0, alias="hold", description="How long it stays full.")

    @model_validator(mode="after")
    def _leaves_time(self) -> Self:
        if self.every_seconds < max(2 * self.hold_seconds, HOUR_SECONDS):
            raise ValueError("every must be an hour or more, and at least twice hold")
        return self

    @property
    def _quiet_seconds(self) -> int:
        """How long `max_soc` holds after one. That leaves a day, in which to choose a cheap or sunny time."""
        return self.every_seconds - self.hold_seconds - min(self.every_seconds // 2, DAY_SECONDS)

    def last_at(self, conditions: Conditions) -> int:
        return int(conditions.state.get("full_at", conditions.timeline.start))

    def due_at(self, conditions: Conditions) -> int:
        return self.last_at(conditions) + self.every_seconds

    def is_open(self, conditions: Conditions) -> NDArray[np.bool_]:
        """Flag the steps from which the next one may be made."""
        return conditions.timeline.starts >= self.last_at(conditions) + self._quiet_seconds

    def is_pressing(self, conditions: Conditions, filling_hours: float) -> bool:
        """Tell whether it has begun, or cannot wait another step."""
        timeline = conditions.timeline
        latest = self.due_at(conditions) - self.hold_seconds - filling_hours * HOUR_SECONDS - 2 * timeline.step_seconds
        return bool(conditions.state.get("full_since") and self.is_open(conditions)[0]) or timeline.start > latest

    def follow(
        self, socs: Floats, ends: Instants, conditions: Conditions, kept_share: float, full_soc: float = FULL_SOC
    ) -> tuple[Instants, State]:
        """Return when the last one had ended, as of each of the `ends`, and the state at the last of them.

        It keeps `kept_share` through a step at rest.
        """
        # With an hour more, since a hold is made up to whole steps.
        kept_share **= (self.hold_seconds + HOUR_SECONDS) / conditions.timeline.step_seconds
        last_at, since, history = self.last_at(conditions), int(conditions.state.get("full_since", 0)), []
        for soc, end in zip(socs.tolist(), ends.tolist(), strict=True):
            since = since if since and soc >= STILL_FULL_SOC * kept_share else end * (soc >= full_soc)
            if since and end - since >= self.hold_seconds:
                last_at, since = end, since * (soc >= full_soc)
            history.append(last_at)
        return np.array(history), {"full_at": float(last_at), "full_since": float(since)}

    def is_in_view(self, conditions: Conditions, filling_hours: float) -> bool:
        timeline = conditions.timeline
        return self.due_at(conditions) < timeline.end + timeline.step_seconds or self.is_pressing(
            conditions, filling_hours
        )

    def _possible_ends(self, conditions: Conditions, hold_steps: int, full_from: float) -> NDArray[np.bool_]:
        """Flag the steps with which one may end. Each takes a binary, so long timelines have fewer of them.

        It cannot be full before `full_from`, and a relaxation must not count on that.
        """
        timeline, since = conditions.timeline, conditions.state.get("full_since", 0)
        steps, ends = np.arange(timeline.count), timeline.starts + timeline.step_seconds
        is_long = timeline.end - timeline.start > 4 * DAY_SECONDS and self.every_seconds >= DAY_SECONDS
        spacing_seconds = (6 if is_long else 1) * HOUR_SECONDS
        is_round = (timeline.local_starts + timeline.step_seconds) % spacing_seconds < timeline.step_seconds
        is_last = steps == timeline.index_of(self.due_at(conditions)) - 1
        possible = (steps >= hold_steps) & (is_round | is_last | (self.every_seconds < 4 * HOUR_SECONDS))
        possible &= ends - hold_steps * timeline.step_seconds >= full_from - 1
        if since:
            possible[np.flatnonzero(ends - since >= self.hold_seconds)[:1]] = True
        return possible

    def formulate(
        self,
        scope: Scope,
        conditions: Conditions,
        energy: Variable,
        discharge: Variable,
        hours: float,
        headroom_hours: float | None,
    ) -> tuple[Expression, Expression]:
        """Return what is 1 while it is held full, and what is 1 while it may pass its ceiling.

        It takes `hours` to fill, of which `headroom_hours` lie above its ceiling, if it has one.
        """
        timeline, full_kwh = conditions.timeline, float(energy.upper.max())
        steps, ends = np.arange(timeline.count), timeline.starts + timeline.step_seconds
        hold_steps = math.ceil(self.hold_seconds / timeline.step_seconds)
        full_from = timeline.start + hours * HOUR_SECONDS
        if headroom_hours is not None:
            full_from = max(full_from, self.last_at(conditions) + self._quiet_seconds + headroom_hours * HOUR_SECONDS)
        has_ceiling = headroom_hours is not None
        possible = self._possible_ends(conditions, hold_steps, full_from) & (
            self.is_open(conditions) | (not has_ceiling)
        )
        if timeline.end - timeline.start <= self.every_seconds:
            # One is enough. The solver branches far better on whether it is still to come than on single steps.
            switches = scope.switch("full_charge_waits", possible.astype(float))
            scope.model.milestones.append(switches)
            waits = switches[np.maximum.accumulate(steps * possible)]
            count = (1.0 - waits) * np.maximum.accumulate(possible).astype(float)
            done = count - count.previous()
            scope.at_least("full_charges", done[possible], 0.0)
        else:
            done = scope.switch("full_charge_ends", possible.astype(float))
            scope.model.milestones.append(done)
            count = scope.switch("full_charges", timeline.count, integer=False)
            scope.equal("full_charges", count, count.previous() + done)

        def ending_within(ahead: int) -> Expression:
            return count[np.minimum(steps + ahead, timeline.count - 1)] - count.previous()

        holds = ending_within(hold_steps)
        begins = done[np.minimum(steps + hold_steps, timeline.count - 1)] * (
            steps + hold_steps < timeline.count
        ).astype(float)
        room_kwh = full_kwh - energy.lower
        scope.at_least("full", energy, scope.rated("capacity_kwh", full_kwh) + (begins - 1.0) * room_kwh)
        scope.at_most("stays_full", discharge, (1.0 - holds + begins) * discharge.upper)

        owed_kwh = np.where(ends + timeline.step_seconds > self.due_at(conditions), full_kwh, 0.0)
        late = scope.variable("full_charge_overdue_kwh", owed_kwh)
        made = count - count.previous(steps=max(self.every_seconds // timeline.step_seconds, 1))
        scope.at_least("full_charge", made * full_kwh + late, owed_kwh)
        scope.avoid(Priority.TARGET, late, 1.0)
        near = ending_within(hold_steps + math.ceil(_APPROACH_SECONDS / timeline.step_seconds))
        is_open = self.is_open(conditions).astype(float)
        if timeline.count <= hold_steps + (hours + 1) / timeline.step_hours + 1 and self.is_pressing(conditions, hours):
            # The horizon is too short to see one through, so it only fills up.
            short = scope.variable("full_charge_shortfall_kwh", full_kwh)
            scope.at_least("fills_up", energy + short, full_kwh)
            scope.avoid(Priority.TARGET, short, 1.0)
            near = 1.0 - count.previous()
        if has_ceiling:
            lately = count.previous() - count.previous(steps=math.ceil(self._quiet_seconds / timeline.step_seconds) + 1)
            scope.at_most("full_charge_rest", (done + lately)[possible], 1.0)
        return holds, near * is_open


def formulate_lifted_ceiling(
    scope: Scope, conditions: Conditions, charge: Variable, energy: Variable, ceiling_kwh: float, is_lifted: Expression
) -> None:
    """Let it be charged above its ceiling only where that `is_lifted`."""
    above = scope.variable("above_ceiling_kwh", energy.upper - ceiling_kwh)
    inside, lifted = (scope.variable(name, charge.upper) for name in ("usual_charge_kw", "full_charge_kw"))
    scope.equal("charge", charge, inside + lifted)
    scope.at_most("lifted", lifted, is_lifted * charge.upper)
    scope.at_most("usual_ceiling", energy - above, scope.rated("capacity_kwh", ceiling_kwh))
    before = scope.before(above, max(conditions.state["energy_kwh"] - ceiling_kwh, 0.0))
    scope.at_most("recovery", above, before + lifted * conditions.timeline.step_hours)
    scope.either_or("no_charge_above_ceiling", inside, above)
