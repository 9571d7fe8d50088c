"""The spanning trees of a graph. Item i is edge i, and item m + i is its complement: 1 when the edge is left out."""

import math
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any, Self, final

import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InfeasibleError, InputError
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.model.region import Divisible, LinearBound
from pierra_dist.sets.arguments import numbers_in
from pierra_dist.support.arrays import EPS, Document, Indices, Mask, Sparse, Vector


class SpanningTree(FeasibleSet):
    """The trees that join all nodes of `edges`, which are pairs of nodes such as a NetworkX graph's `edges()`.

    Each edge has an uncertain cost, in that order. A result's `chosen` gives the numbers of the tree's edges.
    """

    item_noun = "edges"

    def __init__(self, edges: Iterable[tuple[Hashable, Hashable]], *, maximize: bool = False) -> None:
        numbers: dict[Hashable, int] = {}
        try:
            ends = [[numbers.setdefault(node, len(numbers)) for node in (one, other)] for one, other in edges]
        except (TypeError, ValueError):
            raise InputError("the edges must be pairs of nodes") from None
        if len(numbers) < 2:
            raise InputError("a spanning tree needs edges between at least 2 nodes")
        self._ends, self.maximize = np.array(ends, dtype=np.intp), bool(maximize)

    @property
    def cost_count(self) -> int:
        return len(self._ends)

    @property
    def cost_index(self) -> Indices:
        return np.concatenate([np.arange(self.cost_count), np.full(self.cost_count, -1)])

    def region(self, items: Indices | None = None) -> "_Trees":
        if items is not None:
            return _Trees(self._ends, items)
        everything = np.ones(2 * self.cost_count, dtype=bool)
        if (region := self.region(np.flatnonzero(everything)).keep(everything)) is None:
            raise InfeasibleError("there is no spanning tree: the graph is not connected")
        return region

    def describe(self, solution: Indices) -> dict[str, Any]:
        return {"chosen": np.sort(solution[solution < self.cost_count]).tolist()}

    def parse(self, solution: Any, mean: Vector) -> Indices:
        """Read a tree from the numbers of its edges."""
        chosen = np.isin(np.arange(self.cost_count), numbers_in(solution, "chosen", self.cost_count))
        kept = np.concatenate([chosen, ~chosen])
        if self.region(np.arange(len(kept))).keep(kept) is None:
            raise InputError("the start solution is no spanning tree: its edges must join all nodes, without a cycle")
        return np.flatnonzero(kept)

    def document(self) -> Document:
        return {"kind": "spanning_tree", "ends": self._ends, "maximize": self.maximize}

    @classmethod
    def from_document(cls, document: Document) -> Self:
        return cls(document["ends"][:].tolist(), maximize=document["maximize"])

    def __repr__(self) -> str:
        return f"SpanningTree({self._ends.max() + 1} nodes, {self.cost_count} edges)"


@final
class _Trees(Divisible):
    """The spanning trees that use only the edges in `items`.

    An edge is required if its complement is not in `items`.
    """

    def __init__(self, ends: Indices, items: Indices) -> None:
        self.items, self._ends = items, ends
        self._edges = items[items < len(ends)]
        self._required = ~np.isin(self._edges + len(ends), items)

    def cheapest(self, cost: Vector) -> Indices:
        return self._solution(self._kruskal(cost)[0])

    def bound(self, cost: Vector) -> LinearBound:
        """The cheapest tree's cost. An edge's reduced cost is its excess over the dearest tree edge on its cycle."""
        count = len(self._edges)
        tree, dearest = self._kruskal(cost)
        terms = np.concatenate([cost[tree], np.minimum(cost[count:], 0)])
        reduced = np.zeros(len(cost))
        reduced[:count] = np.where(np.isfinite(dearest), cost[:count] - dearest, 0) * (1 - 8 * EPS)
        return LinearBound(math.fsum(terms.tolist()) - 8 * EPS * float(abs(terms).sum()), reduced, {})

    def conflicts(self) -> Sparse:
        edges = np.flatnonzero(~self._required)
        others = np.searchsorted(self.items, self._edges[edges] + len(self._ends))
        pairs = sp.csr_array((np.ones(len(edges), dtype=bool), (edges, others)), shape=(len(self.items),) * 2)
        return pairs + pairs.T

    def keep(self, kept: Mask) -> "_Trees | None":
        rest = _Trees(self._ends, self.items[kept])
        tree, dearest = rest._kruskal(np.zeros(len(rest.items)))
        if len(tree) < self._ends.max():
            return None
        # An edge is useless if required edges already join its ends.
        items = np.delete(rest.items, np.setdiff1d(np.flatnonzero(dearest == -np.inf), tree))
        return _Trees(self._ends, items) if len(np.unique(items % len(self._ends))) == len(self._ends) else None

    def only_solution(self) -> Indices | None:
        return self._solution(np.arange(len(self._edges))) if len(self._edges) == self._ends.max() else None

    def branching_item(self, point: Vector) -> int:
        free = np.flatnonzero(~self._required)
        return int(free[np.minimum(point[free], 1 - point[free]).argmax()])

    def _solution(self, tree: Indices) -> Indices:
        left_out = (self.items >= len(self._ends)) & ~np.isin(self.items, self._edges[tree] + len(self._ends))
        return np.concatenate([np.sort(tree), np.flatnonzero(left_out)])

    def _kruskal(self, cost: Vector) -> tuple[Indices, Vector]:
        """A cheapest forest, and for each edge the greatest cost on its path there. Required edges cost -inf."""
        weights = np.where(self._required, -np.inf, cost[: len(self._edges)])
        # Each part lists its nodes, and notes between two neighbours the weight at which they were joined.
        parts: list[tuple[list[int], list[float]]] = [([node], [-np.inf]) for node in range(self._ends.max() + 1)]
        tree = []
        for edge in np.argsort(weights, kind="stable").tolist():
            small, large = (parts[node] for node in self._pairs[edge])
            if small is not large:
                small, large = (small, large) if len(small[0]) <= len(large[0]) else (large, small)
                large[1][-1] = weights[edge]
                large[0].extend(small[0])
                large[1].extend(small[1])
                for node in small[0]:
                    parts[node] = large
                tree.append(edge)
        if len(parts[0][0]) < len(parts):
            return np.array(tree, dtype=np.intp), weights
        places = np.sort(np.argsort(parts[0][0])[self._ends[self._edges]], axis=1)
        dearest = np.maximum.reduceat(parts[0][1], places.ravel())[::2]
        return np.array(tree, dtype=np.intp), np.where(places[:, 0] < places[:, 1], dearest, -np.inf)

    @cached_property
    def _pairs(self) -> list[list[int]]:
        return list(self._ends[self._edges].tolist())
