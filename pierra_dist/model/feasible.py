"""What the solver asks of a feasible set.

A set is {x : Ax = b} over *items* that lie in [0, 1]. Most are binary and carry an uncertain cost; slacks carry
none. A solution is the array of its binary items that equal 1. A subproblem, or *region*, is the set with some
items held at 0: screening and branching only ever drop items.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pierra_dist.model.objective import Objective
from pierra_dist.model.rows import LinearRows, MixedRows
from pierra_dist.support.arrays import EPS, Document, Indices, Mask, Sparse, Vector


@dataclass(frozen=True)
class Equations:
    """Linearly independent rows of Ax = b, over a region's items."""

    rows: Indices
    """The number of each row among the equations of the whole set."""
    matrix: Sparse
    right: Vector
    scales: Vector | float = 1.0
    """The power of two by which each row was multiplied."""


@dataclass(frozen=True)
class LinearBound:
    """A proof that cost'x ≥ value + reduced'x on the whole region, with rounding errors allowed for."""

    value: float
    reduced: Vector
    """Each item's reduced cost, which is at least 0."""
    multipliers: Document
    """What a checker needs to recompute both: the equations' `rows` and their multipliers' `values`."""


class Region(ABC):
    """The solutions that use only `items`. Vectors and positions here follow the order of `items`."""

    items: Indices
    """The numbers that its items have in the whole set, in ascending order."""

    @property
    @abstractmethod
    def equations(self) -> Equations | None:
        """The rows of Ax = b, or None if no short list of equations describes the set. It then gets no SDP."""

    @property
    def binary(self) -> Mask:
        return np.ones(len(self.items), dtype=bool)

    @abstractmethod
    def cheapest(self, cost: Vector) -> Indices | None:
        """The positions of a solution of low linear cost, or None if none was found. No bound rests on it."""

    def optimum(self, cost: Vector, stop: Callable[[], object] = bool, known: Indices | None = None) -> Indices | None:
        """Like `cheapest`, but it searches on for the least cost until `stop` says so, however long that takes.

        It is for the whole set: None means a stop before any solution, and InfeasibleError that there is none.
        `known` holds the positions of a solution, if the caller has one.
        """
        return self.cheapest(cost)

    def first_solution(self, cost: Vector, stop: Callable[[], object]) -> Indices | None:
        """Like `optimum`, but it may settle for the first solution that it meets."""
        return self.optimum(cost, stop)

    def relaxed(self, cost: Vector) -> Vector | None:
        """A cheapest point of the linear relaxation, if the set's is weaker than its solutions' hull.

        Frank-Wolfe then moves towards such points instead of solutions, which gives a better bound.
        """
        return None

    def linear_rows(self) -> LinearRows | None:
        """The region as rows over 0/1 variables, if such rows describe exactly its solutions."""
        return None

    def mixed_rows(self) -> MixedRows | None:
        """The region in the form that a MIP solver takes, if it has one."""
        return None if (rows := self.linear_rows()) is None else rows.as_mixed()

    def rounded(self, point: Vector) -> Indices | None:
        """The positions of a solution near a fractional point, or None if none was found."""
        return self.cheapest(-np.log(np.clip(point, 1e-6, 1)))

    @abstractmethod
    def bound(self, cost: Vector) -> LinearBound:
        """A proved bound on a linear cost of any sign."""

    def least_through(self, reduced: Vector) -> Vector:
        """For each item, a lower bound on reduced'x over the solutions where that item is not 0."""
        return np.where(self.binary, reduced, 0.0)

    @abstractmethod
    def conflicts(self) -> Sparse:
        """A symmetric CSR pattern, with an empty diagonal, of the pairs of items whose product is always 0."""

    @abstractmethod
    def keep(self, kept: Mask) -> "Region | None":
        """The region without the other items and those that this makes useless. None if it is shown to be empty."""

    @abstractmethod
    def only_solution(self) -> Indices | None:
        """The positions of the region's solution, if it is shown to hold just one."""

    @abstractmethod
    def branching_item(self, point: Vector) -> int | None:
        """The position of a binary item with conflicts, to split on at a fractional point. None if it cannot split."""

    def digraph(self) -> tuple[Indices, Indices, int, int] | None:
        """If the solutions are the simple paths in a graph: the items' tails and heads, the source and the target.

        The nodes are numbered as the whole set's equations are.
        """
        return None

    def has_decisive_split(self, point: Vector) -> bool:
        """Whether the split at this point settles many items at once, as the choice of a centre does."""
        return False

    def lifted(self, solution: Indices) -> Vector:
        """The vector x of a solution's positions, slacks included."""
        point = np.zeros(len(self.items))
        point[solution] = 1
        return point


class FeasibleSet(ABC):
    """A family of 0/1 solutions."""

    item_noun = "variables"
    maximize = False
    """Whether the uncertain numbers are gains. The solver then minimises their negatives."""
    checkable = True
    """Whether a checker can confirm its linear bounds. If not, a result has no certificate."""
    trusts = "oracle"
    """Whose word a bound rests on if the set is not checkable. A result gives it as its `proof`."""

    @property
    @abstractmethod
    def cost_count(self) -> int:
        """How many uncertain costs it takes."""

    @property
    @abstractmethod
    def cost_index(self) -> Indices:
        """For each item, which uncertain cost it bears, or -1 for none. Items may share one."""

    def item_means(self, mean: Vector) -> Vector:
        """Each item's mean cost."""
        index = self.cost_index
        return np.where(index >= 0, (-mean if self.maximize else mean)[index], 0.0)

    def improved(self, solution: Indices, objective: Objective) -> Indices:
        """A solution that costs no more, by local search over the whole set."""
        return solution

    def check_means(self, mean: Vector) -> None:  # noqa: B027
        """Raise InputError if the set cannot take these means."""

    @abstractmethod
    def region(self, items: Indices | None = None) -> Region:
        """The whole set without the items that no solution can use. It raises InfeasibleError if there is no solution.

        Given the `items` of an earlier region, it rebuilds that region instead.
        """

    def untrimmed_region(self) -> Region:
        """The set as the published relaxation takes it, with useless items left in where they do no harm."""
        return self.region()

    @abstractmethod
    def describe(self, solution: Indices) -> dict[str, Any]:
        """A solution in the user's terms: the result's keys, such as `route`."""

    @abstractmethod
    def parse(self, solution: Any, mean: Vector) -> Indices:
        """A user's solution as items, or an InputError that says why it is none."""

    @abstractmethod
    def document(self) -> Document:
        """The whole set as plain data, with its `kind`."""


def bound_from_multipliers(equations: Equations, cost: Vector, multipliers: Vector) -> LinearBound:
    """With r = c − A'π, every x in [0, 1] with Ax = b has c'x = b'π + r'x ≥ b'π + Σ min(r, 0) + max(r, 0)'x.

    Any π will do, so an inexact solver cannot spoil the bound. Each rounding error is taken off several times over,
    which leaves the checker room for its own.
    """
    columns = equations.matrix.T
    terms = np.bincount(equations.matrix.indices, minlength=len(cost)) + 2
    reduced = cost - columns @ multipliers - 4 * EPS * terms * (abs(cost) + abs(columns) @ abs(multipliers))
    parts = np.concatenate([equations.right * multipliers, np.minimum(reduced, 0)])
    value = parts.sum() - 4 * EPS * (np.count_nonzero(parts) + 2) * abs(parts).sum()
    proof = {"rows": equations.rows, "values": multipliers * equations.scales}
    return LinearBound(float(value), np.maximum(reduced, 0), proof)
