"""The pairs of items that no solution below the target holds together, as a dual step's tangents show them.

A tangent gives g(x) ≥ L + r'x with r ≥ 0. A solution with the items e and f therefore costs at least L + rₑ + r_f,
where an item that is not binary counts as 0. A route also pays the distances under r before, between and after the two
arcs. It takes them in one order or the other, so the pair clashes if each order is ruled out by some tangent.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import Indices, Mask, Matrix, Vector, above, gamma
from pierra_dist.checker.sets.routes import Routes, distances
from pierra_dist.checker.steps.scope import Scope
from pierra_dist.checker.steps.tangent import tangent_cost

_STRIP = 256


def ruled_out_orders(step: Fields, scope: Scope) -> Mask:
    """Entry (e, f) is true if no solution below the target has the item at position e and later the one at f."""
    feasible, items = scope.feasible, scope.items
    ruled_out = np.zeros((len(items), len(items)), dtype=bool)
    for tangent in step.parts("clashes") if "clashes" in step.values else ():
        cost = tangent_cost(tangent, scope, tangent.number("scale", 0, 1))
        value, reduced = feasible.linear_bound(items, cost, tangent.part("multipliers"))
        # Rounded addition is monotone, so a computed sum is at most the rounded sum along the solution itself.
        room = above(scope.target - value, abs(scope.target) + abs(value), 1)
        room = max(room, 0) * (1 + gamma(len(items) + 6))
        if isinstance(feasible, Routes):
            strips = _least_in_order(feasible, items, reduced)
        else:
            strips = _least_together(np.where(feasible.binary[items], reduced, 0))
        for rows, least in strips:
            ruled_out[rows] |= least >= room
    return ruled_out


def _least_together(reduced: Vector) -> Iterator[tuple[slice, Matrix]]:
    for rows in _strips(len(reduced)):
        yield rows, reduced[rows, None] + reduced


def _least_in_order(routes: Routes, items: Indices, reduced: Vector) -> Iterator[tuple[slice, Matrix]]:
    """For some arcs at a time, the least reduced cost of a walk that takes one of them and later each other arc."""
    ends = np.concatenate([routes.tails[items], routes.heads[items], [routes.source, routes.target]])
    nodes, numbers = np.unique(ends, return_inverse=True)
    (tails, heads), count = numbers[:-2].reshape(2, -1), len(nodes)
    up_to = distances(tails, heads, reduced, count, numbers[-2:-1])[tails] + reduced
    onward = reduced + distances(heads, tails, reduced, count, numbers[-1:])[heads]
    order, first = np.argsort(tails, kind="stable"), np.append(0, np.cumsum(np.bincount(tails, minlength=count)))
    # Given as compressed rows, parallel arcs stay apart and arcs of weight 0 stay in.
    graph = sp.csr_array((reduced[order], heads[order].astype(np.int32), first.astype(np.int32)), shape=(count, count))
    for rows in _strips(len(items)):
        starts, start_of = np.unique(heads[rows], return_inverse=True)
        yield rows, up_to[rows, None] + (dijkstra(graph, indices=starts)[:, tails] + onward)[start_of]


def _strips(count: int) -> Iterator[slice]:
    return (slice(start, start + _STRIP) for start in range(0, count, _STRIP))
