"""From a local clock to instants, across the clock changes."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mgcontroller.timeline import DAY_SECONDS, Floats

_BLOCK_ROWS = 100_000


def to_instants(wall: Floats, offsets: Floats, zone: ZoneInfo, marks_end: bool) -> Floats:
    """Return the instant of each stamp, NaN where the clocks skip it. The rows come oldest first."""
    local = np.isnan(offsets)
    instants = wall - offsets
    if local.any():
        # Meters label the interval that ends at a clock change by either the old clock or the new one.
        readings = [localise(wall[local] - lead, zone) + lead for lead in ((0, 1) if marks_end else (0,))]
        instants[local] = min(readings, key=_irregularity) if marks_end else readings[0]
    return instants


def localise(wall: Floats, zone: ZoneInfo) -> Floats:
    """Likewise for stamps that have no offset and mark starts."""
    instants = np.empty(len(wall))
    later_by_place: dict[int, float] = {}
    for first in range(0, len(wall), _BLOCK_ROWS):
        earlier, later = _passes(wall[first : first + _BLOCK_ROWS], zone)
        instants[first : first + _BLOCK_ROWS] = earlier
        later_by_place |= {first + place: later[place] for place in np.flatnonzero(later > earlier).tolist()}
    repeated = np.array(list(later_by_place), int)
    for places in np.split(repeated, np.flatnonzero(np.abs(np.diff(wall[repeated])) > DAY_SECONDS) + 1):
        moves = np.diff(wall[places], prepend=-np.inf)
        # The second pass starts where the clock goes back; in a file sorted by label, it is each label's second row.
        second = places[np.cumsum(moves < 0) > 0 if (moves < 0).any() else moves == 0]
        instants[second] = [later_by_place[place] for place in second]
    return instants


def _passes(wall: Floats, zone: ZoneInfo) -> tuple[Floats, Floats]:
    """Return the first and the last instant at which the clock shows each time."""
    index = pd.DatetimeIndex(wall.astype(np.int64).astype("M8[s]"))
    passes = []
    for summer in (True, False):
        moments = index.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
        passes.append(np.where(moments.isna(), np.nan, moments.as_unit("s").asi8))
    return np.minimum(*passes), np.maximum(*passes)


def _irregularity(instants: Floats) -> int:
    return int(np.count_nonzero(np.diff(instants, n=2) != 0) + np.isnan(instants).sum())
