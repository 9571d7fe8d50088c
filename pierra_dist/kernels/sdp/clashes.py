"""Find the pairs of items that *clash*: no solution below a cutoff holds both, so their entry of Y is 0.

A tangent gives g(x) ≥ L + r'x with r ≥ 0. Two binary items e and f clash if L + rₑ + r_f exceeds the cutoff. A route
that takes the arc e and later the arc f pays for the way before, between and after them too. With d for the distance
under r, it costs at least

    L + d(source, tail e) + rₑ + d(head e, tail f) + r_f + d(head f, target).

Two arcs clash if, in each of their two orders, some tangent puts that sum above the cutoff.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from pierra_dist.model.region import HasEquations, HasGraph, Region
from pierra_dist.support.arrays import NEGLIGIBLE, Indices, Mask, Sparse, Vector, spans

_MARGIN = 1e-9
"""A sum must exceed the cutoff by this share, which covers the rounding here and in the checker."""
_ROWS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class _Test:
    """One tangent's test. Taking e and later f is too costly if steps[f] plus the way to f exceeds budgets[e]."""

    budgets: Vector
    steps: Vector
    graph: Sparse | None
    """The arcs weighted by `steps`, if the solutions are routes."""


@dataclass(frozen=True, eq=False)
class Clashes:
    """All that a member needs to find the clashes in its own tiles. Its size grows only linearly with the order."""

    tests: tuple[_Test, ...] = ()
    tails: Indices | None = None
    heads: Indices | None = None

    @classmethod
    def of(cls, region: Region, tangents: Sequence[tuple[float, Vector]], cutoff: float) -> Self:
        """Each tangent is given as its constant L and its reduced costs r."""
        assert isinstance(region, HasEquations)
        rooms = [cutoff - value + _MARGIN * (abs(cutoff) + abs(value)) + NEGLIGIBLE for value, _ in tangents]
        costs = [np.where(region.binary, reduced, 0) for _, reduced in tangents]
        if not isinstance(region, HasGraph):
            return cls(tuple(_Test(room - cost, cost, None) for room, cost in zip(rooms, costs, strict=True)))
        nodes, numbers = np.unique(np.hstack(region.digraph()), return_inverse=True)
        (tails, heads), (source, target), tests = numbers[:-2].reshape(2, -1), numbers[-2:], []
        for room, cost in zip(rooms, costs, strict=True):
            before = dijkstra(_weighted(tails, heads, cost, len(nodes)), indices=source)
            after = dijkstra(_weighted(heads, tails, cost, len(nodes)), indices=target)
            # An arc is weighted by the detour that it makes, so a search stops early where the budget is small.
            detours = np.maximum(cost + after[heads] - after[tails], 0)
            budgets = room - (before[tails] + cost + after[heads])
            tests.append(_Test(budgets, detours, _weighted(tails, heads, detours, len(nodes))))
        return cls(tuple(tests), tails, heads)

    def among(self, items: Indices, check: Callable[[], None] = lambda: None) -> Mask:
        """Whether each pair of these items clashes. `check` is called often, and may raise to end the work."""
        excluded = np.zeros((len(items), len(items)), dtype=bool)
        for rows in spans(len(items), _ROWS_AT_ONCE):
            for test in self.tests:
                check()
                excluded[rows] |= self._too_costly(test, items[rows], items)
        for rows in spans(len(items), _ROWS_AT_ONCE):
            excluded[rows, : rows.stop] &= excluded[: rows.stop, rows].T
            excluded[: rows.stop, rows] = excluded[rows, : rows.stop].T
        np.fill_diagonal(excluded, False)
        return excluded

    def _too_costly(self, test: _Test, first: Indices, second: Indices) -> Mask:
        """For each item of `first`, whether the tangent rules out that each item of `second` comes later."""
        budgets = test.budgets[first, None]
        if self.tails is None or self.heads is None:
            return test.steps[second] > budgets
        starts, start_of = np.unique(self.heads[first], return_inverse=True)
        between = dijkstra(test.graph, indices=starts, limit=max(budgets.max(), 0))
        return np.asarray((between.take(self.tails[second], axis=1) + test.steps[second])[start_of] > budgets)


def _weighted(tails: Indices, heads: Indices, weights: Vector, node_count: int) -> Sparse:
    """Build the graph from its three CSR arrays, as SciPy's other constructors add up parallel arcs and drop zeros."""
    order, starts = np.argsort(tails, kind="stable"), np.append(0, np.bincount(tails, minlength=node_count).cumsum())
    return sp.csr_array((weights[order], heads[order].astype(np.int32), starts.astype(np.int32)), (node_count,) * 2)
