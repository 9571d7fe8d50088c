"""The work that searches with a common source or target share.

A tangent lies below the robust cost on every route, whichever trip it was made for. A *guide* is such a linear cost
together with its tree of shortest paths at the common end. For any further trip it gives a bound and a route at once,
and it screens the network in a time that depends only on how little it leaves. The first guide is the means.
"""

from typing import Any, NamedTuple

import numpy as np

from pierra_dist.kernels.depth_first.risk import Risk
from pierra_dist.kernels.depth_first.screening import NODE_WORK, steepness
from pierra_dist.kernels.depth_first.shortest_paths import Graph, Tree, capped, completed, grow, screened
from pierra_dist.kernels.depth_first.state import TINY, Route, Run, consider, workspaces
from pierra_dist.kernels.depth_first.tangents import Hull, Tangent, new_hull, tangent_at
from pierra_dist.support.arrays import EPS, Indices, Matrix, Vector
from pierra_dist.support.compiled import compiled, lean_subroutine, plain_bool, plain_int, subroutine

_MOST_USED = 3
"""A search screens with at most this many guides, those that give its trip the best bounds."""
_FEW_ARCS = 120
"""On a graph with this few arcs, computing a new tangent costs no more than applying a further guide."""


class Guides(NamedTuple):
    """Each array has a row for each guide."""

    cost: Matrix
    """Each arc's cost, reduced by the potentials. It is infinite on closed arcs."""
    distance: Matrix
    via: Indices
    heights: Matrix
    """The potentials, by node."""
    terms: Matrix
    """The tangent's constant, its share β and its slope θ."""
    filled: int
    """How many rows are in use. With none, only the first row of `cost` is given."""
    from_source: bool
    """Whether the trees grow from the source. Otherwise they grow back from the target."""


@compiled()
def add_guide(graph: Graph, risk: Risk, guides: Guides, support: Indices, weights: Vector, state: Any) -> Tangent:
    """Fill the next row with the tangent at this point and at the own risk in `state`, or the first with the means.

    The source and the target of `graph` are both the common end.
    """
    row, own_risk = guides.filled, state.own_risk
    scratch, carry, uses, point, visited = workspaces(graph, risk)
    run = Run(risk, state, [support], scratch, carry, uses, point, visited)
    # With no room below the cutoff, the potentials lift every negative cost.
    steep, state.cutoff, state.bound, state.high = steepness(run, 0.0, state.high), 0.0, 0.0, 0.0
    tangent = Tangent(support, weights, 1.0, 0.0, 0.0, support, weights, np.zeros(2))
    guides.heights[row].fill(0.0)
    if row:
        tangent, cost, constant = tangent_at(run, graph, support, weights, own_risk, steep)
        for arc in range(len(cost)):
            guides.cost[row, arc] = cost[arc] if guides.cost[0, arc] < np.inf else np.inf
        for place in range(len(tangent.nodes)):
            guides.heights[row, tangent.nodes[place]] = tangent.heights[place]
        guides.terms[row, 0], guides.terms[row, 1], guides.terms[row, 2] = constant, tangent.share, tangent.slope
    grow_guide(graph, guides, row, plain_int(-1))
    return tangent


@subroutine
def grow_guide(graph: Graph, guides: Guides, row: int, stop: int) -> None:
    """Grow a guide's tree until it reaches the node `stop`."""
    graph, nodes, room = _towards_common_end(graph, guides), len(graph.places), len(graph.items) + 2
    tree = Tree(
        guides.distance[row], guides.via[row], np.empty(nodes, np.intp), np.empty(room), np.empty(room, np.intp)
    )
    tree.distance.fill(np.inf)
    grow(tree, graph.entering, guides.cost[row], graph.target, stop, np.inf, np.zeros(nodes))


@subroutine
def guided_route(run: Run, graph: Graph, guides: Guides, row: int) -> Route:
    """Evaluate the shortest path of a guide."""
    arcs = completed(_towards_common_end(graph, guides), np.empty(0, np.intp), guides.via[row])
    return consider(run, graph, arcs[::-1].copy() if guides.from_source else arcs, plain_bool(True))


@subroutine
def screened_by_means(graph: Graph, guides: Guides, shortest: float, room: float) -> Graph:
    """Screen by the first guide. Distances are capped at `shortest`, so it does not matter how far its tree grew."""
    rest = screened(_towards_common_end(graph, guides), guides.cost[0], capped(guides.distance[0], shortest), room)
    return _towards_common_end(rest, guides)


@subroutine
def screened_by_guides(run: Run, graph: Graph, guides: Guides) -> tuple[Graph, Hull, Indices]:
    """Screen the network by the best guides. Return the graph left, a hull of their best route, and the rows used."""
    state, rest = run.state, _towards_common_end(graph, guides)
    bounds, rows = np.empty(guides.filled), np.empty(min(_MOST_USED, guides.filled - 1), np.intp)
    for row in range(1, guides.filled):
        bounds[row] = _constant(run, graph, guides, row) + guides.distance[row, rest.source]
    bounds[0] = -np.inf
    for place in range(len(rows)):
        rows[place] = 0
        for row in range(1, guides.filled):
            rows[place] = row if bounds[row] > bounds[rows[place]] else rows[place]
        state.bound, bounds[rows[place]] = max(state.bound, bounds[rows[place]]), -np.inf

    routes, best = [guided_route(run, graph, guides, rows[0])], 0
    for row in rows[1 : len(rows) if state.bound < state.cutoff else 1]:
        routes.append(guided_route(run, graph, guides, row))
        best = len(routes) - 1 if routes[-1].least < routes[best].least else best
    hull = new_hull(routes[best])

    rest = screened(rest, guides.cost[rows[0]], guides.distance[rows[0]], _room(run, graph, guides, rows[0]))
    used = 1
    while used < len(rows) and len(rest.items) > _FEW_ARCS:
        row, cost, ahead = rows[used], np.empty(len(rest.items)), np.empty(len(rest.places))
        for arc in range(len(cost)):
            cost[arc] = guides.cost[row, rest.items[arc]]
        for node in range(len(ahead)):
            ahead[node] = guides.distance[row, rest.places[node]]
        state.work += NODE_WORK * len(ahead)
        rest, used = screened(rest, cost, ahead, _room(run, graph, guides, row)), used + 1
    state.work += NODE_WORK * len(rest.places)
    return _towards_common_end(rest, guides), hull, rows[:used]


@subroutine
def _towards_common_end(graph: Graph, guides: Guides) -> Graph:
    """The graph, reversed if that makes the common end its target."""
    if not guides.from_source:
        return graph
    return Graph(graph.entering, graph.leaving, graph.items, graph.own, graph.places, graph.target, graph.source)


@lean_subroutine
def _room(run: Run, graph: Graph, guides: Guides, row: int) -> float:
    return float(run.state.cutoff - _constant(run, graph, guides, row))


@lean_subroutine
def _constant(run: Run, graph: Graph, guides: Guides, row: int) -> float:
    """On this trip's routes below the cutoff, the robust cost is at least this plus the guide's reduced cost.

    The margins for rounding are those of `tangent_at` and `least_rest`.
    """
    start, end, high = guides.heights[row, graph.source], guides.heights[row, graph.target], run.state.high
    constant, share, slope = guides.terms[row, 0], guides.terms[row, 1], guides.terms[row, 2]
    size = start + end + run.state.cutoff + high * (share + slope * high)
    rest = min(high * (share - slope * high), 0.0)
    return float(constant + (start - end) + rest - 8 * EPS * (len(graph.items) + 16) * size - TINY)
