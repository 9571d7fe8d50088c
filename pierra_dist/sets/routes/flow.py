"""A min-cost flow with unit capacities and its potentials, for costs that may be negative on whole cycles.

A general LP solver gives the same potentials, but the search asks for thousands and needs them in about the time
of a shortest path. Any potentials give a valid bound, so nothing rests on this module being right.
"""

import numpy as np

from pierra_dist.sets.routes.digraph import Digraph
from pierra_dist.support.arrays import Vector


def cheapest_flow(residual: Digraph, cost: Vector, source: int, target: int) -> tuple[Vector, Vector]:
    """Return a unit flow and potentials h. The cost + h[tail] − h[head] is ≥ 0 on empty arcs and ≤ 0 on full ones.

    `residual` holds the arcs and then their reverses. Negative arcs start full; each round of successive shortest
    paths then sends as much surplus as one forest can carry to the nodes that lack it.
    """
    arc_count = len(cost)
    tails, heads = residual.tails[:arc_count], residual.heads[:arc_count]
    is_open = np.concatenate([cost >= 0, cost < 0])
    signed = np.concatenate([cost, -cost])
    surplus = np.bincount(heads[cost < 0], minlength=residual.node_count)
    surplus -= np.bincount(tails[cost < 0], minlength=residual.node_count)
    surplus[source] += 1
    surplus[target] -= 1
    height = np.zeros(residual.node_count)
    while len(lacking := np.flatnonzero(surplus < 0)):
        reduced = np.maximum(signed + height[residual.tails] - height[residual.heads], 0)
        distance, reaching = residual.forest(np.where(is_open, reduced, np.inf), np.flatnonzero(surplus > 0))
        lacking = lacking[np.isfinite(distance[lacking])]
        if not len(lacking):
            break
        height += np.minimum(distance, distance[lacking].max())
        for node in lacking[np.argsort(distance[lacking], kind="stable")]:
            path = residual.path_to(node, reaching)
            root = residual.tails[path[0]]
            if surplus[root] > 0 and is_open[path].all():
                is_open[path] = False
                is_open[(path + arc_count) % (2 * arc_count)] = True
                surplus[root] -= 1
                surplus[node] += 1
    return 1.0 - is_open[:arc_count], height
