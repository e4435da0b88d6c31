"""Rows that every lawful solution obeys, and that the relaxation would not. They follow from the sites' balances.

Without them a generator is a third on and carries the load exactly, and a battery burns energy at no grid price.
"""

from dataclasses import dataclass

import numpy as np

from mgcontroller.dispatch.search.decisions import NOTICEABLE, Decisions
from mgcontroller.modelling.expression import Indices
from mgcontroller.modelling.model import GeneratorVariables, Model, ReserveVariables
from mgcontroller.modelling.program import Flags, Program
from mgcontroller.timeline import Floats

# Every combination of so many generators is weighed.
MOST_GENERATORS = 10
# Each size of generator gives one row a step.
_MOST_SIZES = 6
# A row that rounds by less than this share gains nothing, and is badly scaled.
_LEAST_REMAINDER = 0.01


@dataclass(frozen=True)
class Rows:
    """Some rows of a program, by their entries. `rows` counts from 0."""

    rows: Indices
    columns: Indices
    coefficients: Floats
    right_hand_side: Floats

    @classmethod
    def of(cls, program: Program, rows: Indices) -> "Rows":
        starts, counts = program.row_starts[rows], np.diff(program.row_starts)[rows]
        entries = np.arange(counts.sum()) + np.repeat(starts - (counts.cumsum() - counts), counts)
        own = np.repeat(np.arange(len(rows)), counts)
        return cls(own, program.columns[entries], program.coefficients[entries], program.right_hand_side[rows])

    def total(self, per_entry: Floats) -> Floats:
        return np.bincount(self.rows, per_entry, len(self.right_hand_side)).astype(float)

    def added_to(self, program: Program, coefficients: Floats, limits: Floats, kept: Flags) -> Program:
        """Add the kept rows with other numbers."""
        entries = kept[self.rows] & (coefficients != 0)
        rows = (kept.cumsum() - 1)[self.rows[entries]]
        return program.with_entries(rows, self.columns[entries], coefficients[entries], limits[kept])


def with_whole_generators(program: Program, model: Model) -> Program:
    """Round "the running generators and all other supply cover the load" to whole generators, of each size in turn."""
    for site in dict.fromkeys(generator.site for generator in model.generators):
        generators = [one for one in model.generators if one.site == site and program.upper[one.power.columns].any()]
        switch_of = np.full(len(program.cost), -1)
        for generator in generators:
            switch_of[generator.power.columns] = generator.on.columns
        balance = Rows.of(program, model.balances[site].rows)
        is_generator, lower = switch_of[balance.columns] >= 0, program.lower[balance.columns]
        upper = program.upper[balance.columns]
        rating = np.where(is_generator, upper, 0.0) * balance.coefficients
        supply = np.where(~is_generator & (upper > lower), np.maximum(balance.coefficients, 0.0), 0.0)
        need = balance.right_hand_side - balance.total(balance.coefficients * lower)
        columns = np.where(is_generator, switch_of[balance.columns], balance.columns)
        switched = Rows(balance.rows, columns, balance.coefficients, need)
        sizes = {float(program.upper[generator.power.columns].max()) for generator in generators}
        for size in sorted(sizes, reverse=True)[:_MOST_SIZES]:
            whole, remainder = np.divmod(need, size)
            own = remainder[balance.rows]
            counted = rating // size * own + np.minimum(rating % size, own)
            limits = -(whole + 1) * remainder - balance.total(supply * lower)
            kept = (need > 0) & (remainder > _LEAST_REMAINDER * np.minimum(size, need))
            program = switched.added_to(program, -counted - supply, limits, kept)
        for reserve in (one for one in model.reserves if one.site == site and 0 < len(generators) <= MOST_GENERATORS):
            program = _with_least_cover(program, reserve, generators)
    return program


def combinations(count: int) -> Floats:
    """Return every way to have so many generators on or off. A row's number has a bit for each."""
    return ((np.arange(2**count)[:, None] >> np.arange(count)) & 1).astype(float)


def _with_least_cover(program: Program, reserve: ReserveVariables, generators: list[GeneratorVariables]) -> Program:
    """At least so many generators run, and so much rating, as in the least combination that could hold the reserve."""
    covers, count = Rows.of(program, np.concatenate([one.rows for one in reserve.covers])), reserve.short.size
    gives, is_own = -covers.coefficients, [np.isin(covers.columns, one.on.columns) for one in generators]
    at_best = np.where(gives > 0, program.upper[covers.columns], program.lower[covers.columns])
    need = -covers.right_hand_side - covers.total(gives * np.where(np.any(is_own, axis=0), 0.0, at_best))
    on = combinations(len(generators))
    covered = on @ np.array([covers.total(gives * one) for one in is_own]) >= need - NOTICEABLE
    holds = covered.reshape(len(on), -1, count).all(axis=1)
    ratings = np.array([program.upper[one.power.columns].max() for one in generators])
    switches = np.array([one.on.columns for one in generators]).T
    for weights in (np.ones(len(generators)), ratings / ratings.max()):
        least = np.where(holds, (on @ weights)[:, None], weights.sum()).min(axis=0)
        if (kept := least > 0).any():
            program = program.with_limits(switches[kept], -np.tile(weights, (kept.sum(), 1)), -least[kept])
    return program


def with_one_direction(program: Program, model: Model, decisions: Decisions, pairs: Flags, values: Floats) -> Program:
    """A pair's two sides share the step; and while one has it, the site must balance without the other."""
    first, second = decisions.first[pairs], decisions.second[pairs]
    most = np.column_stack([program.upper[first], program.upper[second]])
    is_bounded = np.isfinite(most).all(axis=1)
    first, second, most = first[is_bounded], second[is_bounded], most[is_bounded]
    least = most.min(axis=1)
    program = program.with_limits(np.column_stack([first, second]), least[:, None] / most, least)

    in_balance = np.flatnonzero(np.isin(program.rows, [balance.rows for balance in model.balances.values()]))
    # Output that is wholly curtailed, say, is counted from its upper bound. What has a direction never is.
    from_upper = values >= program.upper - NOTICEABLE
    is_open = decisions.is_pair & decisions.undecided(program)
    from_upper[decisions.first[is_open]] = from_upper[decisions.second[is_open]] = False
    for own, other in ((first, second), (second, first)):
        partner = np.full(len(program.cost), -1)
        partner[own] = other
        entries = in_balance[partner[program.columns[in_balance]] >= 0]
        balance = Rows.of(program, program.rows[entries])
        is_own = balance.columns == program.columns[entries][balance.rows]
        is_other = balance.columns == partner[program.columns[entries]][balance.rows]
        coefficients = balance.coefficients / program.coefficients[entries][balance.rows]
        lower, upper, is_high = (one[balance.columns] for one in (program.lower, program.upper, from_upper))
        base = np.where(is_high, upper, lower)
        need = balance.right_hand_side / program.coefficients[entries] - balance.total(coefficients * base)
        absorbs = (np.where(is_high, -coefficients, coefficients) < 0) & (upper > lower) & ~is_other
        cut = np.where(absorbs | is_own, coefficients, 0.0)
        limits = need + balance.total(cut * base)
        cut[is_other] = need[balance.rows[is_other]] / upper[is_other]
        is_opposed = balance.total(coefficients * is_other) < 0
        kept = is_opposed & (need > NOTICEABLE) & (need < program.upper[program.columns[entries]])
        program = balance.added_to(program, cut, limits, kept)
    return program
