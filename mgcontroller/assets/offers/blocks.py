"""Blocks of power, and the ranks by which the merit order takes them."""

from dataclasses import fields, is_dataclass, replace
from enum import IntEnum, auto
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mgcontroller.timeline import Floats

Part = TypeVar("Part")


class Rank(IntEnum):
    """A deficit takes the lowest first, and a surplus undoes the highest. No price outweighs a rank.

    Offers use those that are marked. A policy may move their blocks to the others.
    """

    OWN_GENERATION = auto()  # offered: behind a load's meter
    MINIMUM_LOAD = auto()  # offered: of a generator, which trips if it has nowhere to go
    UNCURTAILABLE = auto()  # offered
    HELD_DISCHARGE = auto()
    RENEWABLE = auto()  # offered
    HELD_OUTPUT = auto()
    # The rules know no prices, so they order these by rank.
    NEIGHBOURS_CHARGE = auto()
    EXPORT = auto()  # offered
    KEEPS_FULL = auto()  # supply that goes on charging storage
    CHARGE = auto()
    DISCHARGE = auto()
    IMPORT = auto()  # offered
    REFILL = auto()
    PRICED = auto()  # offered: generation above the minimum load
    ABOVE_SETPOINT = auto()
    HELD_CHARGE = auto()
    FLEXIBLE = auto()  # offered
    LAST_DISCHARGE = auto()
    RESERVE = auto()
    LOAD = auto()  # offered
    KEPT_FOR_CRITICAL_LOAD = auto()
    CRITICAL_LOAD = auto()  # offered
    STANDBY_DRAW = auto()  # offered


class Block(NamedTuple):
    """Power that can be given, or with a negative size taken. Giving a kWh of it, or not taking one, costs `price`."""

    rank: Rank
    size_kw: Floats
    price: Floats | None = None


def picked(part: Part, steps: NDArray[Any]) -> Part:
    """Return an offer, or a part of one, for these steps side by side."""
    value: Any = part
    if isinstance(value, np.ndarray):
        value = value[steps]
    elif isinstance(value, tuple):
        items = [picked(one, steps) for one in value]
        value = type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    elif is_dataclass(value) and not isinstance(value, type):
        value = replace(value, **{one.name: picked(getattr(value, one.name), steps) for one in fields(value)})
    return value
