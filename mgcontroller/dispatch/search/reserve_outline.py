"""A site's spinning reserve as one battery and some generators see it, read from the rows that cover its net load."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mgcontroller.dispatch.search.cuts import Rows
from mgcontroller.modelling.model import GeneratorVariables, ReserveVariables, StorageVariables
from mgcontroller.modelling.program import Program, sum_by_column
from mgcontroller.timeline import Floats


@dataclass(frozen=True)
class ReserveOutline:
    """In each row and step, the `ratings` of the generators that are on and the battery must come to `needs`.

    The battery counts for `most` at most, and for `per_energy` times what it holds above `floor`. Sources that deliver
    more than `net_load` curtail the weather, and need that much more. A `price` of infinity allows no shortfall.
    """

    needs: Floats
    ratings: Floats
    net_load: Floats
    price: Floats
    most: Floats
    floor: float
    per_energy: float
    is_whole: bool

    @classmethod
    def of(
        cls,
        program: Program,
        values: Floats,
        reserve: ReserveVariables,
        store: StorageVariables | None,
        generators: Sequence[GeneratorVariables],
        column_units: Floats,
    ) -> Self:
        count, unit = reserve.short.size, float(column_units[reserve.short.columns[0]])
        firm, floor_kwh, per_kwh = next(
            (one[1:] for one in reserve.batteries if store and one[0] is store.energy), (None, 0.0, 1.0)
        )
        weather = sum_by_column([reserve.weather], len(values))
        hoped = np.select([weather > 0, weather < 0], [program.upper, program.lower], values)
        for own in (reserve.short, firm, *(one for each in generators for one in (each.on, each.start))):
            if own is not None:
                hoped[own.columns] = 0.0
        rows = Rows.of(program, np.concatenate([one.rows for one in reserve.covers]))
        needs = rows.total(rows.coefficients * hoped[rows.columns]) - rows.right_hand_side
        ratings = [-rows.total(rows.coefficients * np.isin(rows.columns, one.on.columns)) for one in generators]
        return cls(
            needs.reshape(-1, count),
            np.reshape(ratings, (len(generators), len(reserve.covers), count)),
            (reserve.load - reserve.weather).evaluate(hoped * column_units) / unit,
            np.where(program.upper[reserve.short.columns] > 0, program.cost[reserve.short.columns], np.inf),
            np.zeros(count) if firm is None else program.upper[firm.columns],
            floor_kwh / unit,
            per_kwh,
            is_whole=reserve.source_count == len(generators) + (firm is not None),
        )

    def left_to_battery(self, on: Floats) -> Floats:
        """Return what each combination of generators leaves, with a row a step."""
        return (self.needs[..., None] - np.einsum("grt,cg->rtc", self.ratings, on)).max(axis=0)

    def firm(self, step: int, energy: Floats) -> Floats:
        return np.minimum((energy - self.floor) * self.per_energy, self.most[step])
