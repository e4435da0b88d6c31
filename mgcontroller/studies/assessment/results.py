"""What an assessment found."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mgcontroller.config.sizing import SizingSettings
from mgcontroller.studies.assessment.operation import Operated
from mgcontroller.studies.sizing.cash_flow import CashFlow
from mgcontroller.studies.sizing.design import Choice, Design
from mgcontroller.timeline import DAY_SECONDS, Timeline, format_duration, format_utc

if TYPE_CHECKING:
    import pandas

# Of the year's load. Less than this unserved is within the error of a sample.
_NEGLIGIBLE_SHARE = 1e-3
# Standard errors that hold the truth 19 times in 20, for a dozen samples.
_SURE = 2.2
# Of the saving on demand charges. A peak on a day outside the sample is missed, and no spread within it shows that.
_MISSED_PEAK_SHARE = 0.1
# Of the whole saving. Much of the loss comes on a few days, so a sample that misses them also looks too even.
_MISSED_LOSS_SHARE = 0.03


@dataclass(frozen=True, repr=False)
class Option:
    """A design, and how it does against `nothing`. All figures are for the first year, unless they say otherwise."""

    sizes: Design
    operated: Operated
    nothing: Operated
    settings: SizingSettings
    choices: list[Choice]

    def __repr__(self) -> str:
        return f"<Option {self.sizes}: saving_per_year={self.saving_per_year:.2f}, npv={self.npv:.2f}>"

    @property
    def saving_per_year(self) -> float:
        """The fall in the bill, before upkeep."""
        return self.nothing.year.cost - self.operated.year.cost

    @property
    def saving_error(self) -> float:
        """How far sampling may have moved the saving, either way."""
        errors = (self.operated.cost_error, self.nothing.cost_error)
        if self.operated is self.nothing or max(errors) < 0.005:
            return 0.0
        missed = _MISSED_PEAK_SHARE * abs(self.nothing.year.demand_cost - self.operated.year.demand_cost)
        return (
            _SURE * sum(error**2 for error in errors) ** 0.5 + missed + _MISSED_LOSS_SHARE * abs(self.saving_per_year)
        )

    def money_at(self, saving: float) -> CashFlow:
        return CashFlow.of(self.settings, self.choices, self.sizes, saving)

    @cached_property
    def money(self) -> CashFlow:
        return self.money_at(self.saving_per_year)

    @property
    def investment(self) -> float:
        return -float(self.money.investment[0]) + 0.0

    @property
    def npv(self) -> float:
        return self.money.npv

    @property
    def npv_at_most(self) -> float:
        """What it might be worth if every plan had been solved to the optimum."""
        return self.money_at(self.saving_per_year + self.operated.gap * abs(self.operated.year.cost)).npv

    @property
    def irr(self) -> float | None:
        return self.money.irr

    @property
    def payback_years(self) -> float | None:
        return self.money.payback_years

    @property
    def break_even_share(self) -> float | None:
        """The share of the assumed equipment prices at which `npv` would be 0; None if even a gift would not pay."""
        money = self.money
        equipment = -money.present_value(money.investment + money.replacement + money.residual)
        return 1 + self.npv / equipment if equipment > 0 and self.npv > -equipment else None

    @property
    def self_sufficiency(self) -> float:
        """The share of the load that is met without the grid, net of what the batteries lose of imports."""
        year = self.operated.year
        return min(max(1 - (year.import_kwh + year.unserved_kwh) / year.load_kwh, 0.0), 1.0) if year.load_kwh else 0.0

    @property
    def fuel_litres(self) -> float:
        return max(self.operated.year.generated_kwh, 0.0) * self.settings.fuel_litres_per_kwh

    @property
    def co2_kg(self) -> float:
        imported_kg = max(self.operated.year.import_kwh, 0.0) * self.settings.grid_co2_kg_per_kwh
        return imported_kg + self.fuel_litres * self.settings.fuel_co2_kg_per_litre

    @property
    def serves_less_than_nothing(self) -> bool:
        return serves_less(self.operated, self.nothing)

    def to_dict(self) -> dict[str, Any]:
        own, year = self.operated, self.operated.year
        keys = ("sizes", "investment", "saving_per_year", "saving_error", "npv", "irr", "payback_years")
        keys_of_energy = ("import_kwh", "export_kwh", "generated_kwh", "unserved_kwh")
        return {
            **{key: getattr(self, key) for key in keys},
            "break_even_share": self.break_even_share,
            "bill_per_year": year.cost,
            "self_sufficiency": self.self_sufficiency,
            "fuel_litres": self.fuel_litres,
            "co2_kg": self.co2_kg,
            **{key: round(max(getattr(year, key), 0.0), 6) for key in keys_of_energy},
            "peak_kw": own.peak_kw,
            "serves_less_than_nothing": self.serves_less_than_nothing,
            "gap": own.gap,
            "closed_loop_days": own.controlled_days,
            "outage_hours": own.survival.to_dict() if own.survival else None,
            "monthly_bills": [
                {"month": month, "before": self.nothing.months[month].cost, "after": tally.cost}
                for month, tally in own.months.items()
            ],
            "cash_flow": self.money.rows(),
        }


def serves_less(one: Operated, other: Operated) -> bool:
    return one.year.lacking_kwh > max(other.year.lacking_kwh, 0.0) + _NEGLIGIBLE_SHARE * other.year.load_kwh


@dataclass(frozen=True, repr=False)
class Assessment:
    """The first option builds nothing. `sampled_days` is None if the controller ran through the whole span."""

    options: list[Option]
    timeline: Timeline
    currency: str
    sampled_days: int | None
    warnings: list[str]

    def __repr__(self) -> str:
        return f"<Assessment of {len(self.options)} options; recommended: {self.best!r}>"

    @cached_property
    def _serving(self) -> list[int]:
        """The options that serve the load as well as any does."""
        most_serving = min((option.operated for option in self.options), key=lambda own: own.year.lacking_kwh)
        return [number for number, own in enumerate(self.options) if not serves_less(own.operated, most_serving)]

    @cached_property
    def recommended(self) -> int:
        """The highest NPV among those that serve. A tie goes to the smaller."""
        return max(self._serving, key=lambda number: round(self.options[number].npv, 2))

    @property
    def tied(self) -> list[int]:
        """The other options that trail by less than the gap of their plans, and so are not known to be worse."""
        others = (number for number in self._serving if number != self.recommended)
        return [number for number in others if self.options[number].npv_at_most > self.best.npv + 0.01]

    @property
    def best(self) -> Option:
        return self.options[self.recommended]

    @property
    def featured(self) -> int:
        """The option to show in detail: the recommended one, or if that is nothing, the one that comes nearest."""
        others = [number for number, own in enumerate(self.options) if number and not own.serves_less_than_nothing]
        return self.recommended or max(others, key=lambda number: self.options[number].npv, default=0)

    @property
    def days(self) -> float:
        return (self.timeline.end - self.timeline.start) / DAY_SECONDS

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `mgctl assess --json` prints, but for its `verdict`."""
        return {
            "from": format_utc(self.timeline.start),
            "to": format_utc(self.timeline.end),
            "step": format_duration(self.timeline.step_seconds),
            "currency": self.currency,
            "is_sampled": self.sampled_days is not None,
            "options": [option.to_dict() for option in self.options],
            "recommended": self.recommended,
            "tied": self.tied,
            "warnings": self.warnings,
        }

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return one row an option: its sizes, and its figures that are single numbers."""
        import pandas

        documents = (option.to_dict() for option in self.options)
        nested = ("sizes", "outage_hours", "monthly_bills", "cash_flow")
        rows = [own["sizes"] | {key: value for key, value in own.items() if key not in nested} for own in documents]
        return pandas.DataFrame(rows).rename_axis("option")
