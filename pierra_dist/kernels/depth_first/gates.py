"""Split the routes at a gate: a set of arcs that lie side by side, somewhere in the middle of the trip.

One branch drops the gate's arcs. The other holds the routes that take one of them, and drops each arc that no cheap
route can combine with the gate. Any set of arcs would give a valid split. A good one separates the routes that
Frank-Wolfe has mixed, since it is their mixing that keeps the bound low.
"""

import math

import numpy as np

from pierra_dist.kernels.depth_first.shortest_paths import Graph, Side, grow, new_tree, seed, settle
from pierra_dist.support.arrays import Indices, Mask, Vector
from pierra_dist.support.compiled import compiled, lean_subroutine, plain_int, subroutine

_CUTS = 15
"""The number of places along the trip that are compared."""


@compiled()
def find_gate(graph: Graph, weights: Vector, cost: Vector, reduced: Vector, room: float) -> tuple[Mask, Vector]:
    """A gate for a mixture of routes, and the `reduced` costs of the branch that takes it, as `branch_costs` has them.

    The cuts lie at levels of the distance under `cost`, because the reduced costs are 0 along the best routes.
    """
    levels, tree, stop, zeros = new_tree(graph), new_tree(graph), plain_int(-1), np.zeros(len(graph.places))
    grow(levels, graph.entering, cost, graph.target, stop, np.inf, zeros)
    grow(tree, graph.entering, reduced, graph.target, stop, np.inf, zeros)
    gate = choose_gate(graph, levels.distance, weights)
    return gate, branch_costs(graph, reduced, tree.distance, room, gate)[1]


@subroutine
def choose_gate(graph: Graph, ahead: Vector, weights: Vector) -> Mask:
    """The arcs of a gate that divides the `weights` of a mixture of routes, or none if no gate divides them.

    A cut is all the arcs that cross one level of `ahead`, the distance to the target. Two arcs at its opposite ends
    are the poles, which place each arc on a line across the cut. The gate is all that lies to one side of the
    mixture's centre on that line. The best cut is the one on which the mixture is spread most widely.
    """
    used, count = np.empty(len(weights), np.intp), 0
    for arc in range(len(weights)):
        if weights[arc] > 0:
            used[count] = arc
            count += 1
    best_score, best_level, best_centre, best_poles = 0.0, 0.0, 0.0, (plain_int(0), plain_int(0))
    for position in range(_CUTS):
        level = ahead[graph.source] * ((position + 0.5) / _CUTS)
        cut = _crossing(graph, used[:count], ahead, level)
        if len(cut) < 2:
            continue
        heaviest, total = cut[0], 0.0
        for arc in cut:
            heaviest = arc if weights[arc] > weights[heaviest] else heaviest
            total += weights[arc]
        far = _farthest(cut, weights, heaviest, _hops(graph, heaviest, cut))
        from_far = _hops(graph, far, cut)
        near = _farthest(cut, weights, far, from_far)
        from_near, centre, score = _hops(graph, near, cut), 0.0, 0.0
        for place in range(len(cut)):
            centre += weights[cut[place]] / total * (from_near[place] - from_far[place])
        for place in range(len(cut)):
            score += weights[cut[place]] * math.sqrt(abs(from_near[place] - from_far[place] - centre) + 1)
        if score > best_score:
            best_score, best_level, best_centre, best_poles = score, level, centre, (near, far)
    gate = np.zeros(len(weights), np.bool_)
    if best_score > 0:
        for arc in range(len(weights)):
            used[arc] = arc
        cut = _crossing(graph, used, ahead, best_level)
        from_near, from_far = _hops(graph, best_poles[0], cut), _hops(graph, best_poles[1], cut)
        for place in range(len(cut)):
            gate[cut[place]] = cut[place] == best_poles[0] or from_near[place] - from_far[place] < best_centre
    return gate


@lean_subroutine
def _farthest(cut: Indices, weights: Vector, start: int, hops: Vector) -> int:
    """The arc of the cut that lies farthest from `start`. An arc with little weight counts as nearer than it is."""
    farthest, most = start, 0.0
    for place in range(len(cut)):
        distance = math.sqrt(math.sqrt(weights[cut[place]])) * (hops[place] + 1)
        if cut[place] != start and distance > most:
            farthest, most = cut[place], distance
    return farthest


@subroutine
def _crossing(graph: Graph, arcs: Indices, ahead: Vector, level: float) -> Indices:
    cut, count = np.empty(len(arcs), np.intp), 0
    for arc in arcs:
        if ahead[graph.entering.ends[arc]] > level >= ahead[graph.leaving.ends[arc]]:
            cut[count] = arc
            count += 1
    return cut[:count]


@subroutine
def _hops(graph: Graph, start: int, arcs: Indices) -> Vector:
    """For each of the `arcs`, how many arcs lie between it and the arc `start`, in whatever direction they point.

    The counts for its two ends are added. The breadth-first search ends as soon as it has reached all these arcs.
    """
    tails, heads, nodes = graph.entering.ends, graph.leaving.ends, len(graph.places)
    hops, queue, found = np.empty(nodes, np.intp), np.empty(nodes + 1, np.intp), np.empty(len(arcs))
    hops.fill(nodes)
    hops[tails[start]] = hops[heads[start]] = 0
    queue[0], queue[1] = tails[start], heads[start]
    done, size = 0, plain_int(2)
    for place in range(len(arcs)):
        tail, head = tails[arcs[place]], heads[arcs[place]]
        while done < size and max(hops[tail], hops[head]) == nodes:
            size = _reach(graph.leaving, queue[done], hops, queue, size)
            size = _reach(graph.entering, queue[done], hops, queue, size)
            done += 1
        found[place] = hops[tail] + hops[head]
    return found


@lean_subroutine
def _reach(along: Side, node: int, hops: Indices, queue: Indices, size: int) -> int:
    for place in range(along.first[node], along.first[node + 1]):
        end = along.ends[along.arcs[place]]
        if hops[end] == len(hops):
            hops[end], queue[size] = hops[node] + 1, end
            size += 1
    return size


@subroutine
def branch_costs(graph: Graph, cost: Vector, ahead: Vector, room: float, gate: Mask) -> tuple[Vector, Vector]:
    """The costs of the two branches, which are infinite on the arcs that each drops.

    The second branch keeps an arc if some walk over both the gate and that arc costs less than `room`.
    """
    tails, heads, stop = graph.entering.ends, graph.leaving.ends, plain_int(-1)
    behind, after, before = new_tree(graph), new_tree(graph), new_tree(graph)
    grow(behind, graph.leaving, cost, graph.source, stop, room, ahead)
    after_size, before_size = plain_int(0), plain_int(0)
    for arc in range(len(cost)):
        if gate[arc]:
            after_size = seed(after, after_size, heads[arc], behind.distance[tails[arc]] + max(cost[arc], 0.0))
            before_size = seed(before, before_size, tails[arc], ahead[heads[arc]] + max(cost[arc], 0.0))
    settle(after, after_size, graph.leaving, cost, stop, room, ahead)
    settle(before, before_size, graph.entering, cost, stop, room, behind.distance)
    without, through = cost.copy(), cost.copy()
    for arc in range(len(cost)):
        gate_first = after.distance[tails[arc]] + max(cost[arc], 0.0) + ahead[heads[arc]]
        gate_later = behind.distance[tails[arc]] + max(cost[arc], 0.0) + before.distance[heads[arc]]
        if gate[arc]:
            without[arc] = np.inf
        elif not min(gate_first, gate_later) < room:
            through[arc] = np.inf
    return without, through
