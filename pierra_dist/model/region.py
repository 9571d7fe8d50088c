"""A region is a part of a feasible set: its solutions in which some items are held at 0.

Screening and branching only ever drop items. Every region can solve and bound a linear cost. What else it offers, it
declares by the classes that it derives from, and a method asks for one of them with `isinstance`:

| Class          | What it offers                                      | Who needs it                 |
|----------------|-----------------------------------------------------|------------------------------|
| `Divisible`    | Smaller regions, and an item to split on            | Screening and branching      |
| `HasEquations` | The rows of Ax = b                                  | The SDP                      |
| `HasGraph`     | A graph whose simple paths are the solutions        | The methods for routes       |
| `HasRows`      | Inequalities over 0/1 variables                     | The methods for 0/1 programs |
| `HasMipModel`  | A model for a MIP solver                            | Outer approximation          |
| `HardToSolve`  | A search for the optimum, which `cheapest` may miss | The nominal solution         |
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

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

    @abstractmethod
    def cheapest(self, cost: Vector) -> Indices | None:
        """The positions of a solution of low linear cost, or None if none was found. No bound rests on it."""

    @abstractmethod
    def bound(self, cost: Vector) -> LinearBound:
        """A proved bound on a linear cost of any sign."""

    def least_through(self, reduced: Vector) -> Vector:
        """For each item, a lower bound on reduced'x over the solutions where that item is not 0."""
        return reduced.copy()

    def relaxed(self, cost: Vector) -> Vector | None:
        """A cheapest point of the linear relaxation, if that is larger than the convex hull of the solutions.

        Frank-Wolfe then moves towards such points instead of solutions, which gives a better bound.
        """
        return None

    def rounded(self, point: Vector) -> Indices | None:
        """The positions of a solution near a fractional point, or None if none was found."""
        return self.cheapest(-np.log(np.clip(point, 1e-6, 1)))

    def lifted(self, solution: Indices) -> Vector:
        """The vector x of a solution's positions, slacks included."""
        point = np.zeros(len(self.items))
        point[solution] = 1
        return point


class Divisible(Region):
    """A region from which items can be dropped."""

    @abstractmethod
    def keep(self, kept: Mask) -> Self | None:
        """Return the region with only the `kept` items, less any that become useless, or None if it is shown to be
        empty.
        """

    @abstractmethod
    def only_solution(self) -> Indices | None:
        """The positions of the region's solution, if it is shown to hold just one."""

    @abstractmethod
    def conflicts(self) -> Sparse:
        """A symmetric CSR pattern, with an empty diagonal, of the pairs of items whose product is always 0."""

    @abstractmethod
    def branching_item(self, point: Vector) -> int | None:
        """The position of a binary item with conflicts, to split on at a fractional point. None if it cannot split."""

    def has_decisive_split(self, point: Vector) -> bool:
        """Whether the split at this point settles many items at once, as choosing a centre does in k-median."""
        return False


class HasEquations(Divisible):
    """A region whose solutions all meet a short list of equations."""

    @property
    @abstractmethod
    def equations(self) -> Equations: ...

    @property
    def binary(self) -> Mask:
        """Which items are 0 or 1 in every solution. The others are slacks, which lie anywhere in between."""
        return np.ones(len(self.items), dtype=bool)


class HasGraph(HasEquations):
    """A region whose solutions are the simple paths between two nodes, and whose items are the arcs."""

    @abstractmethod
    def digraph(self) -> tuple[Indices, Indices, int, int]:
        """The items' tails and heads, the source and the target, numbered as the whole set's equations are."""


class HasMipModel(Region):
    @abstractmethod
    def mixed_rows(self) -> MixedRows:
        """The region in the form that a MIP solver takes."""


class HasRows(HasEquations, HasMipModel):
    @abstractmethod
    def linear_rows(self) -> LinearRows:
        """Rows over 0/1 variables that describe exactly the region's solutions."""

    def mixed_rows(self) -> MixedRows:
        return self.linear_rows().as_mixed()


class HardToSolve(Region):
    """A region in which even a linear cost takes a search, so that `cheapest` is only a heuristic."""

    @abstractmethod
    def optimum(self, cost: Vector, stop: Callable[[], object] = bool, known: Indices | None = None) -> Indices | None:
        """Search for the solution of least cost until `stop` says so, and return the best one met.

        Call it only on the whole set, because it raises InfeasibleError if the region is empty. It returns None if it
        is stopped before it finds a solution. `known` holds the positions of a solution, if the caller has one.
        """

    def first_solution(self, cost: Vector, stop: Callable[[], object]) -> Indices | None:
        """Like `optimum`, but it may settle for the first solution that it meets."""
        return self.optimum(cost, stop)


def linear_optimum(
    region: Region, cost: Vector, stop: Callable[[], object] = bool, known: Indices | None = None
) -> Indices | None:
    """A solution of least linear cost in any region. `HardToSolve.optimum` explains the arguments."""
    return region.optimum(cost, stop, known) if isinstance(region, HardToSolve) else region.cheapest(cost)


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
