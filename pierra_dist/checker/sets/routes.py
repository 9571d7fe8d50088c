"""The simple paths between two nodes. An item is an arc; in an undirected network, arc i reversed is item m + i."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import Indices, Mask, Sparse, Vector, gamma
from pierra_dist.checker.sets.feasible import FeasibleSet


class Routes(FeasibleSet):
    item_noun = "arc"

    def __init__(self, stored: Fields) -> None:
        self._labels = stored.typed("labels", list, "a list")
        if not all(isinstance(label, str) for label in self._labels) or len(set(self._labels)) < len(self._labels):
            stored.reject("labels", "they must be different strings")
        nodes = len(self._labels)
        tails = stored.indices("tails", nodes)
        heads = stored.indices("heads", nodes, len(tails))
        self.cost_count = len(tails)
        if stored.flag("undirected"):
            tails, heads = np.concatenate([tails, heads]), np.concatenate([heads, tails])
        self.tails, self.heads = tails, heads
        self.source, self.target = source, target = stored.index("source", nodes), stored.index("target", nodes)
        passable = np.ones(nodes, dtype=bool)
        passable[stored.indices("no_through", nodes)], passable[source] = False, True
        self.usable = passable[tails] & (tails != heads) & (heads != source) & (tails != target)

        arcs = np.arange(len(tails))
        self.cost_index = arcs % max(self.cost_count, 1)
        closed = stored.indices("closed", self.cost_count) if "closed" in stored.values else arcs[:0]
        if len(closed):
            self.usable &= ~np.isin(self.cost_index, closed)
        if "dropped" in stored.values:
            self.usable[stored.indices("dropped", len(arcs))] = False
        self.binary = np.ones(len(arcs), dtype=bool)
        self.right = np.zeros(nodes)
        self.right[source] += 1
        self.right[target] -= 1
        self.summary = (
            f"the routes from {self._labels[source]!r} to {self._labels[target]!r} over {self.cost_count} arcs"
        )
        if len(closed):
            self.summary += f", {len(np.unique(closed))} of them closed"
        if "dropped" in stored.values:
            self.summary += ", less those that use a dropped item"

    @cached_property
    def matrix(self) -> Sparse:
        """Outflow − inflow at each node."""
        count = len(self.tails)
        entries = (np.concatenate([self.tails, self.heads]), np.tile(np.arange(count), 2))
        return sp.csc_array((np.repeat([1.0, -1.0], count), entries), shape=(len(self.right), count))

    def flaw(self, solution: Indices) -> str | None:
        nodes = self._nodes_of(solution)
        if nodes[-1] != self.target or not np.array_equal(nodes[:-1], self.tails[solution]):
            return "the route's arcs do not lead from the source to the target"
        if len(np.unique(nodes)) < len(nodes):
            return "the route visits a node twice"
        if not self.usable[solution].all():
            return "the route takes a closed arc, or passes a node that may only start or end one"
        return None

    def describe(self, solution: Indices) -> dict[str, Any]:
        route = [self._labels[node] for node in self._nodes_of(solution)]
        return {"route": route, "arcs": self.cost_index[solution].tolist()}

    def conflict(self, first: Indices, second: Indices) -> Mask:
        tails, heads = self.tails, self.heads
        reverse = (tails[first] == heads[second]) & (heads[first] == tails[second])
        return np.asarray((tails[first] == tails[second]) | (heads[first] == heads[second]) | reverse)

    def trim(self, items: Indices) -> Indices | None:
        """Drop the arcs on no walk from source to target, and those back to a node that all routes begin with."""
        if self.source == self.target:
            return items[:0]
        items = items[self.usable[items]]
        while True:
            items = items[np.isfinite(self.least_through(items, np.zeros(len(items))))]
            if not len(items):
                return None
            prefix = self._forced_prefix(items)
            returning = np.isin(self.heads[items], self.heads[prefix]) & ~np.isin(items, prefix)
            if not returning.any():
                return np.asarray(items)
            items = items[~returning]

    def only_solution(self, items: Indices) -> Indices | None:
        prefix = self._forced_prefix(items)
        return prefix if self._nodes_of(prefix)[-1] == self.target else None

    def least_through(self, items: Indices, reduced: Vector) -> Vector:
        """Rounded addition is monotone, so Dijkstra's distance is at most the rounded sum along any path."""
        tails, heads = self.tails[items], self.heads[items]
        before = distances(tails, heads, reduced, len(self._labels), [self.source])
        after = distances(heads, tails, reduced, len(self._labels), [self.target])
        longest = min(len(items), len(self._labels))
        return np.asarray((before[tails] + reduced + after[heads]) * (1 - gamma(longest + 2)))

    def _forced_prefix(self, items: Indices) -> Indices:
        """The arcs from the source while there is one way on. This ends, because each arc leads to the target."""
        tails = self.tails[items]
        alone = np.bincount(tails)[tails] == 1
        way_on = dict(zip(tails[alone].tolist(), items[alone].tolist(), strict=True))
        prefix, node = [], self.source
        while node in way_on:
            prefix.append(way_on[node])
            node = int(self.heads[prefix[-1]])
        return np.array(prefix, dtype=np.intp)

    def _nodes_of(self, arcs: Indices) -> Indices:
        return np.concatenate([[self.source], self.heads[arcs]])


def distances(tails: Indices, heads: Indices, weights: Vector, node_count: int, starts: Indices | list[int]) -> Vector:
    """Each node's distance from the nearest of `starts`, for weights ≥ 0."""
    order, first = np.argsort(tails, kind="stable"), np.zeros(node_count + 1, np.int32)
    np.cumsum(np.bincount(tails, minlength=node_count), out=first[1:])
    # Given as compressed rows, parallel arcs stay apart and arcs of weight 0 stay in.
    graph = sp.csr_array((weights[order], heads[order].astype(np.int32), first), shape=(node_count, node_count))
    return np.asarray(dijkstra(graph, indices=starts, min_only=True))
