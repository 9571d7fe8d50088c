"""List the routes that no tangent rules out, depth first. A tangent that is used for this is called a *cut*."""

import math
from typing import NamedTuple

import numpy as np

from pierra_dist.kernels.depth_first.screening import NODE_WORK, steepness
from pierra_dist.kernels.depth_first.shortest_paths import Graph, capped, completed, grow, new_tree
from pierra_dist.kernels.depth_first.state import TINY, Run, consider, is_simple, sufficient
from pierra_dist.kernels.depth_first.tangents import Hull, Tangent, best_point, least_rest, tangent_at
from pierra_dist.support.arrays import Indices, Matrix, Vector
from pierra_dist.support.compiled import lean_subroutine, plain_bool, plain_int, subroutine

_MOST_CUTS = 96
_EXACT_WORK = 100_000
"""For this much work the search looks for the very best route. After that it settles for one within the gap."""


class _Stack(NamedTuple):
    """The prefix at which the search stands, and what each cut says of it."""

    arcs: Indices
    cursors: Indices
    """For each depth, the place among the node's arcs at which the search goes on."""
    bounds: Matrix
    """For each depth and each cut, the bound on the routes that start with the prefix of that length."""
    rises: Matrix
    """For each arc and each cut, how much the bound rises when the arc is taken."""


