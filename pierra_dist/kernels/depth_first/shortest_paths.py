"""The graphs of the compiled search, and shortest paths in them."""

from typing import NamedTuple

import numpy as np

from pierra_dist.support.arrays import Indices, Vector
from pierra_dist.support.compiled import lean_subroutine, plain_int, subroutine


class Side(NamedTuple):
    """The arcs at each node, either all that leave it or all that enter it."""

    first: Indices
    """Those of node v are arcs[first[v] : first[v + 1]]."""
    arcs: Indices
    ends: Indices
    """For each arc, the node at its other end."""


class Graph(NamedTuple):
    """The part of a network that is still in question. Its nodes and arcs have numbers of their own."""

    leaving: Side
    entering: Side
    items: Indices
    """For each arc, the item that it takes."""
    own: Vector
    """For each arc, its share of the variance that adds up along a route."""
    places: Indices
    """For each node, the network's node that it lies at."""
    source: int
    target: int


class Tree(NamedTuple):
    """The outcome and the workspace of Dijkstra's algorithm."""

    distance: Vector
    via: Indices
    """For each node that was reached, the arc that reached it."""
    settled: Indices
    """The nodes in the order of their distances."""
    keys: Vector
    queued: Indices


@subroutine
def side(starts: Indices, ends: Indices, node_count: int) -> Side:
    """Group the arcs by their `starts`."""
    first, arcs = np.zeros(node_count + 1, np.intp), np.empty(len(starts), np.intp)
    for node in starts:
        first[node] += 1
    for node in range(node_count):
        first[node + 1] += first[node]
    for arc in range(len(starts) - 1, -1, -1):
        first[starts[arc]] -= 1
        arcs[first[starts[arc]]] = arc
    return Side(first, arcs, ends)


@subroutine
def new_tree(graph: Graph) -> Tree:
    nodes, room = len(graph.places), 2 * len(graph.items) + 2
    distance = np.empty(nodes)
    distance.fill(np.inf)
    return Tree(distance, np.empty(nodes, np.intp), np.empty(nodes, np.intp), np.empty(room), np.empty(room, np.intp))


@lean_subroutine
def grow(tree: Tree, along: Side, cost: Vector, start: int, stop: int, radius: float, ahead: Vector) -> int:
    """Run Dijkstra's algorithm until it settles the node `stop`, and count the nodes that it settled.

    A negative cost counts as 0. A node is left out if its distance plus its entry of `ahead` reaches `radius`.
    """
    return settle(tree, seed(tree, plain_int(0), start, 0.0), along, cost, stop, radius, ahead)


@lean_subroutine
def seed(tree: Tree, size: int, node: int, key: float) -> int:
    """Let a node start at the distance `key`, and give the new size of the tree's heap."""
    if not key < tree.distance[node]:
        return size
    tree.distance[node], hole = key, size
    while hole > 0 and tree.keys[(hole - 1) >> 1] > key:
        parent = (hole - 1) >> 1
        tree.keys[hole], tree.queued[hole] = tree.keys[parent], tree.queued[parent]
        hole = parent
    tree.keys[hole], tree.queued[hole] = key, node
    return size + 1


@lean_subroutine
def settle(tree: Tree, size: int, along: Side, cost: Vector, stop: int, radius: float, ahead: Vector) -> int:
    """Like `grow`, from the nodes that were seeded. The heap is written out here, because calls would slow it down."""
    distance, via, settled, keys, queued = tree
    first, arcs, ends = along
    count = 0
    while size:
        key, node = keys[0], queued[0]
        size -= 1
        last, hole, child = keys[size], 0, 1
        while child < size:
            child += keys[child + 1] < keys[child]
            if keys[child] >= last:
                break
            keys[hole], queued[hole] = keys[child], queued[child]
            hole = child
            child = 2 * child + 1
        keys[hole], queued[hole] = last, queued[size]
        if key > distance[node]:
            continue
        settled[count] = node
        count += 1
        if node == stop:
            break
        for place in range(first[node], first[node + 1]):
            arc = arcs[place]
            end, reached = ends[arc], key + max(cost[arc], 0.0)
            if reached < distance[end] and reached + ahead[end] < radius:
                distance[end], via[end] = reached, arc
                hole = size
                size += 1
                while hole > 0 and keys[(hole - 1) >> 1] > reached:
                    parent = (hole - 1) >> 1
                    keys[hole], queued[hole] = keys[parent], queued[parent]
                    hole = parent
                keys[hole], queued[hole] = reached, end
    return count


