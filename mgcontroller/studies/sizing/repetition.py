"""A span that repeats for a lifetime: what it is worth in a year, and what that does to batteries and peaks."""

from mgcontroller.assets.base import Asset
from mgcontroller.assets.grid import Grid
from mgcontroller.assets.network import Network
from mgcontroller.assets.storage import Storage
from mgcontroller.timeline import DAY_SECONDS, Timeline

YEAR_SECONDS = 365 * DAY_SECONDS


def spans_per_year(timeline: Timeline) -> float:
    return YEAR_SECONDS / (timeline.end - timeline.start)


def repeating(network: Network) -> Network:
    """Return the network as one of many equal spans sees it."""
    return Network(_repeating(asset) for asset in network)


def _repeating(asset: Asset) -> Asset:
    if isinstance(asset, Storage):
        # The model closes the cycle, so neither end is given.
        return asset.changed(final_soc="free", initial_soc=None)
    return asset.changed(repeats=True) if isinstance(asset, Grid) else asset