@subroutine
def explore(run: Run, graph: Graph, hull: Hull, tangents: list[Tangent], budget: float) -> float:
    """The bound that a depth-first search proves, or −∞ if it gives up. A proof adds its cuts to `tangents`.

    The search makes passes with a rising aim. The early ones find good routes, and the growth of their work shows
    whether the last will fit in the budget. Every so often it adds a cut near the route at which it stands.
    """
    state, nodes, arcs = run.state, len(graph.places), len(graph.items)
    if budget <= 0:
        return -np.inf
    state.visits = 0.0
    started, end = state.work, min(state.work + budget, state.limit)
    width = max(min(_MOST_CUTS, 4_000_000 // arcs), 4)
    stack = _Stack(
        np.empty(nodes, np.intp), np.empty(nodes, np.intp), np.empty((nodes, width)), np.empty((arcs, width))
    )
    own_risk = min(max(state.own_risk, state.low), state.high)
    centre, weights = best_point(run, hull, own_risk, steepness(run, state.low, state.high))
    depth, cuts, least = plain_int(0), plain_int(0), np.inf
    via = _add_cut(run, graph, stack, depth, cuts, tangents, centre, weights, own_risk)
    cuts += 1
    interval = state.work - started
    next_cut = state.work + interval if len(centre) else np.inf
    stack.cursors[0], step = graph.leaving.first[graph.source], max(state.cutoff - stack.bounds[0, 0], 0.0) / 4 + TINY
    aim, proved, pass_started, last_visits = stack.bounds[0, 0] + step, np.inf, state.work, 0.0
    while state.work < end:
        exact_until = started + _EXACT_WORK if state.work < started + _EXACT_WORK else np.inf
        goal = state.cutoff if exact_until < np.inf else sufficient(state)
        depth = _descend(run, graph, stack, depth, cuts, min(aim, goal), min(end, next_cut, exact_until))
        proved = min(proved, aim, goal)
        if depth < 0:
            if aim >= goal:
                return min(proved, least)
            # The work grows about exponentially with the aim. Each pass should take ten times as long as the last.
            growth = math.log(max((state.visits + nodes) / (last_visits + nodes), 1.1)) / step
            foreseen = math.log(state.work - pass_started + 1) + growth * (goal - aim)
            if state.work - started > budget / 30 and foreseen > math.log(8 * budget):
                break
            step = min(math.log(10.0) / growth, 2 * step)
            aim = aim + step if aim + 1.5 * step < goal else np.inf
            last_visits, pass_started, proved, state.visits = state.visits, state.work, np.inf, 0.0
            depth, stack.cursors[0] = 0, graph.leaving.first[graph.source]
        elif depth > 0 and graph.leaving.ends[stack.arcs[depth - 1]] == graph.target:
            least = min(least, consider(run, graph, stack.arcs[:depth], plain_bool(True)).least)
        if state.work >= next_cut:
            route = consider(run, graph, completed(graph, stack.arcs[:depth], via), plain_bool(False))
            support, mix = _between(run, centre, weights, route.items)
            _add_cut(run, graph, stack, depth, cuts, tangents, support, mix, math.sqrt(route.own))
            cuts += 1
            next_cut = state.work + interval * (0.5 + cuts * cuts / 500) if cuts < width else np.inf
    for length in range(depth):
        run.visited[graph.places[graph.leaving.ends[stack.arcs[length]]]] = False
    for _ in range(cuts):
        tangents.pop()
    return -np.inf


@lean_subroutine
def _descend(run: Run, graph: Graph, stack: _Stack, depth: int, cuts: int, level: float, pause: float) -> int:
    """Go on until a route is complete or the work reaches `pause`. The new depth is −1 if the search is over."""
    (first, leaving, heads), places, visited = graph.leaving, graph.places, run.visited
    arcs, cursors, bounds, rises = stack
    work, visits = run.state.work, 0
    node = heads[arcs[depth - 1]] if depth else graph.source
    while work < pause:
        if cursors[depth] == first[node + 1]:
            visited[places[node]] = False
            depth -= 1
            if depth < 0:
                break
            node = heads[arcs[depth - 1]] if depth else graph.source
            continue
        arc = leaving[cursors[depth]]
        cursors[depth] += 1
        work += 8
        if visited[places[heads[arc]]]:
            continue
        work += cuts >> 2
        reached = 0
        for cut in range(cuts):
            bound = bounds[depth + 1, cut] = bounds[depth, cut] + rises[arc, cut]
            reached += bound >= level
        if not reached:
            node, arcs[depth] = heads[arc], arc
            depth += 1
            visits += 1
            cursors[depth], visited[places[node]] = first[node], True
            if node == graph.target:
                break
    run.state.work = work
    run.state.visits += visits
    return depth


@subroutine
def _add_cut(
    run: Run,
    graph: Graph,
    stack: _Stack,
    depth: int,
    cut: int,
    tangents: list[Tangent],
    support: Indices,
    weights: Vector,
    own_risk: float,
) -> Indices:
    """Fill the stack's column `cut` from the tangent at a point, and give its tree of paths to the target."""
    state = run.state
    tangent, cost, constant = tangent_at(run, graph, support, weights, own_risk, steepness(run, state.low, state.high))
    tangents.append(tangent)
    tree = new_tree(graph)
    grow(tree, graph.entering, cost, graph.target, plain_int(-1), np.inf, np.zeros(len(graph.places)))
    state.work += NODE_WORK * len(graph.places)
    constant += least_rest(run, tangent)
    # The cap keeps the differences below finite. It is high enough to cut off every prefix that leads nowhere.
    ahead = capped(tree.distance, 1.001 * (state.cutoff + abs(constant)))
    for arc in range(len(cost)):
        stack.rises[arc, cut] = max(cost[arc], 0.0) + ahead[graph.leaving.ends[arc]] - ahead[graph.entering.ends[arc]]
    stack.bounds[0, cut] = constant + ahead[graph.source]
    state.cut_bound = max(state.cut_bound, stack.bounds[0, cut])
    for length in range(depth):
        stack.bounds[length + 1, cut] = stack.bounds[length, cut] + stack.rises[stack.arcs[length], cut]
    if tree.distance[graph.source] < np.inf:
        arcs = completed(graph, np.empty(0, np.intp), tree.via)
        consider(run, graph, arcs, is_simple(run, graph, arcs))
    return tree.via


@subroutine
def _between(run: Run, centre: Indices, weights: Vector, route: Indices) -> tuple[Indices, Vector]:
    """The point halfway between Frank-Wolfe's and a route. Its tangent cuts off more than the route's own would."""
    support, mix, size = np.empty(len(centre) + len(route), np.intp), np.empty(len(centre) + len(route)), len(centre)
    for item in route:
        run.point[item] = 0.5
    for position in range(size):
        item = support[position] = centre[position]
        mix[position], run.point[item] = weights[position] / 2 + run.point[item], 0.0
    for item in route:
        if run.point[item]:
            support[size], mix[size], run.point[item] = item, 0.5, 0.0
            size += 1
    return support[:size], mix[:size]