@subroutine
def capped(distance: Vector, radius: float) -> Vector:
    """Lower bounds on all distances, from a tree that was grown only up to `radius`."""
    lower = np.empty(len(distance))
    for node in range(len(distance)):
        lower[node] = min(distance[node], radius)
    return lower


@subroutine
def completed(graph: Graph, prefix: Indices, via: Indices) -> Indices:
    """The arcs of a prefix, and then those of a tree that was grown back from the target."""
    heads, arcs, length = graph.leaving.ends, np.empty(len(prefix) + len(graph.places), np.intp), 0
    node = graph.source
    while node != graph.target:
        arcs[length] = prefix[length] if length < len(prefix) else via[node]
        node = heads[arcs[length]]
        length += 1
    return arcs[:length]


@subroutine
def screened(graph: Graph, cost: Vector, ahead: Vector, room: float) -> Graph:
    """The arcs that a walk of a cost below `room` may take. `ahead` bounds each node's distance to the target.

    If there is no such walk, the graph has no arcs.
    """
    tree, (first, arcs, heads) = new_tree(graph), graph.leaving
    count = grow(tree, graph.leaving, cost, graph.source, plain_int(-1), room, ahead)
    number, places, kept, size = np.empty(len(ahead), np.intp), np.empty(count, np.intp), tree.queued, 0
    for position in range(count):
        node = tree.settled[position]
        number[node], places[position] = position, graph.places[node]
        if node != graph.target and tree.distance[graph.target] < room:
            for arc in arcs[first[node] : first[node + 1]]:
                head = heads[arc]
                if (
                    head != graph.source
                    and head != node
                    and tree.distance[node] + max(cost[arc], 0.0) + ahead[head] < room
                ):
                    kept[size] = arc
                    size += 1
    tails, ends, items, own = np.empty(size, np.intp), np.empty(size, np.intp), np.empty(size, np.intp), np.empty(size)
    for position in range(size):
        arc = kept[position]
        tails[position], ends[position] = number[graph.entering.ends[arc]], number[heads[arc]]
        items[position], own[position] = graph.items[arc], graph.own[arc]
    target = number[graph.target] if size else 0
    return Graph(side(tails, ends, count), side(ends, tails, count), items, own, places, plain_int(0), target)


@subroutine
def potentials(graph: Graph, cost: Vector) -> tuple[Vector, int]:
    """Potentials π that lift negative costs in cost − π[tail] + π[head], and the number of nodes that were scanned.

    The head of each negative arc is raised, and so are the nodes just beyond it, so that no other arc turns negative.
    An arc on a negative cycle is lifted only as far as that cycle allows.
    """
    tree, reduced, scanned = new_tree(graph), cost.copy(), 0
    heights, level = np.zeros(len(graph.places)), np.zeros(len(graph.places))
    out, into = graph.leaving, graph.entering
    for arc in range(len(cost)):
        need = -reduced[arc]
        if need > 0 and scanned < 8 * len(cost):
            count = grow(tree, out, reduced, out.ends[arc], plain_int(-1), need, level)
            lift = min(need, tree.distance[into.ends[arc]])
            scanned += count
            for node in tree.settled[:count]:
                rise = max(lift - tree.distance[node], 0.0)
                heights[node] += rise
                tree.distance[node] = np.inf
                for place in range(out.first[node], out.first[node + 1]):
                    reduced[out.arcs[place]] -= rise
                for place in range(into.first[node], into.first[node + 1]):
                    reduced[into.arcs[place]] += rise
    return heights, scanned
