"""The fields of one rate from the Utility Rate Database, checked as they are asked for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgcontroller.modelling.expression import Indices
from mgcontroller.settings.table import LARGEST_NUMBER

# They say what the rate is and who may have it, and change no bill.
_DESCRIPTIVE = frozenset(
    [
        "_id",
        "label",
        "uri",
        "name",
        "ratename",
        "utility",
        "utilityname",
        "eiaid",
        "country",
        "sector",
        "servicetype",
        "description",
        "source",
        "sourceparent",
        "sourcereference",
        "approved",
        "is_default",
        "isdefault",
        "startdate",
        "enddate",
        "effectivedate",
        "latest_update",
        "revisions",
        "supersedes",
        "supercedes",
        "basicinformationcomments",
        "energycomments",
        "demandcomments",
        "peakkwcapacitymin",
        "peakkwcapacitymax",
        "peakkwcapacityhistory",
        "peakkwhusagemin",
        "peakkwhusagemax",
        "peakkwhusagehistory",
        "demandmin",
        "demandmax",
        "demandhist",
        "energymin",
        "energymax",
        "energyhist",
        "voltageminimum",
        "voltagemaximum",
        "voltagemin",
        "voltagemax",
        "voltagecategory",
        "phasewiring",
    ]
)
# They only qualify another field, which is the one that gets a warning.
_QUALIFYING = frozenset(
    [
        "demandunits",
        "demandrateunit",
        "flatdemandunit",
        "flatdemandmonths",
        "demandweekdayschedule",
        "demandweekendschedule",
        "demandwindow",
        "coincidentrateunit",
        "coincidentrateschedule",
        "lookbackrange",
        "lookbackmonths",
        "usenetmetering",
    ]
)
# The database's bulk download spells some fields otherwise than its API.
_SPELLINGS = {"strux": "structure", "sched": "schedule", "rateunits": "rateunit", "flatdemandunits": "flatdemandunit"}
_BLOCK_KEYS = ("rate", "adj", "max", "unit", "sell")


@dataclass(frozen=True)
class Block:
    """One tier of one period. `rate` includes its adjustment, and `most` is where it ends."""

    rate: float
    most: float = 0.0
    unit: str = ""
    sell: float = 0.0


class Record:
    """It remembers which fields were asked for, so that every other one can be named. Methods raise ValueError."""

    def __init__(self, fields: dict[str, Any]) -> None:
        named = {_api_name(key): value for key, value in fields.items()}
        self.fields = {key: value for key, value in named.items() if key not in _DESCRIPTIVE and value is not None}
        self._asked: set[str] = set()
        self._warnings: list[str] = []

    def warn(self, field: str, text: str) -> None:
        self._warnings.append(f"{field} {text}")

    def warnings(self) -> Iterator[str]:
        yield from self._warnings
        for key, value in self.fields.items():
            if key not in self._asked | _QUALIFYING and _says_something(value):
                yield f"{ascii(key)[1:-1][:60]} is not modelled, and is left out of plans and bills"

    def has(self, field: str) -> bool:
        return bool(self.fields.get(field))

    def _get(self, field: str) -> Any:
        self._asked.add(field)
        return self.fields.get(field)

    def number(self, field: str) -> float:
        return _number(self._get(field), field)

    def text(self, field: str) -> str:
        return str(self._get(field) or "").strip().lower()[:60]

    def monthly(self, field: str) -> list[float]:
        values = self._get(field) or [0] * 12
        if not isinstance(values, list) or len(values) != 12:
            raise ValueError(f"{field} must have one value for each of 12 months")
        return [_number(value, field) for value in values]

    def structure(self, field: str) -> list[list[Block]]:
        """Return each period's tiers."""
        periods = self._get(field) or []
        if not isinstance(periods, list):
            raise ValueError(f"{field} must be a list of periods")
        return [self._blocks(tiers, f"{field}[{number}]", field) for number, tiers in enumerate(periods)]

    def _blocks(self, tiers: object, place: str, field: str) -> list[Block]:
        if isinstance(tiers, dict) and len(tiers) == 1:
            (tiers,) = tiers.values()
        if not isinstance(tiers, list) or not all(isinstance(tier, dict) for tier in tiers):
            raise ValueError(f'{place} must be a list of tiers, such as [{{"rate": 0.12}}]')
        blocks = []
        for tier in tiers:
            if tier.get("rate") is None and tier.get("adj") is None:
                self.warn(f"{place}.rate", "is absent, and is taken as 0")
            for key in (key for key in tier if key not in _BLOCK_KEYS and _says_something(tier[key])):
                self.warn(f"{field}.{ascii(key)[1:-1][:60]}", "is not modelled, and is left out of plans and bills")
            rate, adjustment, most, sell = (
                _number(tier.get(key), f"{place}.{key}") for key in ("rate", "adj", "max", "sell")
            )
            blocks.append(Block(rate + adjustment, most, str(tier.get("unit") or "").strip().lower()[:60], sell))
            if most >= LARGEST_NUMBER:
                break
        return blocks or [Block(0.0)]

    def schedule(self, kind: str, period_count: int) -> Indices:
        """Return the period of each kind of day (weekday, weekend), month and hour."""
        fields = f"{kind}weekdayschedule", f"{kind}weekendschedule"
        return np.array([self.period_numbers(field, (12, 24), period_count) for field in fields])

    def period_numbers(self, field: str, shape: tuple[int, ...], period_count: int) -> Indices:
        """`shape` is the months, and perhaps the hours."""
        values = self._get(field)
        if not values and period_count == 1:
            return np.zeros(shape, dtype=np.int64)
        try:
            numbers = np.array(values, dtype=float)
        except (ValueError, TypeError, OverflowError):
            numbers = np.zeros(0)
        if numbers.shape != shape:
            hours = " of 24 hours" if len(shape) > 1 else ""
            raise ValueError(f"{field} must have a period's number for each of 12 months{hours}")
        if len(unknown := numbers[~np.isin(numbers, range(period_count))]):
            raise ValueError(f"{field} names period {unknown[0]:g}, but the rate has only 0 to {period_count - 1}")
        return numbers.astype(np.int64)


def _api_name(key: str) -> str:
    key = key.lower()
    return next((key.removesuffix(bulk) + api for bulk, api in _SPELLINGS.items() if key.endswith(bulk)), key)


def _number(value: Any, place: str) -> float:
    try:
        number = float(value or 0.0)
    except (ValueError, TypeError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{place}: {value!r:.40} is not a number")
    return number


def _says_something(value: object) -> bool:
    if isinstance(value, list | dict):
        return any(map(_says_something, value.values() if isinstance(value, dict) else value))
    return bool(value)
