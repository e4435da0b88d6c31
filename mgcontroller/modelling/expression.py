"""Linear expressions that hold one value a step, so that an equation is written once for the whole horizon."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgcontroller.timeline import Floats

Indices = NDArray[np.int64]
Numbers = Floats | float


class Expression:
    """Row i is `constant[i]` plus, for each term, `coefficients[i]` times the variable in column `columns[i]`."""

    __slots__ = ("constant", "size", "terms")
    # Makes numpy leave `array * expression` to this class.
    __array_ufunc__ = None

    def __init__(self, size: int, terms: list[tuple[Indices, Numbers]], constant: Numbers = 0.0) -> None:
        self.size = size
        self.terms = terms
        self.constant = constant

    def __add__(self, other: "Expression | Numbers") -> "Expression":
        if isinstance(other, Expression):
            return Expression(self.size, self.terms + other.terms, self.constant + other.constant)
        return Expression(self.size, self.terms, self.constant + other)

    __radd__ = __add__

    def __mul__(self, factor: Numbers) -> "Expression":
        terms = [(columns, coefficients * factor) for columns, coefficients in self.terms]
        return Expression(self.size, terms, self.constant * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Numbers) -> "Expression":
        return self * (1.0 / divisor)

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: "Expression | Numbers") -> "Expression":
        return self + -other

    def __rsub__(self, other: Numbers) -> "Expression":
        return -self + other

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Expression":
        def pick(values: Numbers) -> Numbers:
            return values[rows] if isinstance(values, np.ndarray) else values

        terms = [(columns[rows], pick(coefficients)) for columns, coefficients in self.terms]
        return Expression(len(np.arange(self.size)[rows]), terms, pick(self.constant))

    def previous(self, initial: float = 0.0, steps: int = 1) -> "Expression":
        """Return the value `steps` rows earlier, and `initial` before the first row."""
        rows = np.arange(self.size) - steps
        inside = (rows >= 0).astype(float)
        return self[np.maximum(rows, 0)] * inside + initial * (1 - inside)

    def trailing_sum(self, steps: int) -> "Expression":
        """Return the sum of each row and the `steps - 1` before it."""
        return sum((self.previous(steps=back) for back in range(1, min(steps, self.size))), self)

    def evaluate(self, solution: Floats) -> Floats:
        values = np.zeros(self.size) + self.constant
        for columns, coefficients in self.terms:
            values += solution[columns] * coefficients
        return values


class Variable(Expression):
    """A run of columns. `unitless` marks on/off and other counts; all else is in kW or kWh."""

    __slots__ = ("columns", "integer", "lower", "name", "unitless", "upper")

    def __init__(
        self, name: str, columns: Indices, lower: Numbers, upper: Numbers, *, unitless: bool, integer: bool
    ) -> None:
        super().__init__(len(columns), [(columns, 1.0)])
        self.name = name
        self.columns = columns
        self.lower = np.zeros(self.size) + lower
        self.upper = np.zeros(self.size) + upper
        self.unitless = unitless
        self.integer = integer

    def cap(self, upper: Numbers) -> None:
        """Tighten the upper bound to one that the other equations imply; either/or rules take their big-M from it."""
        self.upper = np.clip(upper, self.lower, self.upper)
