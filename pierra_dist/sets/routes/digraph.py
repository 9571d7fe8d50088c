"""Shortest paths on a directed multigraph whose weights change from call to call."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from pierra_dist.support.arrays import Indices, Vector


class Digraph:
    """Arcs between nodes numbered from 0. Weights are at least 0; an infinite one closes its arc."""

    def __init__(self, tails: Indices, heads: Indices, node_count: int) -> None:
        self.tails, self.heads, self.node_count = tails, heads, node_count
        self._order = np.argsort(tails, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(tails, minlength=node_count))])
        # Built from its three arrays, because SciPy's other constructors add up parallel arcs and drop zeros.
        arrays = (np.ones(len(tails)), heads[self._order].astype(np.int32), starts.astype(np.int32))
        self._matrix = sp.csr_array(arrays, shape=(node_count, node_count))
        self._last: tuple[int, Vector, Vector, Indices] | None = None

    def distances(self, weights: Vector, source: int) -> Vector:
        return self._tree(weights, source)[0]

    def shortest_path(self, weights: Vector, source: int, target: int) -> Indices:
        before, nodes = self._tree(weights, source)[1], [target]
        while (node := before.item(nodes[-1])) >= 0:
            nodes.append(node)
        on_path = np.zeros(self.node_count, dtype=bool)
        on_path[nodes] = True
        arcs = np.flatnonzero(on_path[self.heads])
        return self._lightest(arcs[before[self.heads[arcs]] == self.tails[arcs]], weights)[nodes[-2::-1]]

    def forest(self, weights: Vector, sources: Indices) -> tuple[Vector, Indices]:
        """Each node's distance from the nearest source, and the arc that reaches it that way (-1 for none)."""
        self._matrix.data = weights[self._order]
        distance, before, _ = dijkstra(self._matrix, indices=sources, min_only=True, return_predecessors=True)
        return distance, self._lightest(np.flatnonzero(before[self.heads] == self.tails), weights)

    def path_to(self, node: int, reaching: Indices) -> Indices:
        """The arcs of a forest from its root to `node`."""
        path = []
        while (arc := reaching[node]) >= 0:
            path.append(arc)
            node = self.tails[arc]
        return np.array(path[::-1], dtype=np.intp)

    def _tree(self, weights: Vector, source: int) -> tuple[Vector, Indices]:
        """Distances and predecessors. The latest answer is kept, because a path and its bound are asked for in turn."""
        last = self._last
        if last is None or last[0] != source or not np.array_equal(last[1], weights):
            self._matrix.data = weights[self._order]
            distance, before = dijkstra(self._matrix, indices=source, return_predecessors=True)
            last = self._last = source, weights.copy(), distance, before
        return last[2], last[3]

    def _lightest(self, arcs: Indices, weights: Vector) -> Indices:
        """For each node, the lightest of these arcs into it, or -1. The lightest is assigned last, and so wins."""
        arcs = arcs[np.argsort(-weights[arcs], kind="stable")]
        reaching = np.full(self.node_count, -1)
        reaching[self.heads[arcs]] = arcs
        return reaching
