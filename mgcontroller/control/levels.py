"""What a tank and a spinning reserve show instead of a power. It goes by stored keys, so it needs no settings."""

from collections.abc import Mapping
from typing import TypeVar

from mgcontroller.wording import significant

Value = TypeVar("Value")

# Each with its heading in a table.
LEVELS = {"litres": "litres at end", "needed_kw": "needed kW", "short_kw": "short kW"}


def has_power(values: Mapping[str, object]) -> bool:
    """`values` is a schedule or a setpoint as it is stored."""
    return LEVELS.keys().isdisjoint(values)


def without_idle_power(values: Mapping[str, Value]) -> dict[str, Value]:
    return {key: value for key, value in values.items() if key != "power_kw" or has_power(values)}


def describe_reserve(needed_kw: float, short_kw: float) -> str:
    needed = f"{significant(round(needed_kw, 3))} kW"
    return f"{significant(short_kw)} kW short of {needed}" if short_kw > 0 else f"{needed} held"


def describe_level(values: Mapping[str, float]) -> str:
    if "litres" in values:
        return f"{significant(round(values['litres'], 1))} litres at end"
    return describe_reserve(values["needed_kw"], values["short_kw"])
