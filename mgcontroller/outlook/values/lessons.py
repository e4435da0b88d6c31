"""What has been learnt of a pool, for the next hours."""

from dataclasses import dataclass, replace

from mgcontroller.assets.problem import Problem
from mgcontroller.outlook.values.aggregate import Aggregate
from mgcontroller.outlook.values.prospect import Prospect
from mgcontroller.outlook.values.stage_costs import Peak
from mgcontroller.outlook.values.surges import Surges
from mgcontroller.timeline import Floats

# Energy that is worth more than this multiple of the dearest ordinary price is kept against a risk.
INSURING_FACTOR = 1.25


@dataclass(frozen=True)
class Values:
    """Tables by the instant at which each holds. Their peak levels are those of `peak`; `held` are other charges'."""

    peak: Peak | None
    held: dict[str, Peak]
    tables: dict[int, Floats]
    surges: Surges | None = None

    def with_levels(self, levels_kw: Floats | None = None) -> dict[str, Peak]:
        if self.peak is None:
            return self.held
        return self.held | {
            self.peak.charge.name: self.peak if levels_kw is None else replace(self.peak, levels_kw=levels_kw)
        }


@dataclass(frozen=True)
class Lessons:
    """`values` has an entry for each demand charge, the dearest last. The arrays have one value a step of `problem`."""

    problem: Problem
    whole: Aggregate
    prospect: Prospect
    values: list[Values]
    net_load_kw: Floats
    spreads_kw: Floats
    ample_kw: float
    dearest: float
    # What is worth keeping against a peak or a shortage at each step's end, if things go as expected.
    insured_kwh: Floats

    @property
    def expires_at(self) -> int:
        return max(self.values[0].tables)
