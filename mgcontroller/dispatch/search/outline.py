"""A program as one battery and some generators see it, read from its matrix with everything else held.

Whatever else is in the balance may move as far as its other rows allow: a grid up to the peak, a vehicle not at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mgcontroller.dispatch.search.reserve_outline import ReserveOutline
from mgcontroller.dispatch.search.staircase import Staircase
from mgcontroller.dispatch.solvers.base import Solution
from mgcontroller.modelling.expression import Indices
from mgcontroller.modelling.model import GeneratorVariables, ReserveVariables, StorageVariables
from mgcontroller.modelling.program import TYPICAL_COST, Flags, Program
from mgcontroller.timeline import Floats

# What cannot be done is priced at this many times the dearest price, so that the sweep never runs out of paths.
_DETERRENT = 200.0


@dataclass(frozen=True)
class SideCost:
    """A row that prices one step's charge, discharge and energy through columns of its own, such as leftover's."""

    weights: Floats
    level: float
    stairs: Staircase


@dataclass(frozen=True)
class StoreOutline:
    """`energy = kept * energy before + inflow + gains · (charge, discharge)`. The first step's inflow has its start.

    `costs` has rows for charge, discharge and energy, and `most` for the first two.
    """

    kept: Floats
    inflow: Floats
    gains: Floats
    most: Floats
    floor: Floats
    ceiling: Floats
    costs: Floats
    worth: Floats
    side_costs: dict[int, list[SideCost]]
    is_whole: bool = True
    least: tuple[float, float] = 0.0, 0.0
    running_loss: float = 0.0


@dataclass(frozen=True)
class Outline:
    """Supply must meet `need`. Its first offers are the generators' output above their least, and `owners` says whose.

    The generators' arrays have a row a step.
    """

    need: Floats
    supply: Staircase
    deterrent: float
    store: StoreOutline
    reserves: list[ReserveOutline]
    owners: Indices
    least: Floats
    running_costs: Floats
    must_be_on: Flags
    may_be_on: Flags
    # Nothing had to be held, or priced by its dual.
    is_whole: bool


def outline(
    program: Program,
    at: Solution,
    balances: Indices,
    store: StorageVariables | None,
    generators: Sequence[GeneratorVariables],
    reserves: Sequence[ReserveVariables],
    column_units: Floats,
) -> Outline:
    """`balances` has the balance rows of each site. Several sites are taken as one, and their links as held."""
    count, values, rows, columns = balances.shape[1], at.values, program.rows, program.columns
    step_of_row = np.full(len(program.equality), -1)
    step_of_row[balances] = np.arange(count)
    in_balance = step_of_row[rows] >= 0
    elsewhere = ~in_balance & ~np.isin(rows, [row for one in reserves for row in one.rows])
    powers, switches = (
        np.array([getattr(one, key).columns for one in generators], dtype=np.int64).reshape(-1, count).T
        for key in ("power", "on")
    )
    is_own = np.zeros(len(program.cost), dtype=bool)
    is_own[powers] = True
    if store:
        is_own[store.charge.columns] = is_own[store.discharge.columns] = True

    lower, upper = _room(program, values, elsewhere)
    moves = (upper > lower + 1e-9) & ~is_own & (np.bincount(columns[in_balance], minlength=len(is_own)) == 1)
    is_held = in_balance & ~moves[columns] & ~is_own[columns]
    held = np.bincount(step_of_row[rows[is_held]], (program.coefficients * values[columns])[is_held], count)
    entries = np.flatnonzero(in_balance & moves[columns])
    entries = entries[np.argsort(step_of_row[rows[entries]], kind="stable")]
    steps = step_of_row[rows[entries]]
    places = np.arange(len(steps)) - np.searchsorted(steps, steps)
    offers = np.zeros((4, count, places.max(initial=-1) + 1))
    offers[:, steps, places] = (
        program.coefficients[entries],
        *(one[columns[entries]] for one in (program.cost, lower, upper)),
    )
    least = np.array([one.min_kw for one in generators]) / column_units[powers]
    blocks = [_blocks(program, one, column_units) for one in generators]
    offers = np.concatenate([*blocks, offers], axis=2)
    deterrent = _DETERRENT * float(np.abs(offers[1]).max(initial=TYPICAL_COST))

    others = columns[in_balance & ~is_own[columns]]
    is_whole = np.allclose(
        np.minimum(upper, 1e9)[others] - lower[others], np.minimum(program.upper, 1e9)[others] - program.lower[others]
    )
    lower, upper = _bounds(program)
    seen = _outline_store(program, at, store, elsewhere, (lower, upper), deterrent) if store else _no_store(count)
    if store:
        unit = float(column_units[store.charge.columns[0]])
        least_charge, least_discharge = (power_kw / unit for power_kw in store.least_kw)
        seen = replace(seen, least=(least_charge, least_discharge), running_loss=store.running_loss_kwh / unit)
    spare = [ReserveOutline.of(program, values, one, store, generators, column_units) for one in reserves]
    return Outline(
        need=program.right_hand_side[balances].sum(axis=0) - held,
        supply=Staircase.of(offers[0], offers[1], offers[2], offers[3], deterrent),
        deterrent=deterrent,
        store=seen,
        reserves=spare,
        owners=np.repeat(np.arange(len(blocks)), [one.shape[2] for one in blocks]).astype(np.int64),
        least=least,
        running_costs=program.cost[switches] + least * program.cost[powers],
        must_be_on=lower[switches] > 0.5,
        may_be_on=upper[switches] > 0.5,
        is_whole=is_whole and seen.is_whole and len(balances) == 1 and all(one.is_whole for one in spare),
    )


def _blocks(program: Program, generator: GeneratorVariables, column_units: Floats) -> Floats:
    """Return its output above its least as offers. Where its curve bends downwards, a chord stands in for it."""
    power, unit = generator.power.columns, column_units[generator.power.columns[0]]
    least = np.full(len(power), generator.min_kw / unit)
    most = np.maximum(program.upper[power], least)
    corners = np.array([least, *(np.clip(bend_kw / unit, least, most) for bend_kw, _ in generator.bends), most])
    slopes = np.cumsum([program.cost[power], *(program.cost[above.columns] for _, above in generator.bends)], axis=0)
    widths = np.diff(corners, axis=0)
    weights, count = widths + 1e-9, len(widths)

    def chord(first: int, last: int) -> Floats:
        return np.asarray(np.average(slopes[first : last + 1], axis=0, weights=weights[first : last + 1]))

    prices = [
        np.max([np.min([chord(first, last) for last in range(block, count)], axis=0) for first in range(block + 1)], 0)
        for block in range(count)
    ]
    return np.array([0 * widths + 1, prices, 0 * widths, widths]).transpose(0, 2, 1)


def _room(program: Program, values: Floats, entries: Flags) -> tuple[Floats, Floats]:
    """Return how far each column can go by itself before one of these entries' rows stops it."""
    slack = np.maximum(program.right_hand_side - program.activity(values), 0.0) * ~program.equality
    rows, columns, coefficients = program.rows[entries], program.columns[entries], program.coefficients[entries]
    limits = values[columns] + slack[rows] / coefficients
    lower, upper = program.lower.copy(), program.upper.copy()
    for bounds, tighten, side in ((lower, np.maximum, coefficients < 0), (upper, np.minimum, coefficients > 0)):
        stops = side | program.equality[rows]
        tighten.at(bounds, columns[stops], limits[stops])
    return lower, upper


