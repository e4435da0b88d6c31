"""Finds the kinds of asset, provider and device, so that a new module needs no registering."""

import importlib
import pkgutil
from typing import Any


def subclasses_in(package: str, base: type) -> list[type[Any]]:
    """Import each module of the package, and return the subclasses of `base` that they hold, in module order."""
    names = [module.name for module in pkgutil.iter_modules(importlib.import_module(package).__path__)]
    modules = [importlib.import_module(f"{package}.{name}") for name in names]
    members = [member for module in modules for member in vars(module).values()]
    return [member for member in members if isinstance(member, type) and issubclass(member, base)]
