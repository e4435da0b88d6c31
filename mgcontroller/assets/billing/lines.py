"""A line of a bill."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BillItem:
    """`quantity` of `unit` comes to `amount`; income is negative. `price` is None where it is not one number."""

    item: str
    quantity: float
    unit: str
    price: float | None
    amount: float
    # It stands for the whole month so far, so it replaces an earlier one instead of adding to it.
    is_whole: bool = False