def _bounds(program: Program) -> tuple[Floats, Floats]:
    """Return the columns' bounds, tightened by the rows in which all else is fixed, such as a reserve's."""
    is_free = (program.upper > program.lower)[program.columns]
    alone = is_free & (np.bincount(program.rows, is_free, len(program.equality)) == 1)[program.rows]
    rows, columns, coefficients = program.rows[alone], program.columns[alone], program.coefficients[alone]
    fixed = program.activity(np.where(program.upper > program.lower, 0.0, program.lower))
    limits = (program.right_hand_side - fixed)[rows] / coefficients
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, columns[coefficients < 0], limits[coefficients < 0])
    np.minimum.at(upper, columns[coefficients > 0], limits[coefficients > 0])
    return lower, upper


def _no_store(count: int) -> StoreOutline:
    zero = np.zeros(count)
    gains = np.array([zero + 1, zero - 1])
    return StoreOutline(zero, zero, gains, 0 * gains, zero, zero, np.zeros((3, count)), zero, {})


def _outline_store(
    program: Program,
    at: Solution,
    store: StorageVariables,
    elsewhere: Flags,
    bounds: tuple[Floats, Floats],
    deterrent: float,
) -> StoreOutline:
    rows, columns, coefficients = program.rows, program.columns, program.coefficients
    own = np.array([store.charge.columns, store.discharge.columns, store.energy.columns])
    count, (lower, upper) = own.shape[1], bounds
    part, step = np.full((2, len(program.cost)), -1)
    part[own], step[own] = np.arange(3)[:, None], np.arange(count)
    row_step = np.full(len(program.equality), -1)
    row_step[store.storage.rows] = np.arange(count)

    # The storage equation's terms: charge, discharge and energy in its step, and the energy before.
    in_storage = (row_step[rows] >= 0) & (part[columns] >= 0)
    back = row_step[rows] - step[columns]
    is_term = in_storage & ((back == 0) | ((back == 1) & (part[columns] == 2)))
    terms = np.zeros((4, count))
    terms[(part[columns] + back)[is_term], row_step[rows[is_term]]] = coefficients[is_term]
    # The sweep itself counts the running loss, and keeps to the least powers, for which the binaries are there.
    is_rest = ~is_term & ~program.integer[columns]
    rest = np.bincount(rows, coefficients * at.values[columns] * is_rest, len(row_step)) - program.right_hand_side
    # A span that repeats starts as it ends.
    repeats = columns[in_storage & (back < 0)]
    lower[repeats] = np.maximum(lower[repeats], at.values[repeats])
    kept, inflow, gains = terms[3] / -terms[2], rest[store.storage.rows] / -terms[2], terms[:2] / -terms[2]
    gains = np.where(gains, gains, [[1.0], [-1.0]])

    is_free = program.upper > program.lower
    is_private = (is_free & (part < 0) & (np.bincount(columns, minlength=len(part)) == 1))[columns]
    mentions = elsewhere & (row_step[rows] < 0) & (part[columns] >= 0)
    is_whole = not (with_binary := np.isin(rows, rows[program.integer[columns]]) & mentions).any()
    mentions &= ~with_binary
    side_costs: dict[int, list[SideCost]] = {}
    for row in np.intersect1d(rows[mentions], rows[is_private]).tolist():
        entries = np.arange(*program.row_starts[row : row + 2])
        mine, private = entries[mentions[entries]], entries[is_private[entries]]
        if len(steps := set(step[columns[mine]].tolist())) == 1:
            side_costs.setdefault(steps.pop(), []).append(_side_cost(program, at, row, mine, private, part, deterrent))
            mentions[mine] = False
    # Any other row is priced at its dual, unless it is in the bounds already.
    mentions &= (np.bincount(rows, is_free[columns], len(row_step)) > 1)[rows]
    duals = np.nan_to_num(at.duals)
    costs = program.cost - np.bincount(columns[mentions], (coefficients * duals[rows])[mentions], len(part))

    # The band is narrowed to the energies from which the later steps' bands can be reached.
    floor, ceiling, most = lower[own[2]], upper[own[2]], upper[own[:2]]
    rise, fall = inflow + gains * most
    for later in range(count - 1, 0, -1):
        floor[later - 1] = max(floor[later - 1], (floor[later] - rise[later]) / (kept[later] or 1.0))
        ceiling[later - 1] = min(ceiling[later - 1], (ceiling[later] - fall[later]) / (kept[later] or 1.0))
    worth = duals[store.storage.rows] * -terms[2]
    return StoreOutline(
        kept, inflow, gains, most, floor, ceiling, costs[own], worth, side_costs, is_whole and not mentions.any()
    )


def _side_cost(
    program: Program, at: Solution, row: int, mine: Indices, private: Indices, part: Indices, deterrent: float
) -> SideCost:
    columns, coefficients = program.columns, program.coefficients
    others = np.setdiff1d(np.arange(*program.row_starts[row : row + 2]), np.append(mine, private))
    offers = [coefficients[private], *(one[columns[private]] for one in (program.cost, program.lower, program.upper))]
    slack = 1.0, 0.0, 0.0, 0.0 if program.equality[row] else np.inf
    signs, costs, lower, upper = (np.append(one, last)[None] for one, last in zip(offers, slack, strict=True))
    return SideCost(
        np.bincount(part[columns[mine]], coefficients[mine], 3).astype(float),
        float(program.right_hand_side[row] - coefficients[others] @ at.values[columns[others]]),
        Staircase.of(signs, costs, lower, upper, deterrent),
    )
