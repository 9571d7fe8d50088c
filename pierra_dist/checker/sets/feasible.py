"""What the checker asks of a feasible set, and the one linear bound that all steps rest on.

A set's solutions are points x of [0, 1]ⁿ with Ax = b exactly. The entries of x are its *items*. Methods that take
`items` speak of the solutions that are 0 on all other items.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import Indices, Mask, Sparse, Vector, below

_FAR_FROM_OVERFLOW = 1e290


class FeasibleSet(ABC):
    """A subclass is built from the certificate's `problem.feasible`, and sets these attributes."""

    summary: str
    """The set in a few words, such as "the routes from ..."."""
    item_noun = "variable"
    maximize = False
    """Whether the stored means are gains. The proof is then about their negatives."""
    cost_count: int
    cost_index: Indices
    """For each item, which uncertain cost it bears, or -1 for none. Only a binary item bears one."""
    binary: Mask
    matrix: Sparse
    """A, in compressed columns. Its rows may depend on each other."""
    right: Vector

    @abstractmethod
    def flaw(self, solution: Indices) -> str | None:
        """The reason why these distinct items, set to 1, are not a solution, or None if they are one."""

    @abstractmethod
    def describe(self, solution: Indices) -> dict[str, Any]:
        """A solution in the user's terms, as the result gives it."""

    @abstractmethod
    def conflict(self, first: Indices, second: Indices) -> Mask:
        """For each pair of different items, whether their product is 0 in every solution."""

    @abstractmethod
    def trim(self, items: Indices) -> Indices | None:
        """Remove some items that no solution uses. The answer is None if `items` are shown to hold no solution."""

    @abstractmethod
    def only_solution(self, items: Indices) -> Indices | None:
        """The items that are 1, if the trimmed `items` are shown to hold just one solution."""

    def item_means(self, mean: Vector) -> Vector:
        """Each item's mean, exactly, from the costs' means."""
        return np.append(-mean if self.maximize else mean, 0.0)[self.cost_index]

    def least_through(self, items: Indices, reduced: Vector) -> Vector:
        """For each item, a lower bound on reduced'x where that item is not 0, given reduced ≥ 0."""
        return np.where(self.binary[items], reduced, 0.0)

    def linear_bound(self, items: Indices, cost: Vector, multipliers: Fields) -> tuple[float, Vector]:
        """A value and reduced costs ≥ 0 with cost'x ≥ value + reduced'x.

        For any π and r = cost − A'π, cost'x = b'π + r'x ≥ b'π + Σ min(r, 0) + max(r, 0)'x.
        """
        rows = multipliers.distinct("rows", len(self.right))
        prices = np.zeros(len(self.right))
        prices[rows] = multipliers.reals("values", (len(rows),))
        columns = self.matrix[:, items].T
        sizes = abs(cost) + abs(columns) @ abs(prices)
        if not sizes.sum() + abs(self.right) @ abs(prices) <= _FAR_FROM_OVERFLOW:
            multipliers.reject("values", "the linear bound overflows")
        reduced = below(cost - columns @ prices, sizes, np.diff(columns.indptr) + 1)
        terms = np.concatenate([self.right * prices, np.minimum(reduced, 0)])
        value = below(math.fsum(terms[terms != 0].tolist()), abs(terms).sum(), 2)
        return float(value), np.maximum(reduced, 0)
