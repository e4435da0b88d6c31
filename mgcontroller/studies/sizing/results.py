"""What sizing found, and its money."""

from dataclasses import dataclass, field
from typing import Any, Literal

from mgcontroller.assets.network import Network
from mgcontroller.config.sizing import SizingSettings
from mgcontroller.dispatch.plan import Plan
from mgcontroller.studies.sizing.cash_flow import renewal_cost
from mgcontroller.studies.sizing.design import Choice, Design
from mgcontroller.studies.sizing.repetition import spans_per_year
from mgcontroller.timeline import format_utc


@dataclass(frozen=True)
class Appraisal:
    """Money of a design against building nothing. Yearly costs include upkeep; `cost` is the net present cost."""

    investment: float
    yearly_cost: float
    nothing_yearly_cost: float
    present_years: float
    # What replacements are worth today, less the life that is left at the end.
    renewal: float

    @property
    def yearly_saving(self) -> float:
        return self.nothing_yearly_cost - self.yearly_cost

    @property
    def payback_years(self) -> float | None:
        return self.investment / self.yearly_saving if self.investment and self.yearly_saving > 0 else None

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

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} {size:.4g}" for name, size in self.sizes.items())
        return f"<Sizing: {self.status}, cost {self.cost:.2f} {self.currency}; {sizes}>"

    @property
    def cost(self) -> float:
        return self.appraisal.cost

    @property
    def appraisal(self) -> Appraisal:
        return self.appraise(self.plan, self.nothing)

    def appraise(self, plan: Plan, nothing: Plan) -> Appraisal:
        spans = spans_per_year(plan.problem.timeline)
        investment = sum(choice.quote.capex * self.sizes[choice.name] for choice in self.choices)
        upkeep = sum(choice.quote.upkeep * self.sizes[choice.name] for choice in self.choices)
        renewal = sum(renewal_cost(self.settings, choice) * self.sizes[choice.name] for choice in self.choices) + 0.0
        bill, nothing_bill = (sum(own.problem.bill(own.schedules).values()) for own in (plan, nothing))
        return Appraisal(investment, bill * spans + upkeep, nothing_bill * spans, self.settings.present_years, renewal)

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `mgctl size --json` prints."""
        timeline, money = self.plan.problem.timeline, self.appraisal
        return {
            "from": format_utc(timeline.start),
            "to": format_utc(timeline.end),
            "currency": self.currency,
            "status": self.status,
            "gap": self.gap,
            "sizes": self.sizes,
            **money.to_dict(),
            "unserved_kwh": round(self.plan.unserved_kwh, 6),
            "nothing": {
                "cost": money.nothing_cost,
                "yearly_cost": money.nothing_yearly_cost,
                "unserved_kwh": round(self.nothing.unserved_kwh, 6),
            },
            "solve_seconds": self.solve_seconds,
            "warnings": self.warnings,
        }
