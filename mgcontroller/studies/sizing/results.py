"""What sizing found, and its money."""

from dataclasses import dataclass, field
from typing import Any, Literal

from mgcontroller.assets.network import Network
from mgcontroller.assets.supply_tally import SupplyTally
from mgcontroller.config.sizing import SizingSettings
from mgcontroller.dispatch.plan import Plan
from mgcontroller.studies.results import Bill
from mgcontroller.studies.sizing.cash_flow import renewal_cost
from mgcontroller.studies.sizing.design import Choice, Design
from mgcontroller.studies.sizing.repetition import spans_per_year
from mgcontroller.timeline import format_utc


@dataclass(frozen=True)
class Appraisal:
    """Money of a design against building nothing, or else against `baseline`.

    Yearly costs include upkeep; `cost` is the net present cost.
    """

    investment: float
    yearly_cost: float
    nothing_yearly_cost: float
    present_years: float
    # What replacements are worth today, less the life that is left at the end.
    renewal: float
    baseline: "Appraisal | None" = None

    @property
    def yearly_saving(self) -> float:
        return (self.baseline.yearly_cost if self.baseline else self.nothing_yearly_cost) - self.yearly_cost

    @property
    def payback_years(self) -> float | None:
        extra = max(self.investment - (self.baseline.investment if self.baseline else 0.0), 0.0)
        return extra / self.yearly_saving if extra and self.yearly_saving > 0 else None

    @property
    def cost(self) -> float:
        return self.investment + self.renewal + self.yearly_cost * self.present_years

    @property
    def nothing_cost(self) -> float:
        return self.nothing_yearly_cost * self.present_years

    def to_dict(self) -> dict[str, Any]:
        keys = ("cost", "investment", "renewal", "yearly_cost", "yearly_saving", "payback_years")
        return {key: getattr(self, key) for key in keys}


@dataclass(frozen=True)
class Sizing:
    """`network` is the design as it would be configured. `plan` is its span, and `nothing` the span without it."""

    settings: SizingSettings
    currency: str
    choices: list[Choice]
    sizes: Design
    network: Network
    plan: Plan
    nothing: Plan
    status: Literal["optimal", "feasible"]
    # The share of the cost that a better design could at most save; None where that is not known.
    gap: float | None
    solve_seconds: float
    warnings: list[str] = field(default_factory=list)
    # What an island's design is held against, where its generators are sized too.
    generators_alone: "Sizing | None" = None

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} {size:.4g}" for name, size in self.sizes.items())
        return f"<Sizing: {self.status}, cost {self.cost:.2f} {self.currency}; {sizes}>"

    @property
    def cost(self) -> float:
        return self.appraisal.cost

    @property
    def appraisal(self) -> Appraisal:
        return self.appraise(self.plan, self.nothing)

    @property
    def levelised_cost(self) -> float | None:
        return self.levelised(self.cost, self.plan)

    def levelised(self, cost: float, plan: Plan) -> float | None:
        """Return a net present cost for each discounted kWh that the plan serves."""
        yearly_kwh = SupplyTally.of(plan.problem, plan.schedules).served_kwh * spans_per_year(plan.problem.timeline)
        return cost / (yearly_kwh * self.settings.present_years) if yearly_kwh > 1e-6 else None

    def appraise(self, plan: Plan, nothing: Plan, alone_plan: Plan | None = None) -> Appraisal:
        """`alone_plan` takes the place of the plan of `generators_alone`."""
        alone = self.generators_alone
        baseline = alone.appraise(alone_plan or alone.plan, nothing) if alone else None
        spans = spans_per_year(plan.problem.timeline)
        investment = sum(choice.quote.capex * self.sizes[choice.name] for choice in self.choices)
        upkeep = sum(choice.quote.upkeep * self.sizes[choice.name] for choice in self.choices)
        renewal = sum(renewal_cost(self.settings, choice) * self.sizes[choice.name] for choice in self.choices) + 0.0
        bill, nothing_bill = (sum(own.problem.bill(own.schedules).values()) for own in (plan, nothing))
        years = self.settings.present_years
        return Appraisal(investment, bill * spans + upkeep, nothing_bill * spans, years, renewal, baseline)

    def _design_to_dict(self) -> dict[str, Any]:
        return {
            "sizes": self.sizes,
            **self.appraisal.to_dict(),
            "levelised_cost": self.levelised_cost,
            "unserved_kwh": round(self.plan.unserved_kwh, 6),
            "reserve_short_hours": Bill.of(self.plan.problem, self.plan.schedules).short_hours,
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `mgctl size --json` prints."""
        timeline, money = self.plan.problem.timeline, self.appraisal
        return {
            "from": format_utc(timeline.start),
            "to": format_utc(timeline.end),
            "currency": self.currency,
            "status": self.status,
            "gap": self.gap,
            **self._design_to_dict(),
            "generators_alone": self.generators_alone and self.generators_alone._design_to_dict(),
            "nothing": {
                "cost": money.nothing_cost,
                "yearly_cost": money.nothing_yearly_cost,
                "unserved_kwh": round(self.nothing.unserved_kwh, 6),
            },
            "solve_seconds": self.solve_seconds,
            "warnings": self.warnings,
        }
