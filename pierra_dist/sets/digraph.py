"""Shortest paths on a directed multigraph whose weights change from call to call."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from pierra_dist.model.arrays import Indices, Vector


class Digraph:
    """Arcs between nodes numbered from 0. Weights are at least 0; an infinite one closes its arc."""

    def __init__(self, tails: Indices, heads: Indices, node_count: int) -> None:
        self.tails, self.heads, self.node_count = tails, heads, node_count
        self._order = np.argsort(tails, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(tails, minlength=node_count))])
        # Built from its three arrays, because SciPy's other constructors add up parallel arcs and drop zeros.
        arrays = (np.ones(len(tails)), heads[self._order].astype(np.int32), starts.astype(np.int32))
        self._matrix = sp.csr_array(arrays, shape=(node_count, node_count))

    def distances(self, weights: Vector, source: int) -> Vector:
        self._matrix.data = weights[self._order]
        return np.asarray(dijkstra(self._matrix, indices=source))

    def forest(self, weights: Vector, sources: Indices) -> tuple[Vector, Indices]:
        """Each node's distance from the nearest source, and the arc that reaches it that way (-1 for none)."""
        self._matrix.data = weights[self._order]
        distance, before, _ = dijkstra(self._matrix, indices=sources, min_only=True, return_predecessors=True)
        arcs = np.flatnonzero(before[self.heads] == self.tails)
        # Among parallel arcs the lightest is written last, and so wins.
        arcs = arcs[np.argsort(-weights[arcs], kind="stable")]
        reaching = np.full(self.node_count, -1)
        reaching[self.heads[arcs]] = arcs
        return distance, reaching

    def path_to(self, node: int, reaching: Indices) -> Indices:
        """The arcs of a forest from its root to `node`."""
        path = []
        while (arc := reaching[node]) >= 0:
            path.append(arc)
            node = self.tails[arc]
        return np.array(path[::-1], dtype=np.intp)
