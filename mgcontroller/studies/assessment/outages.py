"""How long critical load would last if the grid failed without notice."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgcontroller.assets.network import Network
from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Schedules
from mgcontroller.plant.islanding import Islanding
from mgcontroller.timeline import DAY_SECONDS, HOUR_SECONDS, Floats, Instants

LONGEST_HOURS = 168
_LENGTHS_HOURS = (1, 2, 4, 8, 12, 24, 48, 72)


@dataclass(frozen=True)
class Survival:
    """One value for each starting hour of the span, at most LONGEST_HOURS."""

    hours: Floats
    hours_if_full: Floats
    hour_of_day: Instants
    # No load has a `critical_share`, so all of it counted.
    is_whole_load: bool

    def share_lasting(self, hours: float) -> float:
        return float((self.hours >= hours - 1e-9).mean())

    def to_dict(self) -> dict[str, Any]:
        by_hour = [self.hours[self.hour_of_day == hour] for hour in range(24)]
        return {
            "least": float(self.hours.min()),
            "nine_in_ten": float(np.quantile(self.hours, 0.1, method="lower")),
            "median": float(np.median(self.hours)),
            "mean": float(self.hours.mean()),
            "least_if_full": float(self.hours_if_full.min()),
            "share_lasting": {str(hours): self.share_lasting(hours) for hours in _LENGTHS_HOURS},
            "median_by_starting_hour": [float(np.median(own)) if len(own) else None for own in by_hour],
        }


def survive_outages(problem: Problem, schedules: Schedules) -> Survival | None:
    """Each site with a grid stands alone, and the first to fail counts. None if no such site has a load."""
    network, timeline = problem.network, problem.timeline
    alone = (Network(one for one in network.sites[site] if one not in network.links) for site in network.grids)
    sites = [site for site in map(problem.among, alone) if site.offers.having(Rank.LOAD)]
    critical = [site for site in sites if site.offers.size_kw(Rank.CRITICAL_LOAD).any()]
    if not sites:
        return None
    needed = (Rank.CRITICAL_LOAD,) if critical else (Rank.CRITICAL_LOAD, Rank.LOAD)
    stride = max(HOUR_SECONDS // timeline.step_seconds, 1)
    islands = [Islanding(site, needed, stride) for site in critical or sites]
    hours, hours_if_full = (
        np.min([one.hours_lasted(schedules, LONGEST_HOURS, is_full=is_full) for one in islands], axis=0)
        for is_full in (False, True)
    )
    return Survival(hours, hours_if_full, timeline.local_starts[::stride] % DAY_SECONDS // HOUR_SECONDS, not critical)
