"""Every yes-or-no decision of a model, and the ban on power going round a ring.

A decision has two sides, and each is only a bound. So it can be left open, held on one side, or given a binary.
"""

from dataclasses import replace

import numpy as np

from mgcontroller.modelling.expression import Indices
from mgcontroller.modelling.model import Model
from mgcontroller.modelling.program import Flags, Program
from mgcontroller.modelling.rings import find_rings
from mgcontroller.timeline import Floats

# In scaled units, where a typical power is about 100.
NOTICEABLE = 1e-6
# A breach that is forbidden at one step tends to reappear nearby, so its neighbours are watched too: this many on
# each side at first, and four times as many with each further round.
FIRST_REACH_STEPS = 3


class Decisions:
    """On the side "no", `first` is zero. On the side "yes", a switch's is at least `least`, and a pair's `second` is
    zero. A binary is a switch whose least is 1.

    Most pairs are kept to by any sensible plan, so only those that are `watched` are held or get a binary.
    """

    def __init__(self, model: Model, column_units: Floats) -> None:
        pairs = model.either_ors
        runs = [(one.first, one.second, 0.0) for one in pairs]
        runs += [(one.power, one.power, one.least_kw) for one in model.least_powers]
        runs += [(one, one, 1.0) for one in model.variables if one.integer]
        sizes, nothing = [first.size for first, _, _ in runs], [np.zeros(0, dtype=np.int64)]
        self.first = np.concatenate(nothing + [first.columns for first, _, _ in runs])
        self.second = np.concatenate(nothing + [second.columns for _, second, _ in runs])
        self.least = np.repeat([least for _, _, least in runs], sizes) / column_units[self.first]
        self.rule = np.repeat(np.arange(len(runs)), sizes)
        self.step = np.concatenate(nothing + [np.arange(size) for size in sizes])
        self.is_pair = self.rule < len(pairs)
        # Nothing but its rule keeps a fuel curve's cheaper piece from coming first.
        bends = [above.columns for one in model.generators for _, above in one.bends]
        self.watched = ~self.is_pair | np.isin(self.first, np.concatenate(nothing + bends))
        self.is_milestone = np.isin(self.first, np.concatenate(nothing + [one.columns for one in model.milestones]))
        starts = np.cumsum([0, *sizes])
        self._link_ends = [one.ends for one in pairs if one.ends]
        self._link_pairs = np.array([np.arange(*starts[at : at + 2]) for at, one in enumerate(pairs) if one.ends])
        # Rings that were found and are now forbidden: their pairs, and whether each passes through its first side.
        self._rings: set[tuple[tuple[int, ...], tuple[bool, ...]]] = set()

    def undecided(self, program: Program) -> Flags:
        """Return those whose two sides the program's bounds both allow."""
        is_free = program.lower[self.first] < self.least - NOTICEABLE
        return (program.upper[self.first] > 0) & np.where(self.is_pair, program.upper[self.second] > 0, is_free)

    def broken(self, values: Floats) -> Flags:
        first = values[self.first]
        return np.minimum(first, np.where(self.is_pair, values[self.second], self.least - first)) > NOTICEABLE

    def is_lawful(self, values: Floats) -> bool:
        return not (self.broken(values).any() or self.rings(values))

    def leaning(self, values: Floats) -> Floats:
        """Return how far each is towards "yes", from 0 to 1. An idle pair is halfway."""
        first, second = (np.maximum(values[side], 0.0) + 1e-12 for side in (self.first, self.second))
        return np.minimum(first / np.where(self.is_pair, first + second, self.least), 1.0)

    def rings(self, values: Floats) -> list[tuple[Indices, Flags]]:
        """Return the pairs of each ring that power goes round, and their sides."""
        if not self._link_ends:
            return []
        flows = values[self.first[self._link_pairs]] - values[self.second[self._link_pairs]]
        return [
            (self._link_pairs[[link for link, _ in sorted(ring)], step], np.array([side for _, side in sorted(ring)]))
            for step, ring in find_rings(self._link_ends, flows, NOTICEABLE)
        ]

    def watch(self, values: Floats, reach_steps: int) -> bool:
        """Watch what the values break, and its neighbours. Tell whether any of that is new."""
        ring_count = len(self._rings)
        if (broken := self.broken(values) & ~self.watched).any():
            self.watched = self.watched | self.near(broken, reach_steps)
        for pairs, sides in self.rings(values):
            step, count = self.step[pairs[0]], self._link_pairs.shape[1]
            for shift in range(max(-reach_steps, -step), min(reach_steps + 1, count - step)):
                self._rings |= {(tuple((pairs + shift).tolist()), tuple(way.tolist())) for way in (sides, ~sides)}
                self.watched[pairs + shift] = True
        return bool(broken.any()) or len(self._rings) > ring_count

    def near(self, some: Flags, reach_steps: int) -> Flags:
        """Return the decisions of the same rule that lie within so many steps of one of these."""
        found, places = np.flatnonzero(some), np.arange(len(some))
        near = np.zeros(len(some), dtype=bool)
        for side in (-1, 0) if len(found) else ():
            nearest = found.take(np.searchsorted(found, places) + side, mode="clip")
            near |= (np.abs(nearest - places) <= reach_steps) & (self.rule[nearest] == self.rule)
        return near

    def hold(self, program: Program, which: Flags | Indices, sides: Flags) -> Program:
        """Put some on their sides. `sides` has a value for every decision."""
        first, second, is_pair, yes = self.first[which], self.second[which], self.is_pair[which], sides[which]
        lower, upper = program.lower.copy(), program.upper.copy()
        upper[first[~yes]], upper[second[yes & is_pair]] = 0.0, 0.0
        lower[first[yes & ~is_pair]] = self.least[which][yes & ~is_pair]
        return replace(program, lower=lower, upper=upper)

    def needing_binaries(self, program: Program) -> Flags:
        """Return those that `enforce` adds one for, in its order."""
        needing = self.watched & self.undecided(program) & ~program.integer[self.first]
        needing[[pair for ring, _ in self._rings for pair in ring]] = True
        return needing

    def enforce(self, program: Program) -> Program:
        """Add a binary for each that is watched, with each side's own upper bound as its big-M."""
        which = self.needing_binaries(program)
        if not which.any():
            return program
        first, second, is_pair = self.first[which], self.second[which], self.is_pair[which]
        binaries, ones = len(program.cost) + np.arange(len(first)), np.ones(len(first))
        first_most, second_most = program.upper[first], program.upper[second]
        on_yes = np.column_stack([np.where(is_pair, 1.0, -1.0), np.where(is_pair, second_most, self.least[which])])
        program = (
            program.with_binaries(len(first))
            .with_limits(np.column_stack([first, binaries]), np.column_stack([ones, -first_most]), 0 * ones)
            .with_limits(np.column_stack([second, binaries]), on_yes, np.where(is_pair, second_most, 0.0))
        )
        # Any flows without a ring leave a way to point the idle links that makes none either.
        places = np.cumsum(which) - 1
        for length in sorted({len(ring) for ring, _ in self._rings}):
            rings, is_first = map(
                np.array, zip(*sorted(one for one in self._rings if len(one[0]) == length), strict=True)
            )
            program = program.with_limits(binaries[places[rings]], 2.0 * is_first - 1, is_first.sum(axis=1) - 1.0)
        return program
