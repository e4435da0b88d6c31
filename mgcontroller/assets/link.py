"""A lossy link between two sites."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mgcontroller.assets.base import Asset, Breach, Role, Surroundings
from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.offers.power import TransferOffer
from mgcontroller.assets.schedule import Schedule
from mgcontroller.modelling.scope import Injection, Scope
from mgcontroller.settings.quantity import NonNegativeQuantity
from mgcontroller.settings.table import Fraction, NonNegative
from mgcontroller.timeline import Floats


class Link(Asset):
    role = Role.LINK
    verbs = ("send", "send back")
    sized_setting = "capacity_kw"

    from_site: str = Field(alias="from", description="The site that sends when the power is positive.")
    to_site: str = Field(alias="to", description="The site at the other end.")
    capacity_kw: NonNegative = Field(description="The most that it sends, either way.")
    loss: Fraction | None = Field(None, description="The share of what is sent that is lost. Absent: from the length.")
    length_km: NonNegative | None = Field(None, description="With `loss_per_1000km`, instead of `loss`.")
    loss_per_1000km: Fraction | None = Field(None, description="The share lost per 1,000 km.")
    fee: NonNegativeQuantity = Field(0.0, description="Cost per kWh sent.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.from_site == self.to_site:
            raise ValueError(f'from and to are both "{self.to_site}"')
        if (self.length_km is None) != (self.loss_per_1000km is None):
            raise ValueError("length_km and loss_per_1000km go together")
        if self.loss is not None and self.length_km is not None:
            raise ValueError("give loss, or length_km with loss_per_1000km, not both")
        if self.loss_share >= 1:
            raise ValueError(f"it would lose {self.loss_share:.0%} of what is sent")
        return self

    @property
    def sites(self) -> tuple[str, ...]:
        return self.from_site, self.to_site

    @property
    def rated_kw(self) -> float:
        return self.capacity_kw

    @property
    def loss_share(self) -> float:
        return self.loss or (self.length_km or 0.0) * (self.loss_per_1000km or 0.0) / 1000

    def _capacity_kw(self, conditions: Conditions) -> Floats:
        """What it has failed to carry one way is not counted on the other way either."""
        capacity_kw = conditions.as_shown(conditions.in_service(self.capacity_kw), "derated_output")
        return conditions.as_shown(capacity_kw, "derated_intake")

    def formulate(self, scope: Scope, conditions: Conditions) -> None:
        arriving = 1 - self.loss_share
        capacity_kw = self._capacity_kw(conditions)
        forward, backward = scope.variable("forward_kw", capacity_kw), scope.variable("backward_kw", capacity_kw)
        scope.within_rating("rating", "capacity_kw", forward + backward, capacity_kw)
        scope.one_way("direction", (self.from_site, self.to_site), forward, backward)
        scope.commit(forward, backward)
        scope.pay_per_kwh(forward + backward, conditions.inputs["fee"])
        # Less than a battery's, so that a surplus crosses a link before a battery is cycled in its place.
        scope.discourage(forward + backward, first=0.25, last=0.25)
        scope.report(power_kw=forward - backward, loss_kw=(forward + backward) * self.loss_share)

        ends = [(self.from_site, forward, backward), (self.to_site, backward, forward)]
        for site, sent, incoming in ends:
            scope.inject(
                site,
                Injection(
                    incoming * arriving - sent, capacity_kw * arriving, capacity_kw, drawn_kw=sent, only_passes_on=True
                ),
            )

        def bound_by_both_ends() -> None:
            for site, sent, incoming in ends:
                others = scope.buses[site].others(self.address)
                sent.cap(sum(other.supply_kw for other in others))
                incoming.cap(sum(other.draw_kw for other in others) / arriving)
            for site, sent, incoming in ends:
                injection = scope.buses[site].injections[self.address]
                injection.supply_kw, injection.draw_kw = incoming.upper * arriving, sent.upper

        scope.afterwards(bound_by_both_ends)

    def offer(self, conditions: Conditions) -> TransferOffer:
        return TransferOffer(self._capacity_kw(conditions), 1 - self.loss_share, conditions.inputs["fee"])

    def schedule(self, power_kw: Floats, conditions: Conditions) -> Schedule:
        return Schedule(power_kw=power_kw, loss_kw=np.abs(power_kw) * self.loss_share)

    def injections(self, schedule: Schedule) -> dict[str, Floats]:
        power_kw, loss_kw = schedule.power_kw, schedule.loss_kw
        return {
            self.from_site: -power_kw - np.where(power_kw < 0, loss_kw, 0.0),
            self.to_site: power_kw - np.where(power_kw > 0, loss_kw, 0.0),
        }

    def breaches(self, schedule: Schedule, conditions: Conditions, around: Surroundings) -> Iterator[Breach]:
        power_kw = schedule.power_kw
        yield "is above its capacity", np.abs(power_kw) > self._capacity_kw(conditions) + around.tolerance_kw
        loss_kw = self.schedule(power_kw, conditions).loss_kw
        yield "has a loss that its flow does not explain", np.abs(schedule.loss_kw - loss_kw) > around.tolerance_kw

    def costs(self, schedule: Schedule, conditions: Conditions) -> dict[str, float]:
        fees = float(np.abs(schedule.power_kw) @ conditions.inputs["fee"]) * conditions.timeline.step_hours
        return {"link_fees": fees}
