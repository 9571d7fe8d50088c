"""The first part of the compiled search: each tangent finds a route, and drops the arcs that it rules out."""

import numpy as np

from pierra_dist.kernels.depth_first.risk import local_variances, products
from pierra_dist.kernels.depth_first.shortest_paths import Graph, capped, completed, grow, new_tree, screened, side
from pierra_dist.kernels.depth_first.state import TINY, Route, Run, consider, is_simple, sufficient
from pierra_dist.kernels.depth_first.tangents import (
    MOST_SCREENS,
    Hull,
    Tangent,
    best_point,
    forget_screened,
    include,
    least_rest,
    narrow,
    tangent_at,
)
from pierra_dist.support.arrays import Vector
from pierra_dist.support.compiled import lean_subroutine, plain_int, subroutine

NODE_WORK = 50
"""The work of settling one node in Dijkstra's algorithm."""
_FEW_FORKS = 8
"""Once a graph has fewer than this many more arcs than nodes, screening ends and its routes are listed."""
_PATIENCE = 4
"""Screening ends after so many tangents that have together shrunk neither the graph nor the gap by a tenth."""
_MOST_TURNS = 8
"""The graph of turns may have this many arcs for each arc of the network."""


@subroutine
def choose_split(run: Run, graph: Graph, nominal: Route) -> None:
    """Make the search local if the nominal route's arcs and turns account for most of its shared variance."""
    risk, state, route, one = run.risk, run.state, nominal.items, np.ones(1)
    additive, along = 0.0, local_variances(risk, route, route, run.uses)
    for position in range(len(route)):
        additive += along[position]
        if position:
            turn = products(risk, route[position - 1 : position], one, route[position : position + 1], run.scratch)
            additive += 2 * max(turn[0], 0.0)
    if not additive * state.omega * state.omega > nominal.own + 0.75 * nominal.shared:
        return
    own = local_variances(risk, graph.items, graph.items, run.uses)
    for variance in own:
        if variance < 0:
            return
    for arc in range(len(own)):
        graph.own[arc] = own[arc]
    state.is_local, state.own_risk = 1.0, state.omega * np.sqrt(state.variance)


@subroutine
def screen(run: Run, graph: Graph, hull: Hull, screens: list[Tangent]) -> Graph:
    """Add tangents to `screens` for as long as they shrink the graph or the gap, and give the graph that is left."""
    state, idle, reach, failed = run.state, 0, 0.7, False
    arcs_before, gap_before, most = len(graph.items), np.inf, len(screens) + MOST_SCREENS
    is_root, least_forks = not len(screens), _FEW_FORKS if state.listing else 0
    while len(graph.items) - len(graph.places) >= least_forks and idle < _PATIENCE and len(screens) < most:
        if state.bound >= sufficient(state) or state.work > state.limit:
            break
        if state.is_local and is_root and len(screens) == 1:
            graph = _of_turns(run, graph, len(screens))
        # The chord over the whole range of the own risk screens best. A chord over one end of it may cut that end off.
        low, high = state.low, state.high
        own_risk = min(max(state.own_risk, low), high)
        loss = own_risk * (high - low) * ((high - low) / (4 * (low + high) + TINY))
        narrows = not failed and loss > 0.1 * (state.cutoff - state.bound) * state.omega * np.sqrt(state.variance)
        if narrows and own_risk - low > high - own_risk:
            high = low + reach * (own_risk - low)
        elif narrows:
            low = high - reach * (high - own_risk)
        width = state.high - state.low
        arcs = len(graph.items)
        graph, is_futile = _screen_once(run, graph, hull, screens, own_risk, steepness(run, low, high))
        if is_futile and not narrows and len(graph.items) > max(0.8 * arcs, state.listed_arcs):
            break  # Only a split can help now.
        failed = narrows and state.high - state.low >= width
        reach = reach / 2 if failed else 0.7 if narrows else reach
        idle += 1
        if len(graph.items) < 0.9 * arcs_before or state.cutoff - state.bound < 0.9 * gap_before:
            idle, arcs_before, gap_before = 0, len(graph.items), state.cutoff - state.bound
    return graph


