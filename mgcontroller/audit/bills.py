"""Each grid's billing months, line by line."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from mgcontroller.assets.billing.lines import BillItem
from mgcontroller.timeline import format_utc

# Energy at more prices than this, as on a spot market, is one line at its mean price.
_MOST_PRICES = 8
_LINE_KEYS = ("item", "quantity", "unit", "price", "amount")


@dataclass
class MonthBill:
    """`basis` is "planned" or "measured". It covers `seconds` of the month from `start` to `end`."""

    asset: str
    basis: str
    start: int
    end: int
    seconds: int = 0
    _lines: dict[tuple[str, object], BillItem] = field(default_factory=dict)

    def add(self, lines: Iterable[BillItem]) -> None:
        for line in lines:
            if line.is_whole:
                self._lines[line.item, None] = line
                continue
            held = self._lines.get((line.item, line.price), replace(line, quantity=0.0, amount=0.0))
            quantity, amount = held.quantity + line.quantity, held.amount + line.amount
            self._lines[line.item, line.price] = replace(line, quantity=quantity, amount=amount)

    @property
    def lines(self) -> list[BillItem]:
        by_item: dict[str, list[BillItem]] = {}
        for line in self._lines.values():
            own = by_item.setdefault(line.item, [])
            own += [line] * (max(abs(line.quantity), abs(line.amount)) > 1e-9)
        return [line for own in by_item.values() for line in _listed(own)]

    @property
    def total(self) -> float:
        return sum(line.amount for line in self._lines.values())

    def to_dict(self) -> dict[str, Any]:
        return {
            "asset": self.asset,
            "basis": self.basis,
            "from": format_utc(self.start),
            "to": format_utc(self.end),
            "covered_share": self.seconds / (self.end - self.start),
            "lines": [{key: getattr(line, key) for key in _LINE_KEYS} for line in self.lines],
            "total": self.total,
        }


def _listed(lines: list[BillItem]) -> list[BillItem]:
    if len(lines) <= _MOST_PRICES:
        return sorted(lines, key=lambda line: abs(line.price or 0.0))
    quantity, amount = sum(line.quantity for line in lines), sum(line.amount for line in lines)
    item, mean_price = f"{lines[0].item}, at its mean price", amount / (quantity or 1.0)
    return [BillItem(item, quantity, lines[0].unit, mean_price, amount)]
