"""Ways over links and inverters by which a node's deficit can be met, or its surplus taken."""

import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from mgcontroller.plant.equipment import Branch, Node


class Route(NamedTuple):
    """For each kW at its origin, `factor` kW change at `node`, and `fee` more is paid an hour. `room_kw` is how many
    kW those figures hold for."""

    node: Node
    factor: float = 1.0
    fee: float = 0.0
    room_kw: float = math.inf
    # Branches that it loads more, less those that it relieves.
    length: int = 0
    branch: Branch | None = None
    before: "Route | None" = None

    def carry(self, change_kw: float) -> None:
        """Have the branches deliver this much more to the origin."""
        route = self
        while route.branch and route.before:
            near = route.before
            route.branch.deliver(near.node, route.branch.delivered_kw(near.node) + change_kw * near.factor)
            route = near


def routes_from(origin: Node, sign: int, negligible_kw: float) -> Iterator[Route]:
    """Yield the best route to each node within reach, the origin and then the least lossy first.

    `sign` is 1 for a deficit and -1 for a surplus. Turning a flow back saves its loss, so it always comes before a new
    flow the same way, and power never comes to go round a ring.
    """
    order, reached = count(), set()
    waiting = [(0.0, 0, next(order), Route(origin))]
    while waiting:
        route = heapq.heappop(waiting)[-1]
        if route.node in reached:
            continue
        reached.add(route.node)
        yield route
        for branch in route.node.branches:
            if branch.other(route.node) not in reached and (longer := _extended(route, branch, sign, negligible_kw)):
                heapq.heappush(waiting, (sign * longer.factor, longer.length, next(order), longer))


def _extended(route: Route, branch: Branch, sign: int, negligible_kw: float) -> Route | None:
    flowing_kw = sign * branch.delivered_kw(route.node)
    turn = -1 if flowing_kw < -negligible_kw else 1
    is_incoming = sign * turn > 0
    full_kw = branch.capacity_kw * (branch.arriving_share if is_incoming else 1.0)
    room_kw = full_kw - flowing_kw if turn > 0 else -flowing_kw
    if branch.is_held or room_kw <= negligible_kw:
        return None
    factor = route.factor / branch.arriving_share if is_incoming else route.factor * branch.arriving_share
    fee = route.fee + turn * branch.fee * (factor if is_incoming else route.factor)
    room_kw = min(route.room_kw, room_kw / route.factor)
    return Route(branch.other(route.node), factor, fee, room_kw, route.length + turn, branch, route)
