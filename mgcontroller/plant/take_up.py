"""Move units by merit until every node balances. Nothing moves where there is no error."""

from typing import NamedTuple

from mgcontroller.assets.offers.blocks import Rank
from mgcontroller.plant.equipment import Equipment, Node, Tranche, Unit
from mgcontroller.plant.routes import Route, routes_from

Merit = tuple[int, float, int]
"""The least is best: by rank, by price, and by the length of the route."""


class _Move(NamedTuple):
    merit: Merit
    origin: Node
    route: Route
    unit: Unit
    end_kw: float


def take_up_errors(equipment: Equipment) -> None:
    """Surpluses go first. A deficit may then take back what they were put to, if that is its cheapest source."""
    negligible_kw = equipment.negligible_kw
    for node in _take_up(equipment, -1, negligible_kw):
        _send_to_deficits(node, negligible_kw)
    _take_up(equipment, 1, negligible_kw)


def _take_up(equipment: Equipment, sign: int, negligible_kw: float) -> list[Node]:
    """Meet deficits, or with a `sign` of -1 take surpluses. Return the nodes for which no unit could."""
    wanting, stuck = equipment.nodes, []
    while wanting := [node for node in wanting if sign * node.deficit_kw > negligible_kw]:
        bound = _best_anywhere(equipment, sign, negligible_kw) if len(equipment.nodes) > 2 else None
        moves = {node: _best_move(node, sign, bound, negligible_kw) for node in wanting}
        stuck += [node for node, move in moves.items() if not move]
        wanting, touched = [node for node, move in moves.items() if move], set[object]()
        # A move whose unit or branches a better one has used is looked at again in the next round.
        for move in sorted(filter(None, moves.values()), key=lambda move: move.merit):
            if touched.isdisjoint(used := _used_by(move)):
                touched.update(used)
                _make(move, sign)
                if len(wanting) == 1 and not move.route.before:
                    _make_equal_moves(move, sign, negligible_kw)
    return stuck


def _send_to_deficits(origin: Node, negligible_kw: float) -> None:
    while origin.deficit_kw < -negligible_kw:
        routes = routes_from(origin, -1, negligible_kw)
        if (route := next((one for one in routes if one.node.deficit_kw > negligible_kw), None)) is None:
            return
        route.carry(-min(-origin.deficit_kw, route.room_kw, route.node.deficit_kw / route.factor))


def _merit(tranche: Tranche, rank: Rank, route: Route, sign: int) -> Merit:
    price = (sign * tranche.price - tranche.eagerness * abs(tranche.price)) * route.factor
    return sign * rank, price + (route.fee if rank is Rank.PRICED else 0.0), route.length


def _best_anywhere(equipment: Equipment, sign: int, negligible_kw: float) -> Tranche | None:
    found = (one[0] for unit in equipment.units.values() if (one := unit.next_tranche(sign, negligible_kw)))
    here = Route(equipment.nodes[0])
    return min(found, key=lambda tranche: _merit(tranche, tranche.rank, here, sign), default=None)


def _best_move(origin: Node, sign: int, bound: Tranche | None, negligible_kw: float) -> _Move | None:
    """The search ends where even `bound`, the best tranche of all, would be no better than what was found."""
    best = None
    for route in routes_from(origin, sign, negligible_kw):
        if best and bound and best.merit <= _merit(bound, bound.rank, route, sign):
            break
        for unit in route.node.units:
            if found := unit.next_tranche(sign, negligible_kw):
                tranche, end_kw = found
                rank = tranche.rank_for(origin.site, sign) if tranche.rank_for else tranche.rank
                move = _Move(_merit(tranche, rank, route, sign), origin, route, unit, end_kw) if rank else None
                if move and (best is None or move.merit < best.merit):
                    best = move
    return best


def _make_equal_moves(made: _Move, sign: int, negligible_kw: float) -> None:
    """Go on with the node's later units while they are as good, so that a fleet of like loads takes one search."""
    node = made.origin
    left_kw = sign * node.deficit_kw
    for unit in node.units[node.units.index(made.unit) :]:
        while left_kw > negligible_kw and (found := unit.next_tranche(sign, negligible_kw)):
            tranche, end_kw = found
            rank = tranche.rank_for(node.site, sign) if tranche.rank_for else tranche.rank
            if not rank or (merit := _merit(tranche, rank, made.route, sign)) > made.merit:
                break
            if merit < made.merit:
                return
            offered_kw = sign * (end_kw - unit.power_kw)
            unit.power_kw = end_kw if offered_kw <= left_kw else unit.power_kw + sign * left_kw
            left_kw -= offered_kw


def _used_by(move: _Move) -> list[object]:
    used, route = list[object]([move.unit]), move.route
    while route.before:
        used.append(route.branch)
        route = route.before
    return used


def _make(move: _Move, sign: int) -> None:
    unit, route = move.unit, move.route
    offered_kw = sign * (move.end_kw - unit.power_kw) / route.factor
    size_kw = min(sign * move.origin.deficit_kw, route.room_kw, offered_kw)
    unit.power_kw = move.end_kw if size_kw == offered_kw else unit.power_kw + sign * size_kw * route.factor
    route.carry(sign * size_kw)
