"""A connection to the public grid."""

import math
from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mgcontroller.assets.base import Asset, Breach, Conditions, Role, Schedule, State
from mgcontroller.config.billing import BillingPeriod, period_ends, period_starts
from mgcontroller.config.quantity import NonNegativeQuantity, Quantity
from mgcontroller.config.settings import Flag, Instant, NonNegative
from mgcontroller.modelling.expression import Expression, Indices, Variable
from mgcontroller.modelling.scope import Injection, Scope
from mgcontroller.timeline import DAY_SECONDS, Floats, Timeline


class Grid(Asset):
    table = "grid"
    role = Role.GRID
    one_per_site = True

    import_price: Quantity = Field(description="Paid per kWh imported.")
    export_price: Quantity | None = Field(None, description="Earned per kWh exported. Absent: no export.")
    import_limit_kw: NonNegativeQuantity | None = Field(None, description="Absent: no limit.")
    export_limit_kw: NonNegativeQuantity | None = Field(None, description="Absent: no limit.")
    demand_charge: NonNegative = Field(0.0, description="Paid per kW of the billing period's highest step.")
    billing_period: BillingPeriod = Field(
        "month", description='"month", by the local calendar, or a duration counted from `billing_start`.'
    )
    billing_start: Instant | None = Field(None, description="The start of any one billing period.")
    separate_meters: Flag = Field(
        False, description="It may buy for its loads and batteries while it sells its own output."
    )

    @model_validator(mode="after")
    def _period_is_anchored(self) -> Self:
        if self.billing_period != "month" and self.billing_start is None and DAY_SECONDS % self.billing_period:
            raise ValueError("billing_start is required when billing_period is a duration")
        return self

    def limits_kw(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """Return the most that it can import and export."""
        export_kw = 0.0 if self.export_price is None else conditions.input_or("export_limit_kw", math.inf)
        import_kw = conditions.input_or("import_limit_kw", math.inf)
        return conditions.in_service(np.maximum(import_kw, 0.0)), conditions.in_service(np.maximum(export_kw, 0.0))

    def state_from_peak(self, peak_kw: float, step: Timeline) -> State:
        """Return the state in which `peak_kw` is the highest import so far in the period that holds `step`."""
        start = period_starts(step, self.billing_period, self.billing_start)[-1]
        return {"peak_kw": peak_kw, "period_start": float(start)}

    def billing_periods(self, conditions: Conditions) -> tuple[Indices, Floats]:
        """Return each step's period, counted from 0, and each period's peak before these steps."""
        labels = period_starts(conditions.timeline, self.billing_period, self.billing_start)
        starts, period_of_step = np.unique(labels, return_inverse=True)
        is_current = starts == conditions.state.get("period_start", starts[0])
        return period_of_step, np.where(is_current, conditions.state.get("peak_kw", 0.0), 0.0)

    def days_left(self, timeline: Timeline) -> Floats:
        """Return, for each billing period that the timeline touches, how many of its days lie beyond the timeline."""
        starts = np.unique(period_starts(timeline, self.billing_period, self.billing_start))
        is_local = self.billing_period == "month" or self.billing_start is None
        end = int((timeline.local_starts if is_local else timeline.starts)[-1]) + timeline.step_seconds
        return np.maximum(period_ends(starts, self.billing_period) - end, 0) / DAY_SECONDS

    def formulate(self, scope: Scope, conditions: Conditions) -> None:
        bus = scope.buses[self.site]
        import_limit_kw, export_limit_kw = self.limits_kw(conditions)
        bought = bus.import_kw = scope.variable("import_kw", import_limit_kw)
        sold = bus.export_kw = scope.variable("export_kw", export_limit_kw)
        scope.pay_per_kwh(bought, conditions.inputs["import_price"])
        bus.supply_prices.append(conditions.inputs["import_price"])
        if self.export_price is not None:
            scope.pay_per_kwh(sold, -conditions.inputs["export_price"])
            bus.sale_prices.append(conditions.inputs["export_price"])
        # At equal prices buy late, when more is known.
        scope.discourage(bought, first=2.0, last=1.0)
        if self.demand_charge:
            self._formulate_demand_charge(scope, conditions, bought)
        scope.inject(self.site, Injection(bought - sold, import_limit_kw, export_limit_kw))
        scope.report(power_kw=bought - sold, import_kw=bought, export_kw=sold)

        def bound_by_site() -> None:
            others = bus.others(self.address)
            supply_kw = sum(other.supply_kw for other in others if other.may_export)
            bought.cap(sum(other.draw_kw for other in others if other.may_import))
            if self.separate_meters:
                sold.cap(supply_kw)
                scope.at_most("buys_for_own_use", bought, sum(other.drawn_kw for other in others))
            else:
                sold.cap(supply_kw - sum(other.firm_draw_kw for other in others))
                scope.either_or("direction", bought, sold)

        scope.afterwards(bound_by_site)

    def _formulate_demand_charge(self, scope: Scope, conditions: Conditions, bought: Variable) -> None:
        period_of_step, earlier_peaks_kw = self.billing_periods(conditions)
        rise = scope.variable("peak_rise_kw", math.inf, size=len(earlier_peaks_kw))
        peak = rise + earlier_peaks_kw
        scope.at_most("peak", bought, peak[period_of_step])
        if "margin_kw" in conditions.outlook:
            scope.afterwards(lambda: self._hedge(scope, conditions.outlook["margin_kw"], peak[period_of_step]))
        scope.assured["peak_kw"] = peak[period_of_step]
        if "later_peaks_kw" not in conditions.outlook:
            scope.pay(rise * self.demand_charge)
            return
        # A rise costs nothing up to the peak that the rest of the period will set anyway, which is one of these.
        levels_kw = conditions.outlook["later_peaks_kw"]
        period_of_level = np.repeat(np.arange(len(levels_kw)), levels_kw.shape[1])
        excess = scope.variable("peak_excess_kw", math.inf, size=levels_kw.size)
        scope.at_least("peak_excess", excess, peak[period_of_level] - levels_kw.ravel())
        scope.at_least("free_peak", peak, levels_kw[:, 0])
        scope.pay(excess * (self.demand_charge / levels_kw.shape[1]))

    def _hedge(self, scope: Scope, margin_kw: Floats, peak_kw: Expression) -> None:
        """With setpoints held, the grid takes every error, once curtailed output has been released."""
        others = scope.buses[self.site].others(self.address)
        scope.at_least("hedged_peak", sum((other.power_kw + other.spare_kw for other in others), peak_kw), margin_kw)

    def power_range_kw(self, conditions: Conditions) -> tuple[float, float]:
        import_limit_kw, export_limit_kw = self.limits_kw(conditions)
        return -float(export_limit_kw[0]), float(import_limit_kw[0])

    def schedule(self, power_kw: Floats, conditions: Conditions) -> Schedule:
        return {"power_kw": power_kw, "import_kw": np.maximum(power_kw, 0.0), "export_kw": np.maximum(-power_kw, 0.0)}

    def state_after(self, schedule: Schedule, conditions: Conditions) -> State:
        return self.state_from_peak(float(self._peaks_kw(schedule, conditions)[1][-1]), conditions.timeline)

    def _peaks_kw(self, schedule: Schedule, conditions: Conditions) -> tuple[Floats, Floats]:
        """Return each billing period's peak before and after the schedule."""
        period_of_step, earlier_peaks_kw = self.billing_periods(conditions)
        peaks_kw = earlier_peaks_kw.copy()
        np.maximum.at(peaks_kw, period_of_step, schedule["import_kw"])
        return earlier_peaks_kw, peaks_kw

    def breaches(
        self, schedule: Schedule, conditions: Conditions, neighbours: Mapping[Asset, Schedule], tolerance_kw: float
    ) -> Iterator[Breach]:
        import_kw, export_kw = schedule["import_kw"], schedule["export_kw"]
        import_limit_kw, export_limit_kw = self.limits_kw(conditions)
        yield "imports above its limit", import_kw > import_limit_kw + tolerance_kw
        yield "exports above its limit", export_kw > export_limit_kw + tolerance_kw
        mismatch_kw = np.abs(import_kw - export_kw - schedule["power_kw"]) - np.minimum(import_kw, export_kw).clip(
            max=0
        )
        yield "has meters that do not add up", mismatch_kw > tolerance_kw
        if self.separate_meters:
            flows_kw = (asset.injections(own)[self.site] for asset, own in neighbours.items() if asset is not self)
            yield "resells what it buys", import_kw > sum(np.maximum(-flow, 0.0) for flow in flows_kw) + tolerance_kw
        else:
            yield "imports and exports at once", np.minimum(import_kw, export_kw) > tolerance_kw

    def costs(self, schedule: Schedule, conditions: Conditions) -> dict[str, float]:
        step_hours = conditions.timeline.step_hours
        costs = {
            "import": float(schedule["import_kw"] @ conditions.inputs["import_price"]) * step_hours,
            "export": -float(schedule["export_kw"] @ conditions.input_or("export_price", 0.0)) * step_hours,
        }
        if self.demand_charge:
            earlier_peaks_kw, peaks_kw = self._peaks_kw(schedule, conditions)
            costs["demand_charge"] = float((peaks_kw - earlier_peaks_kw).sum()) * self.demand_charge
        return costs
