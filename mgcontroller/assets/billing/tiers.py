"""Prices that change with the energy counted in a day or a month, and net metering, which is such a change."""

import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from mgcontroller.assets.billing.lines import BillItem
from mgcontroller.assets.billing.periods import Billing, Per, Periods, Recurrence, raised, stretch
from mgcontroller.assets.conditions import Conditions, State
from mgcontroller.assets.schedule import Schedule
from mgcontroller.modelling.expression import Variable
from mgcontroller.modelling.piecewise import excess, summed
from mgcontroller.modelling.scope import Scope
from mgcontroller.settings.quantity import AnyQuantity, Quantity, SeriesReference, evaluate, stated_numbers
from mgcontroller.settings.table import Flag, NonNegative
from mgcontroller.settings.tariff import Tariff, Times
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, Floats, Timeline
from mgcontroller.wording import significant

Side = Literal["import", "export"]

# The pace so far says nothing of the rest of a period until it covers about a day.
_LEAST_PACE_HOURS = 20
_AT_THRESHOLD_KWH = 1e-6


def _no_series(quantity: AnyQuantity) -> AnyQuantity:
    if isinstance(quantity, SeriesReference):
        raise ValueError("must be a number or a tariff, not a series")
    return quantity


class Tier(Times):
    above_kwh: NonNegative = Field(description="The energy, counted in its hours, at which it begins.")
    per: Per = Field(description="When the count starts again. A month starts on the day of `billing_start`.")
    add: Annotated[Quantity, AfterValidator(_no_series)] = Field(
        description="Is added to the price of each kWh beyond that; it may be negative. Bands count at their mean "
        "over the period's energy."
    )
    net: Flag = Field(False, description="Energy that flows the other way is taken off the count.")
    scaled_by: tuple[Literal["days", "peak_kw"], ...] = Field(
        (), description='`above_kwh` is for each of the period\'s `"days"`, or each kW of its `"peak_kw"`, or both.'
    )

    @model_validator(mode="after")
    def _scales_once(self) -> Self:
        if len(set(self.scaled_by)) < len(self.scaled_by):
            raise ValueError("scaled_by names something twice")
        return self


@dataclass(frozen=True)
class Meter:
    """A tier as its grid counts it. `only_at` limits it to the times at which a tariff has one of its values."""

    tier: Tier
    side: Side
    recurrence: Recurrence
    item: str
    repeats: bool = False
    only_at: tuple[Tariff, float] | None = None

    @cached_property
    def counter(self) -> str:
        """Its name in the state. Tiers that count the same energy share it, so a changed price loses no total."""
        tier = self.tier
        keys = ("from_seconds", "to_seconds", "weekdays", "months", "start", "end")
        hours = [[getattr(window, key) for key in keys] for window in (tier, *tier.hours)]
        place = _digest([hours, self.only_at and self.only_at[1]])
        return f"{'net_' * tier.net}{self.side}.{tier.per}.{place}"

    @cached_property
    def weighted_word(self) -> str:
        return f"added.{_digest(stated_numbers(self.tier.add))}"

    @property
    def sign(self) -> float:
        """1 for what is paid, and -1 for what is earned."""
        return 1.0 if self.side == "import" else -1.0

    def shares(self, timeline: Timeline) -> Floats:
        return self.tier.shares(timeline) if self._mask is None else self._mask.on(timeline)

    @cached_property
    def _mask(self) -> Tariff | None:
        if self.only_at is None:
            return None
        tariff, level = self.only_at
        return tariff.mapped(lambda value: float(value == level))

    def count(self, conditions: Conditions) -> "Count":
        return Count(self, conditions.timeline, {} if self.repeats else conditions.state)

    def state_from_readings(self, values: Mapping[str, float], conditions: Conditions) -> State:
        """Return its state with the period's totals so far, as an operator has read them. Raises ValueError."""
        own, other = ("import_kwh", "export_kwh") if self.side == "import" else ("export_kwh", "import_kwh")
        if self.tier.net and not {own, other} <= values.keys():
            raise ValueError("it counts net energy, so give import_kwh and export_kwh together")
        count, now = self.count(conditions), conditions.timeline.start
        energy_kwh, start = values[own] - self.tier.net * values.get(other, 0.0), int(count.periods.starts[0])
        passed = stretch(start, max(now - now % 60, start + 60), conditions.timeline.zone)
        hours = float(self.shares(passed)[0]) * passed.step_hours
        state = {
            "kwh": energy_kwh,
            "period_start": count.periods.labels[0],
            "pace_kwh": energy_kwh,
            "pace_hours": hours,
        }
        if isinstance(self.tier.add, Tariff):
            state[self.weighted_word] = energy_kwh * float(self.tier.add.on(passed)[0])
        if "peak_kw" in self.tier.scaled_by:
            state["peak_kw"] = max(count.before("peak_kw")[0], conditions.state.get("peak_kw", 0.0))
        return {f"{self.counter}.{word}": float(value) for word, value in state.items()}


