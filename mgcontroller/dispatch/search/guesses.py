"""Guesses at a solution: a value for each column that they have an opinion on, and NaN for the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mgcontroller.dispatch.search.cuts import MOST_GENERATORS
from mgcontroller.dispatch.search.decisions import NOTICEABLE, Decisions
from mgcontroller.dispatch.search.outline import outline
from mgcontroller.dispatch.search.sweep import ENERGY_PARTS, Sweep
from mgcontroller.dispatch.solvers.base import Solution
from mgcontroller.modelling.model import GeneratorVariables, Model, StorageVariables
from mgcontroller.modelling.program import Flags, Program
from mgcontroller.timeline import Floats


@dataclass(frozen=True)
class Focus:
    """What one sweep decides. Without generators, it decides only the battery's `steps` that are in doubt."""

    sites: list[str]
    store: StorageVariables | None
    generators: list[GeneratorVariables]
    steps: Flags

    def guess(
        self,
        program: Program,
        model: Model,
        at: Solution,
        column_units: Floats,
        deadline: float,
        parts: int = ENERGY_PARTS,
    ) -> tuple[Floats, bool]:
        """Return a guess, with all else as it is `at`; and whether nothing else could have mattered."""
        edges = np.flatnonzero(np.diff(self.steps, prepend=False, append=False))
        if self.store:
            # Each stretch begins and ends with the energy that the steps outside it count on.
            pinned = self.store.energy.columns[edges[(edges > 0) & (edges < len(self.steps))] - 1]
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[pinned] = upper[pinned] = at.values[pinned]
            program = replace(program, lower=lower, upper=upper)
        balances = np.array([model.balances[site].rows for site in self.sites])
        reserves = [one for one in model.reserves if one.site in self.sites]
        seen = outline(program, at, balances, self.store, self.generators, reserves, column_units)
        sweep, guess = Sweep(program, seen, self.generators, parts), np.full(len(program.cost), np.nan)
        for first, last in edges.reshape(-1, 2).tolist():
            on, power = sweep.run(range(first, last), deadline)
            for generator, own in zip(self.generators, on.T, strict=True):
                for _ in range(generator.warm_up_steps):
                    own = np.maximum(own, np.append(own[1:], 0.0))
                guess[generator.on.columns[first:last]] = own
            if any(one.bends for one in self.generators):
                self._take_sides_of_bends(guess, model, sweep.outputs(on, power), column_units)
            if self.store:
                guess[self.store.charge.columns[first:last]] = np.maximum(-power, 0.0)
                guess[self.store.discharge.columns[first:last]] = np.maximum(power, 0.0)
        is_plain = all(one.is_plain for one in self.generators) and not model.has_fuel_limit
        return guess, seen.is_whole and bool(self.steps.all()) and is_plain

    def _take_sides_of_bends(self, guess: Floats, model: Model, outputs: Floats, column_units: Floats) -> None:
        for generator, output in zip(self.generators, outputs.T, strict=True):
            for bend_kw, above in generator.bends:
                for pair in (one for one in model.either_ors if one.first is above):
                    over = output - bend_kw / column_units[above.columns]
                    guess[above.columns], guess[pair.second.columns] = over.clip(0.0), (-over).clip(0.0)


def find_focuses(program: Program, model: Model, decisions: Decisions, values: Floats) -> Iterator[Focus]:
    """Yield each site's generators with each of its batteries, and each battery whose direction is in doubt.

    Linked sites with generators come first as one site, since a generator may well charge a battery at another.
    """
    stores = [one for one in model.storage if program.upper[one.discharge.columns].any()]
    stores.sort(key=lambda one: -program.upper[one.energy.columns].max())
    generators = [one for one in model.generators if program.upper[one.power.columns].any()]
    # Where there are too many, those that the relaxation is least sure of.
    generators.sort(key=lambda one: -np.abs(values[one.on.columns] - values[one.on.columns].round()).sum().round(6))
    is_watched = np.zeros(len(program.cost), dtype=bool)
    is_watched[decisions.first[decisions.watched & decisions.is_pair]] = True
    groups = [[site] for site in model.balances]
    for sites in [list(model.balances), *groups] if generators and len(groups) > 1 else groups:
        own_stores = [one for one in stores if one.site in sites]
        if own := [one for one in generators if one.site in sites][:MOST_GENERATORS]:
            for store in own_stores[: 1 if len(sites) > 1 else None] or (None,):
                yield Focus(sites, store, own, np.ones(own[0].on.size, dtype=bool))
        else:
            doubts = ((one, is_watched[one.charge.columns] | any(one.least_kw)) for one in own_stores)
            yield from (Focus(sites, store, [], steps) for store, steps in doubts if steps.any())


def with_implied_switches(program: Program, guess: Floats) -> Floats:
    """Fill in each binary that a limit leaves one value, such as a switch whose power is known."""
    guess = np.where(program.upper > program.lower, guess, program.lower)
    rows, columns, is_unknown = program.rows, program.columns, np.isnan(guess)[program.columns]
    is_alone = is_unknown & (np.bincount(rows, is_unknown, len(program.equality)) == 1)[rows]
    is_alone &= program.integer[columns] & ~program.equality[rows]
    slack = (program.right_hand_side - program.activity(np.nan_to_num(guess)))[rows] + 100 * NOTICEABLE
    not_off, not_on = (
        np.bincount(columns, is_alone & (rise > slack), len(guess)) > 0 for rise in (0.0, program.coefficients)
    )
    return np.where(not_off != not_on, not_off, guess)


def count_reversals(model: Model, values: Floats) -> int:
    powers = (values[one.discharge.columns] - values[one.charge.columns] for one in model.storage)
    return sum(int(np.count_nonzero(np.diff(np.sign(one[np.abs(one) > NOTICEABLE])))) for one in powers)
