"""The problem that every contender solves. The peers' environments import this too, so it needs only pandas."""

import json
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

STEP_HOURS = 0.25
STEPS_A_DAY = 96
IMPORT_MARKUP = 0.06
GRID_KW = 200
CAPACITY_KWH = 200
BATTERY_KW = 100
EFFICIENCY = 0.95
SOC = 0.5
LINK_KW = 50
LINK_LOSS = 0.02
DAYS_BETWEEN_SITES = 3

ORDINARY = "2024-09-17T00:00Z"
NEGATIVE = "2024-05-11T00:00Z"


@dataclass(frozen=True)
class Case:
    """One solve to warm up, then `repeats` timed ones. More than one site makes a ring."""

    data_file: str
    start: str
    repeats: int
    steps: int = 192
    sites: int = 1
    # Each repeat starts one step later, and a contender may keep its model.
    consecutive: bool = False
    solver: str | None = None

    def table(self) -> pd.DataFrame:
        """Return `spot`, and `load0`, `pv0` and so on. Sites share the price; each has other days' load and PV."""
        year = pd.read_csv(self.data_file, index_col="time", parse_dates=True)
        first = year.index.get_loc(pd.Timestamp(self.start))
        rows = pd.RangeIndex(first, first + self.steps + self.repeats)
        columns = {"spot": year.spot.to_numpy()[rows]}
        for site in range(self.sites):
            own = year.iloc[(rows + site * DAYS_BETWEEN_SITES * STEPS_A_DAY) % len(year)]
            columns |= {f"load{site}": own.load.to_numpy(), f"pv{site}": own.pv.to_numpy()}
        return pd.DataFrame(columns, index=year.index[rows])

    def solves(self) -> Iterator[tuple[pd.DataFrame, int]]:
        """Yield each solve's window and number of sites. A ring warms up on one site, to keep its peak memory true."""
        table = self.table()
        for repeat in range(self.repeats + 1):
            first = repeat if self.consecutive else 0
            yield table.iloc[first : first + self.steps], self.sites if repeat else 1


# From a window and a number of sites to the seconds taken and the cost.
Solve = Callable[[pd.DataFrame, int], tuple[float, float]]


def serve(prepare: Callable[[Case], Solve]) -> None:
    """Be a contender's process: take a case as the argument, and print its results as the last line."""
    case = Case(**json.loads(sys.argv[1]))
    solve = prepare(case)
    seconds, costs = zip(*(solve(window, sites) for window, sites in case.solves()), strict=True)
    print("\n" + json.dumps({"seconds": seconds[1:], "costs": costs[1:]}))