@dataclass(frozen=True)
class Totals:
    """One value a period: the energy counted, the sum of each kWh's `add`, and the highest import."""

    kwh: Floats
    added: Floats
    peak_kw: Floats


@dataclass(frozen=True)
class Count:
    """One tier over some steps, from a state."""

    meter: Meter
    timeline: Timeline
    state: State

    @cached_property
    def periods(self) -> Periods:
        return self.meter.recurrence.over(self.timeline)

    @cached_property
    def hours(self) -> Floats:
        """How much of each step is counted."""
        return self.meter.shares(self.timeline) * self.timeline.step_hours

    @cached_property
    def adds(self) -> Floats:
        return evaluate(self.meter.tier.add, self.timeline, {})

    def stored(self, word: str) -> float:
        return self.state.get(f"{self.meter.counter}.{word}", 0.0)

    def before(self, word: str) -> Floats:
        return np.where(self.periods.matching(self.stored("period_start")), self.stored(word), 0.0)

    @cached_property
    def earlier(self) -> Totals:
        energy_kwh, word = self.before("kwh"), self.meter.weighted_word
        is_weighed = f"{self.meter.counter}.{word}" in self.state
        return Totals(
            energy_kwh, self.before(word) if is_weighed else energy_kwh * self.adds[0], self.before("peak_kw")
        )

    def counted_kwh(self, schedule: Schedule) -> Floats:
        net_kw = self.meter.sign * (schedule.import_kw - schedule.export_kw)
        return (net_kw if self.meter.tier.net else getattr(schedule, f"{self.meter.side}_kw")) * self.hours

    def after(self, energy_kwh: Floats, import_kw: Floats) -> Totals:
        earlier, periods = self.earlier, self.periods
        added = earlier.added + periods.sums(energy_kwh * self.adds)
        return Totals(
            earlier.kwh + periods.sums(energy_kwh), added, raised(earlier.peak_kw, periods.of_step, import_kw)
        )

    @cached_property
    def _unit_thresholds_kwh(self) -> Floats:
        """For each kW of the peak, where the threshold follows that."""
        tier, periods = self.meter.tier, self.periods
        days = np.maximum(((periods.ends - periods.starts) / DAY_SECONDS).round(), 1.0)
        scale = days if "days" in tier.scaled_by else np.ones(len(periods))
        return tier.above_kwh * scale * (periods.covered if self.meter.repeats else 1.0)

    def over_kwh(self, totals: Totals) -> Floats:
        """Return how far each period's count is above the threshold; negative where it is below."""
        scale = totals.peak_kw if "peak_kw" in self.meter.tier.scaled_by else 1
        return totals.kwh - self._unit_thresholds_kwh * scale

    def mean_adds(self, totals: Totals) -> Floats:
        stated = stated_numbers(self.meter.tier.add)
        usual = self.periods.sums(self.adds) / np.bincount(self.periods.of_step)
        means = np.divide(totals.added, totals.kwh, out=usual, where=totals.kwh > _AT_THRESHOLD_KWH)
        return np.asarray(np.clip(means, min(stated), max(stated)))

    def _amounts(self, totals: Totals) -> Floats:
        return self.meter.sign * self.mean_adds(totals) * np.maximum(self.over_kwh(totals), 0.0)

    def line(self, schedule: Schedule) -> BillItem:
        """Return what the schedule adds to the bill."""
        before, after = self.earlier, self.after(self.counted_kwh(schedule), schedule.import_kw)
        beyond_kwh = np.maximum(self.over_kwh(after), 0.0) - np.maximum(self.over_kwh(before), 0.0)
        add = self.meter.tier.add
        price = add * self.meter.sign if isinstance(add, float) else None
        amount = (self._amounts(after) - self._amounts(before)).sum()
        return BillItem(self.meter.item, float(beyond_kwh.sum()), "kWh", price, float(amount))

    def state_after(self, schedule: Schedule) -> State:
        energy_kwh, timeline, tier = self.counted_kwh(schedule), self.timeline, self.meter.tier
        totals = self.after(energy_kwh, schedule.import_kw)
        state = {"kwh": totals.kwh[-1], "period_start": self.periods.labels[-1]}
        if self._is_long:
            # The pace forgets over about one period.
            kept_per_step = math.exp(-timeline.step_seconds / self.meter.recurrence.mean_seconds)
            kept = kept_per_step ** np.arange(timeline.count, -1, -1)
            for word, values in (("pace_kwh", energy_kwh), ("pace_hours", self.hours)):
                state[word] = np.append(self.stored(word), values) @ kept
        if isinstance(tier.add, Tariff):
            state[self.meter.weighted_word] = totals.added[-1]
        if "peak_kw" in tier.scaled_by:
            state["peak_kw"] = totals.peak_kw[-1]
        return {f"{self.meter.counter}.{word}": float(value) for word, value in state.items()}

    @property
    def _is_long(self) -> bool:
        return self.meter.recurrence.mean_seconds > DAY_SECONDS

    @cached_property
    def _pace(self) -> tuple[float, Floats]:
        """The mean power counted lately, and the energy that it comes to in each period after the steps.

        The tier in which a month will end sets the worth of every kWh in it, long before it is reached.
        """
        later_kwh, (start, end) = np.zeros(len(self.periods)), (self.timeline.end, int(self.periods.ends[-1]))
        if not self._is_long or not self.stored("pace_hours"):
            return 0.0, later_kwh
        share = float(self.meter.shares(stretch(start, end, self.timeline.zone))[0]) if end > start else 0.0
        if self.stored("pace_hours") < _LEAST_PACE_HOURS * max(share, self.hours.mean() / self.timeline.step_hours):
            return 0.0, later_kwh
        pace_kw = self.stored("pace_kwh") / self.stored("pace_hours")
        later_kwh[-1] = pace_kw * share * (end - start) / HOUR_SECONDS
        return pace_kw, later_kwh

    def at_period_ends(self, energy_kwh: Floats, import_kw: Floats) -> Totals:
        totals, later_kwh = self.after(energy_kwh, import_kw), self._pace[1]
        return Totals(totals.kwh + later_kwh, totals.added + later_kwh * self.mean_adds(totals), totals.peak_kw)

    def _marginal_adds(self, totals: Totals) -> Floats:
        """Return what one more kWh adds at each step, given that its period ends beyond the threshold."""
        of_step, means = self.periods.of_step, self.mean_adds(totals)
        share_beyond = np.maximum(self.over_kwh(totals), 0.0) / np.maximum(totals.kwh, _AT_THRESHOLD_KWH)
        return means[of_step] + share_beyond[of_step] * (self.adds - means[of_step])

    def price_changes(self, schedule: Schedule | None) -> dict[Side, Floats]:
        """Return what it adds to the price of one more kWh imported and exported, beside the schedule or the pace."""
        energy_kwh = self._pace[0] * self.hours if schedule is None else self.counted_kwh(schedule)
        totals = self.at_period_ends(energy_kwh, 0 * self.hours if schedule is None else schedule.import_kw)
        over_kwh = self.over_kwh(totals)[self.periods.of_step]
        adds = self._marginal_adds(totals) * self.hours / self.timeline.step_hours
        other: Side = "export" if self.meter.side == "import" else "import"
        return {
            self.meter.side: adds * (over_kwh > -_AT_THRESHOLD_KWH),
            other: adds * (over_kwh > _AT_THRESHOLD_KWH) * self.meter.tier.net,
        }

    def formulate(self, scope: Scope, name: str, bought: Variable, sold: Variable, net_load_kw: Floats) -> None:
        """`net_load_kw` is roughly what the site will import. Only a tier that is not piecewise linear needs it."""
        tier, periods, sign = self.meter.tier, self.periods, self.meter.sign
        own, other = (bought, sold) if self.meter.side == "import" else (sold, bought)
        energy = (own - other if tier.net else own) * self.hours
        usual = Schedule(power_kw=net_load_kw, import_kw=net_load_kw.clip(0), export_kw=(-net_load_kw).clip(0))
        expected = self.at_period_ends(self.counted_kwh(usual), usual.import_kw)
        prices = sign * self.mean_adds(expected)
        if isinstance(tier.add, Tariff):
            scope.pay(energy * (sign * self._marginal_adds(expected) - prices[periods.of_step]))
        over_kwh = self.over_kwh(Totals(self.earlier.kwh + self._pace[1], expected.added, expected.peak_kw))
        lowest_kwh = over_kwh - tier.net * periods.sums(other.upper * self.hours)
        highest_kwh = over_kwh + periods.sums(own.upper * self.hours)
        over = summed(energy, periods.of_step, len(periods)) + over_kwh
        if "peak_kw" in tier.scaled_by and (prices <= 0).all():
            # A higher peak puts the cheaper block further off, so the optimum keeps this one at the true peak.
            least_kw, kwh_per_kw = self.earlier.peak_kw, self._unit_thresholds_kwh
            most_kw = raised(least_kw, periods.of_step, bought.upper)
            rise = scope.variable(f"{name}_peak_kw", most_kw - least_kw, size=over.size)
            scope.at_most(f"{name}_peak", bought, (rise + least_kw)[periods.of_step])
            freed_kwh = (expected.peak_kw - least_kw) * kwh_per_kw
            over = over + freed_kwh - rise * kwh_per_kw
            lowest_kwh, highest_kwh = lowest_kwh + freed_kwh - rise.upper * kwh_per_kw, highest_kwh + freed_kwh
        for word, rows in (("dearer", prices > 0), ("cheaper", prices < 0)):
            if rows.any():
                bounds_kwh = lowest_kwh[rows], highest_kwh[rows]
                beyond = excess(scope, f"{name}_{word}_kwh", over[rows], *bounds_kwh, is_wanted=word == "cheaper")
                scope.pay(beyond * prices[rows])


