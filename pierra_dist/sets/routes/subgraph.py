"""The routes that use only some of a network's arcs."""

from functools import cached_property
from typing import Any, final

import numpy as np
import scipy.sparse as sp

from pierra_dist.model.region import Equations, HasGraph, LinearBound, bound_from_multipliers
from pierra_dist.sets.routes.digraph import Digraph
from pierra_dist.sets.routes.flow import cheapest_flow
from pierra_dist.support.arrays import EPS, Indices, Mask, Sparse, Vector

_NEGATIVE_SHARE = 0.02


@final
class Subgraph(HasGraph):
    """Simple paths from `source` to `target`. The arguments number nodes as the whole network does."""

    def __init__(self, items: Indices, tails: Indices, heads: Indices, source: int, target: int) -> None:
        self.items = items
        ends = np.concatenate([[source, target], tails, heads])
        present = np.bincount(ends) > 0
        self._nodes, local = np.flatnonzero(present), (np.cumsum(present) - 1)[ends]
        self._source, self._target = int(local[0]), int(local[1])
        self._tails, self._heads = local[2:].reshape(2, -1)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Pickle only the arcs, without the cached graphs and equations."""
        return type(self), (self.items, *self._digraph)

    @cached_property
    def equations(self) -> Equations:
        """Outflow − inflow at each node. The target's row follows from the others, and is left out."""
        count = len(self.items)
        entries = (np.concatenate([self._tails, self._heads]), np.tile(np.arange(count), 2))
        incidence = sp.csr_array((np.repeat([1.0, -1.0], count), entries), shape=(len(self._nodes), count))
        rows = np.flatnonzero(np.arange(len(self._nodes)) != self._target)
        return Equations(self._nodes[rows], incidence[rows], (rows == self._source).astype(float))

    def cheapest(self, cost: Vector) -> Indices:
        return self._forward.shortest_path(np.maximum(cost, 0), self._source, self._target)

    def relaxed(self, cost: Vector) -> Vector | None:
        """A min-cost flow, if the negative costs are large enough to make it much cheaper than a shortest path."""
        if -np.minimum(cost, 0).sum() <= _NEGATIVE_SHARE * np.maximum(cost, 0).sum():
            return None
        return cheapest_flow(self._residual, cost, self._source, self._target)[0]

    def bound(self, cost: Vector) -> LinearBound:
        if (cost >= 0).all():
            height = self._forward.distances(cost, self._source)
            height = np.minimum(height, height[self._target])
        else:
            _, height = cheapest_flow(self._residual, cost, self._source, self._target)
        return bound_from_multipliers(self.equations, cost, np.delete(height[self._target] - height, self._target))

    def least_through(self, reduced: Vector) -> Vector:
        before = self._forward.distances(reduced, self._source)
        after = self._backward.distances(reduced, self._target)
        through: Vector = before[self._tails] + reduced + after[self._heads]
        return through * (1 - 4 * EPS * (len(self._nodes) + 2))

    def conflicts(self) -> Sparse:
        """Two arcs conflict if they share a tail, share a head, or reverse each other."""
        count, shape = len(self.items), (len(self.items), len(self._nodes))
        leaves, enters = (
            sp.csr_array((np.ones(count), ends, np.arange(count + 1)), shape) for ends in (self._tails, self._heads)
        )
        follows = enters @ leaves.T
        pairs = leaves @ leaves.T + enters @ enters.T + follows * follows.T - 2 * sp.eye_array(count)
        return sp.csr_array(pairs > 0)

    def keep(self, kept: Mask) -> "Subgraph | None":
        if self._source == self._target:
            return self._select(np.zeros_like(kept))
        kept = kept & (self._tails != self._heads) & (self._heads != self._source) & (self._tails != self._target)
        while True:
            kept &= np.isfinite(self.least_through(np.where(kept, 0.0, np.inf)))
            if not kept.any():
                return None
            forced = self._forced_prefix(kept)
            reentering = kept & np.isin(self._heads, self._heads[forced])
            reentering[forced] = False
            if not reentering.any():
                return self._select(kept)
            kept &= ~reentering

    def only_solution(self) -> Indices | None:
        return self._prefix if self._fork == self._target else None

    def branching_item(self, point: Vector) -> int:
        """The arc with the most flow out of the first node that offers a choice.

        Every route passes that node, so dropping the arcs that conflict with this one forces a route to take it.
        """
        leaving = np.flatnonzero(self._tails == self._fork)
        return int(leaving[point[leaving].argmax()])

    def digraph(self) -> tuple[Indices, Indices, int, int]:
        return self._digraph

    @cached_property
    def _digraph(self) -> tuple[Indices, Indices, int, int]:
        nodes = self._nodes
        return nodes[self._tails], nodes[self._heads], int(nodes[self._source]), int(nodes[self._target])

    def _select(self, kept: Mask) -> "Subgraph":
        tails, heads = self._nodes[self._tails[kept]], self._nodes[self._heads[kept]]
        return Subgraph(self.items[kept], tails, heads, self._nodes[self._source], self._nodes[self._target])

    def _forced_prefix(self, kept: Mask) -> Indices:
        """The arcs from the source for as long as there is only one way on. Each kept arc must reach the target."""
        arcs = np.flatnonzero(kept)
        ways_on = np.bincount(self._tails[arcs], minlength=len(self._nodes))
        way_on = np.zeros(len(self._nodes), dtype=np.intp)
        way_on[self._tails[arcs]] = arcs
        prefix, node = [], self._source
        while ways_on[node] == 1:
            prefix.append(way_on[node])
            node = self._heads[way_on[node]]
        return np.array(prefix, dtype=np.intp)

    @cached_property
    def _prefix(self) -> Indices:
        return self._forced_prefix(np.ones(len(self.items), dtype=bool))

    @property
    def _fork(self) -> int:
        return int(self._heads[self._prefix[-1]]) if len(self._prefix) else self._source

    @cached_property
    def _forward(self) -> Digraph:
        return Digraph(self._tails, self._heads, len(self._nodes))

    @cached_property
    def _backward(self) -> Digraph:
        return Digraph(self._heads, self._tails, len(self._nodes))

    @cached_property
    def _residual(self) -> Digraph:
        ends = self._tails, self._heads
        return Digraph(np.concatenate(ends), np.concatenate(ends[::-1]), len(self._nodes))
