"""One module per kind of asset: its settings, its equations and its physics."""

import importlib
import pkgutil
from functools import cache

from mgcontroller.assets.base import Asset


@cache
def site_kinds() -> dict[str, type[Asset]]:
    """Return the kinds that a site can hold, by their key in the file. A module here needs no registering."""
    modules = [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    members = [member for module in modules for member in vars(module).values()]
    return {kind.table: kind for kind in members if isinstance(kind, type) and issubclass(kind, Asset) and kind.table}