def tier_meter(tier: Tier, side: Side, billing: Billing) -> Meter:
    scales = "".join({"days": " a day", "peak_kw": " per kW"}[word] for word in tier.scaled_by)
    period = "" if "days" in tier.scaled_by else f" a {tier.per.replace('_', ' ')}"
    item = f"{'net ' * tier.net}{side} above {significant(tier.above_kwh)} kWh{scales}{period}"
    return Meter(tier, side, billing.recurrence(tier.per), item, billing.repeats)


def surplus_meters(
    import_price: AnyQuantity, surplus_price: AnyQuantity, per: Per, billing: Billing
) -> Iterator[Meter]:
    """Under net metering exports earn the import price, and what is left over at each price only `surplus_price`."""
    for price in sorted(set(stated_numbers(import_price))):
        if isinstance(surplus_price, Tariff):
            add: AnyQuantity = surplus_price.mapped(price.__rsub__)
        else:
            add = stated_numbers(surplus_price)[0] - price
        tier = Tier.model_construct(above_kwh=0.0, per=per, add=add, net=True)
        only_at = (import_price, price) if isinstance(import_price, Tariff) else None
        item = f"surplus not netted at {significant(price)}"
        yield Meter(tier, "export", billing.recurrence(per), item, billing.repeats, only_at)


def _digest(value: object) -> str:
    return f"{zlib.crc32(repr(value).encode()):08x}"
