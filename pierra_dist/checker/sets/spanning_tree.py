"""The spanning trees of a graph with m edges. Item i is edge i; item m + i is 1 when that edge is not in the tree."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import Indices, Mask, Vector, below
from pierra_dist.checker.sets.feasible import FeasibleSet


class SpanningTrees(FeasibleSet):
    """This set needs no multipliers, because the greedy algorithm only compares costs, and so is exact."""

    item_noun = "edge or complement"

    def __init__(self, stored: Fields) -> None:
        ends = stored.array("ends", (None, 2), "iu")
        nodes, numbers = np.unique(ends, return_inverse=True)
        self._ends, self._nodes = numbers.reshape(-1, 2).tolist(), len(nodes)
        self.cost_count, self.maximize = len(ends), stored.flag("maximize")
        self.cost_index = np.append(np.arange(len(ends)), np.full(len(ends), -1))
        self.binary = np.ones(2 * len(ends), dtype=bool)
        self.matrix, self.right = sp.hstack([sp.eye_array(len(ends))] * 2, format="csc"), np.ones(len(ends))
        self.summary = f"the spanning trees of {len(nodes)} nodes over {len(ends)} edges"

    def flaw(self, solution: Indices) -> str | None:
        whole = len(solution) == self.cost_count and self.trim(np.sort(solution)) is not None
        return None if whole else "its edges are no spanning tree"

    def describe(self, solution: Indices) -> dict[str, Any]:
        return {"chosen": sorted(solution[solution < self.cost_count].tolist())}

    def conflict(self, first: Indices, second: Indices) -> Mask:
        return np.asarray(abs(first - second) == self.cost_count)

    def trim(self, items: Indices) -> Indices | None:
        """Drop the edges that close a cycle with those that every tree here has."""
        tree, joined = self._greedy(items, np.zeros(len(items)))
        left = items[tree | (joined > -math.inf)]
        accounted_for = len(set((left % self.cost_count).tolist())) == self.cost_count
        return left if accounted_for and tree.sum() == self._nodes - 1 else None

    def only_solution(self, items: Indices) -> Indices | None:
        edges = items[items < self.cost_count]
        if len(edges) != self._nodes - 1:
            return None
        return np.append(edges, self.cost_count + np.setdiff1d(np.arange(self.cost_count), edges))

    def linear_bound(self, items: Indices, cost: Vector, multipliers: Fields) -> tuple[float, Vector]:
        """Bound by the greedy tree, which stays cheapest if each edge is lowered to the cost at which its ends join.

        What each edge was lowered by is its reduced cost.
        """
        if not abs(cost).sum() < math.inf:
            multipliers.reject("values", "the linear bound overflows")
        tree, joined = self._greedy(items, cost)
        is_edge = items < self.cost_count
        terms = np.append(cost[tree], np.minimum(cost[~is_edge], 0))
        extra = np.where(is_edge & np.isfinite(joined), cost - joined, 0)
        value = below(math.fsum(terms.tolist()), abs(terms).sum(), 1)
        return float(value), np.maximum(below(extra, extra, 1), 0)

    def _greedy(self, items: Indices, cost: Vector) -> tuple[Mask, Vector]:
        """Which items form a cheapest forest, and the cost at which it joins each edge's ends (inf for no edge).

        An edge without its complement is in every tree, and counts as -inf.
        """
        is_edge = items < self.cost_count
        cost = np.where(np.isin(items + self.cost_count, items), cost, -math.inf)
        tree, joined = np.zeros(len(items), dtype=bool), np.where(is_edge, -math.inf, math.inf)
        ends = {place: self._ends[items[place]] for place in np.flatnonzero(is_edge).tolist()}
        parent = list(range(self._nodes))
        leaving: list[set[int]] = [set() for _ in parent]
        for place, pair in ends.items():
            for node in pair:
                leaving[node] ^= {place}

        def root(node: int) -> int:
            while parent[node] != node:
                parent[node] = parent[parent[node]]
                node = parent[node]
            return node

        for place in sorted(ends, key=cost.item):
            small, large = sorted(map(root, ends[place]), key=lambda node: len(leaving[node]))
            if small != large:
                tree[place], parent[small] = True, large
                joined[list(leaving[small] & leaving[large])] = cost[place]
                leaving[large] ^= leaving[small]
        return tree, joined