@lean_subroutine
def steepness(run: Run, low: float, high: float) -> float:
    """The slope of the square root's chord between low² and high², kept far from overflow."""
    return float(1 / max(low + high, 1e-9 * run.state.high, TINY))


@subroutine
def _screen_once(
    run: Run, graph: Graph, hull: Hull, screens: list[Tangent], own_risk: float, steep: float
) -> tuple[Graph, bool]:
    """The graph that one more tangent leaves, and whether Frank-Wolfe has converged to well below the cutoff."""
    state = run.state
    support, weights = best_point(run, hull, own_risk, steep)
    tangent, cost, constant = tangent_at(run, graph, support, weights, own_risk, steep)
    screens.append(tangent)
    tree, radius = new_tree(graph), state.cutoff - (constant + least_rest(run, tangent))
    grow(tree, graph.entering, cost, graph.target, plain_int(-1), radius, np.zeros(len(graph.places)))
    state.work += 2 * NODE_WORK * len(graph.places)
    ahead: Vector = capped(tree.distance, max(radius, 0.0))
    if tree.distance[graph.source] < radius:
        arcs = completed(graph, np.empty(0, np.intp), tree.via)
        include(run, hull, consider(run, graph, arcs, is_simple(run, graph, arcs)))
    narrow(run, tangent, constant + ahead[graph.source])
    constant += least_rest(run, tangent)
    state.bound = max(state.bound, constant + ahead[graph.source])
    for place in range(len(support)):
        run.point[support[place]] = weights[place]
    mixed = 0.0
    for arc in range(len(cost)):
        mixed += max(cost[arc], 0.0) * run.point[graph.items[arc]]
    for item in support:
        run.point[item] = 0.0
    is_futile = len(support) > 0 and mixed - ahead[graph.source] < 0.2 * (state.cutoff - constant - mixed)
    graph = screened(graph, cost, ahead, min(state.cutoff - constant, radius))
    forget_screened(run, hull, graph)
    return graph, is_futile


@subroutine
def _of_turns(run: Run, graph: Graph, screens: int) -> Graph:
    """The graph with an arc for each turn, whose own variance includes the covariance of the turn's two arcs.

    Node 0 is the source, node 1 is the target, and node 2 + e stands for having just taken arc e.
    """
    (first, arcs, heads), starts, size = graph.leaving, graph.entering.ends, len(graph.items)
    for head in heads:
        size += first[head + 1] - first[head]
    if size > _MOST_TURNS * len(graph.items) + 1000:
        return graph
    tails, ends, items, own = np.empty(size, np.intp), np.empty(size, np.intp), np.empty(size, np.intp), np.empty(size)
    places, one, size = np.empty(len(heads) + 2, np.intp), np.ones(1), 0
    places[0], places[1] = graph.places[graph.source], graph.places[graph.target]
    alone = local_variances(run.risk, graph.items, graph.items, run.uses)
    for before in range(-1, len(heads)):
        node, begun = graph.source if before < 0 else heads[before], size
        for arc in arcs[first[node] : first[node + 1]]:
            if before < 0 or heads[arc] != starts[before]:
                tails[size], ends[size] = 0 if before < 0 else before + 2, 1 if heads[arc] == graph.target else arc + 2
                items[size], own[size] = graph.items[arc], alone[arc]
                size += 1
        if before >= 0:
            places[before + 2] = graph.places[node]
            shared = products(run.risk, graph.items[before : before + 1], one, items[begun:size], run.scratch)
            for turn in range(begun, size):
                if run.risk.rows[items[turn]] != run.risk.rows[graph.items[before]]:  # A U-turn bears one cost twice.
                    own[turn] += 2 * max(shared[turn - begun], 0.0)
    run.state.turns_after = screens
    run.state.work += 100 * len(heads)
    tails, ends, count = tails[:size], ends[:size], len(places)
    leaving, entering = side(tails, ends, count), side(ends, tails, count)
    return Graph(leaving, entering, items[:size], own[:size], places, plain_int(0), plain_int(1))
