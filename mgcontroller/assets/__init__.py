"""One module per kind of asset: its settings, its equations and its physics."""

import importlib
import pkgutil
from functools import cache

from mgcontroller.assets.base import Asset
from mgcontroller.assets.flexible import FlexibleLoad, Measure


@cache
def site_kinds() -> dict[str, type[Asset]]:
    """Return the kinds that a site can hold, by their key in the file. A module here needs no registering."""
    modules = [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    members = [member for module in modules for member in vars(module).values()]
    return {kind.table: kind for kind in members if isinstance(kind, type) and issubclass(kind, Asset) and kind.table}


def flexible_readings() -> dict[str, Measure]:
    """Return all that can be read of any kind of flexible load."""
    kinds = (kind for kind in site_kinds().values() if issubclass(kind, FlexibleLoad))
    return {key: measure for kind in kinds for key, measure in kind.readings.items()}
