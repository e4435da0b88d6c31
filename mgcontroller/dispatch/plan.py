"""The result of planning."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mgcontroller.assets.problem import Problem
from mgcontroller.assets.roles.flows import split_flows
from mgcontroller.assets.roles.situations import describe_situations
from mgcontroller.assets.schedule import Schedules, Setpoint
from mgcontroller.dispatch.rungs import Rung
from mgcontroller.timeline import Floats, format_utc

if TYPE_CHECKING:
    import pandas

Status = Literal["optimal", "feasible", "fallback"]


@dataclass(frozen=True)
class Plan:
    """What each asset does at each step, and what that costs."""

    problem: Problem
    status: Status
    schedules: Schedules
    marginal_prices: dict[str, Floats]
    warnings: list[str]
    solve_seconds: float
    rungs: list[Rung]
    # For each series that was not wholly known: "known", "filled" or "estimated" at each step.
    origins: dict[str, list[str]] = field(default_factory=dict)
    # The most that another plan which meets the goals as well could save; infinite where nothing is known.
    excess_cost: float = math.inf

    def __repr__(self) -> str:
        timeline = self.problem.timeline
        span = f"{timeline.count} steps from {timeline.label(0)}"
        return f"<Plan: {self.status}, cost {self.cost:.2f}, {len(self.schedules)} assets, {span}>"

    @classmethod
    def of(cls, problem: Problem, schedules: Schedules, warnings: Sequence[str] = ()) -> "Plan":
        """Return any schedules as a plan, whoever chose them, for its sums and its document."""
        return cls(problem, "feasible", schedules, {}, list(warnings), 0.0, [])

    @cached_property
    def assets(self) -> dict[str, dict[str, Floats]]:
        """The schedules in their public form."""
        return {address: schedule.to_dict() for address, schedule in self.schedules.items()}

    @cached_property
    def costs(self) -> dict[str, float]:
        """Money by component; income is negative."""
        totals: dict[str, float] = {}
        for asset in self.problem.network:
            conditions = self.problem.conditions[asset.address]
            for component, amount in asset.costs(self.schedules[asset.address], conditions).items():
                totals[component] = totals.get(component, 0.0) + amount
        return totals

    @property
    def cost(self) -> float:
        return float(sum(self.costs.values()))

    @property
    def gap(self) -> float | None:
        """The share of the cost that a better plan could at most save, or None if that is not known."""
        if not self.excess_cost:
            return 0.0
        return self.excess_cost / abs(self.cost) if math.isfinite(self.excess_cost) and self.cost else None

    @property
    def reasons(self) -> str:
        """Why it is below the optimum, where something went wrong."""
        return "; ".join(dict.fromkeys(rung.reason for rung in self.rungs if rung.reason))

    @property
    def unserved_kwh(self) -> float:
        unserved_kw = sum(schedule.unserved_kw.sum() for schedule in self.schedules.values())
        return float(unserved_kw) * self.problem.timeline.step_hours

    @property
    def fuel_litres(self) -> float:
        """What its generators burn. For one without a fuel curve, that is an estimate."""
        burners = ((one.terms.fuel, self.schedules[key]) for key, one in self.problem.offers.generators.items())
        rates = (fuel.litres_per_h(own.power_kw, own.on.round()).sum() for fuel, own in burners if fuel)
        return float(sum(rates)) * self.problem.timeline.step_hours

    @property
    def is_fuel_estimated(self) -> bool:
        generators = self.problem.offers.generators.items()
        return any(
            one.terms.fuel.is_estimate and self.schedules[key].on.any() for key, one in generators if one.terms.fuel
        )

    def setpoints(self, index: int = 0) -> list[Setpoint]:
        """Return every asset's command for one step."""
        step = self.problem.timeline.window(index, 1)
        return [own.setpoint(address, step.start, step.step_seconds, index) for address, own in self.schedules.items()]

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `mgctl plan --json` prints."""
        flows = split_flows(self.problem.network, self.schedules)
        ruled_sites = [site for rung in self.rungs if rung.rung == "rules" for site in rung.sites]
        return {
            "status": self.status,
            "cost": self.cost,
            "gap": self.gap,
            "costs": self.costs,
            "unserved_kwh": self.unserved_kwh,
            "fuel_litres": self.fuel_litres,
            "is_fuel_estimated": self.is_fuel_estimated,
            "solve_seconds": self.solve_seconds,
            "warnings": self.warnings,
            "rungs": [asdict(rung) for rung in self.rungs],
            "steps": [format_utc(start) for start in self.problem.timeline.starts.tolist()],
            "assets": {address: _listed(schedule) for address, schedule in self.assets.items()},
            "prices": {address: _listed(own) for address, own in self._grid_prices().items()},
            "marginal_prices": _listed(self.marginal_prices),
            "flows": {site: _listed(split) for site, split in flows.items()},
            "origins": self.origins,
            "situations": {site: describe_situations(self.problem, self.schedules, site) for site in ruled_sites},
        }

    def _grid_prices(self) -> dict[str, dict[str, Floats]]:
        inputs = {
            one.address: self.problem.conditions[one.address].inputs for one in self.problem.network.grids.values()
        }
        return {address: {key: own[key] for key in own if key.endswith("_price")} for address, own in inputs.items()}

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return one row a step, indexed by its start in UTC, with (asset, quantity) columns."""
        import pandas

        columns = {(address, key): values for address, own in self.assets.items() for key, values in own.items()}
        starts = pandas.to_datetime(self.problem.timeline.starts, unit="s", utc=True).rename("start")
        return pandas.DataFrame(columns, index=starts).rename_axis(columns=["asset", "quantity"])


def _listed(arrays: dict[str, Floats]) -> dict[str, list[float | None]]:
    """JSON has no NaN or infinity, so those become null. Adding 0.0 removes negative zeros."""
    return {key: np.where(np.isfinite(row), row.round(9) + 0.0, np.array(None)).tolist() for key, row in arrays.items()}
