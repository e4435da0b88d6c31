"""Rows of a matrix as GBOML's indexed equations: rows of one shape share a line, and what varies is a parameter."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from mgcontroller.studies.export.listing import Columns, Row, Rows
from mgcontroller.studies.export.names import Names

# A variable, and an offset from the row's index if it moves with the rows, or else a fixed index.
Shape = tuple[tuple[Columns, int], ...]


class Section:
    """The parameters and equations of the node `owner`, or of a hyperedge if that is None."""

    def __init__(self, step_count: int, owner: str | None = None, variables: Iterable[Columns] = ()) -> None:
        self._step_count, self._owner, self._names = step_count, owner, Names()
        for variable in variables:
            self._names.new(variable.name)
        self.parameters: list[str] = []
        self.constraints: list[str] = []
        self.objectives: list[str] = []

    def constrain(self, constraint: Rows, relation: str) -> None:
        constraint = _by_step(constraint, self._step_count)
        moving = _moving(constraint)
        for shape, rows in _by_shape(constraint, moving).items():
            label = self._names.new(constraint.name)
            if len(rows) == 1:
                left, right, domain = self._single_row(label, rows[0]), _number(rows[0].limit), ""
            else:
                left = self._indexed_rows(label, shape, moving, rows, constraint.size)
                right = self._value(f"{label}_value", {row.index: row.limit for row in rows}, constraint.size)
                domain = self._domain([row.index for row in rows], constraint.size)
            self.constraints.append(f"{label}: {left} {relation} {right}{domain};")

    def minimise(self, variable: Columns) -> None:
        if any(variable.cost):
            label, size = self._names.new(f"{variable.name}_cost"), variable.size
            price = self._value(f"{variable.name}_price", dict(zip(variable.indices, variable.cost, strict=True)), size)
            term = _product(price, f"{variable.name}[{self._letter(size)}]")
            self.objectives.append(f"min {label}: {term}{self._domain(variable.indices, size)};")

    def _indexed_rows(self, label: str, shape: Shape, moving: set[Columns], rows: Sequence[Row], size: int) -> str:
        terms = []
        for variable, place in shape:
            moves = variable in moving
            values = {row.index: row.terms.get((variable, place + row.index * moves), 0.0) for row in rows}
            index = self._letter(size) + (f"{place:+}" if place else "") if moves else place
            factor = self._value(f"{label}_factor", values, size)
            terms.append(_product(factor, f"{self._reference(variable)}[{index}]"))
        return _total(terms)

    def _single_row(self, label: str, row: Row) -> str:
        factors: dict[Columns, dict[int, float]] = {}
        for (variable, index), value in row.terms.items():
            factors.setdefault(variable, {})[index] = value
        terms = []
        for variable, values in factors.items():
            name, first, last = self._reference(variable), min(values), max(values)
            if len(values) <= 2:
                terms += [_product(_number(value), f"{name}[{index}]") for index, value in values.items()]
            else:
                filled = {index: values.get(index, 0.0) for index in range(first, last + 1)}
                factor = self._value(f"{label}_factor", filled, variable.size, "i")
                terms.append(f"sum({_product(factor, f'{name}[i]')} for i in [{first}:{last}])")
        return _total(terms)

    def _value(self, name: str, values: Mapping[int, float], size: int, letter: str | None = None) -> str:
        """Return a number if all are alike, and otherwise an entry of a new vector."""
        if len(set(values.values())) == 1:
            return _number(next(iter(values.values())))
        name, listed = self._names.new(name), ", ".join(_number(values.get(index, 0.0)) for index in range(size))
        self.parameters += textwrap.wrap(f"{name} = {{{listed}}};", 116, subsequent_indent="  ", break_on_hyphens=False)
        return f"{name}[{letter or self._letter(size)}]"

    def _letter(self, size: int) -> str:
        return "t" if size == self._step_count else "i"

    def _domain(self, indices: Sequence[int], size: int) -> str:
        letter = self._letter(size)
        loop = "" if letter == "t" else f" for i in [0:{size - 1}]"
        if len(indices) == size:
            return loop
        ranges = []
        for _, members in groupby(enumerate(sorted(indices)), lambda pair: pair[1] - pair[0]):
            run = [index for _, index in members]
            ends = [f"{letter} >= {run[0]}"] * (run[0] > 0) + [f"{letter} <= {run[-1]}"] * (run[-1] < size - 1)
            if len(run) == 1:
                ends = [f"{letter} == {run[0]}"]
            ranges.append(ends[0] if len(ends) == 1 else f"({' and '.join(ends)})")
        return f"{loop} where {' or '.join(ranges)}"

    def _reference(self, variable: Columns) -> str:
        return variable.name if variable.owner == self._owner else f"{variable.owner}.{variable.name}"


def _by_step(constraint: Rows, step_count: int) -> Rows:
    """Number the rows of a constraint that holds only at some steps, such as peak hours, by those steps."""
    if constraint.size == step_count:
        return constraint
    rows = constraint.rows
    steps = [max((index for own, index in row.terms if own.size == step_count), default=-1) for row in rows]
    if min(steps) < 0 or len(set(steps)) < len(steps):
        return constraint
    renumbered = [replace(row, index=step) for row, step in zip(rows, steps, strict=True)]
    return replace(constraint, size=step_count, rows=renumbered)


def _moving(constraint: Rows) -> set[Columns]:
    """Return the variables that are at another entry in each row, unlike a peak that many rows share."""
    latest: dict[Columns, dict[int, int]] = {}
    for row in constraint.rows:
        for variable, index in row.terms:
            own = latest.setdefault(variable, {})
            own[row.index] = max(index, own.get(row.index, 0))
    return {variable for variable, own in latest.items() if len(set(own.values())) == len(own)}


def _by_shape(constraint: Rows, moving: set[Columns]) -> dict[Shape, list[Row]]:
    """A row joins a fuller shape if the terms that it lacks can be there with a factor of zero."""
    groups: dict[Shape, list[Row]] = {}

    def fits(row: Row, own: Shape, shape: Shape) -> bool:
        lacking = set(shape) - set(own)
        is_inside = (variable in moving and 0 <= row.index + place < variable.size for variable, place in lacking)
        return len(shape) - len(lacking) == len(own) and all(is_inside)

    for row in sorted(constraint.rows, key=lambda row: -len(row.terms)):
        own = tuple((variable, index - row.index * (variable in moving)) for variable, index in row.terms)
        shape = own if own in groups else next((shape for shape in groups if fits(row, own, shape)), own)
        groups.setdefault(shape, []).append(row)
    return dict(sorted(groups.items(), key=lambda group: -len(group[1])))


def _number(value: float) -> str:
    """GBOML reads no plus sign in an exponent."""
    return f"{value + 0.0:.13g}".replace("e+", "e")


def _product(factor: str, entry: str) -> str:
    return {"1": entry, "-1": f"-{entry}"}.get(factor, f"{factor} * {entry}")


def _total(terms: Iterable[str]) -> str:
    return " + ".join(terms).replace("+ -", "- ")
