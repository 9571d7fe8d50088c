"""The cost over a feasible set's items: the robust g(x) = μ'x + z(x) with z(x) = Ω·sqrt(x'Σx), or a quadratic one."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
import scipy.sparse as sp

from pierra_dist.model.covariance import Covariance, DenseCovariance, FactorCovariance, SparseCovariance
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.proof import Step
from pierra_dist.model.quadratic import Quadratic
from pierra_dist.support.arrays import EPS, Indices, Matrix, Sparse, Vector

_LARGEST_WHOLE = 2.0**52
_LARGEST_BLOCK = 1000
"""For a solution with more items than this, the exact sum is quicker than forming a dense block of Σ."""


class _Items(Protocol):
    """What an objective needs of a FeasibleSet."""

    @property
    def recourse(self) -> Callable[[Indices], float] | None: ...

    @property
    def cost_index(self) -> Indices: ...

    @property
    def maximize(self) -> bool: ...

    def item_means(self, mean: Vector) -> Vector: ...


class _Problem(Protocol):
    """What an objective needs of a Problem. Feasible sets work with objectives, so this module cannot import them."""

    @property
    def feasible(self) -> _Items: ...

    @property
    def uncertainty(self) -> Ellipsoid | Quadratic: ...


@dataclass(frozen=True, eq=False)
class Objective:
    """The robust cost μ'x + sqrt(x'Sx), where S = Ω²Σ has a row and a column for each item."""

    mean: Vector
    omega: float
    covariance: Covariance
    cost_index: Indices
    """Each item's row of `covariance`, or -1 if it has no cost."""
    recourse: Callable[[Indices], float] | None = None
    """The feasible set's `recourse`. Such a set never drops an item, so `over` leaves its numbering as it is."""

    @staticmethod
    def of(problem: _Problem) -> "Objective":
        feasible, costs = problem.feasible, problem.uncertainty
        if isinstance(costs, Quadratic):
            return _quadratic_objective(feasible, costs)
        return Objective(
            feasible.item_means(costs.mean), costs.omega, costs.covariance, feasible.cost_index, feasible.recourse
        )

    @classmethod
    def certain(cls, cost: Vector) -> Self:
        """A linear cost without risk."""
        return cls(cost, 0.0, FactorCovariance(np.zeros((1, 0)), np.zeros(1)), np.full(len(cost), -1))

    def over(self, items: Indices) -> Self:
        """The objective of some items, numbered from 0. It shares Σ."""
        return replace(self, mean=self.mean[items], cost_index=self.cost_index[items])

    def compact(self) -> Self:
        """The same objective with only the part of Σ that it uses, to send elsewhere.

        That part must not look simpler than Σ, because the checker allows a proof only the steps that suit all of Σ.
        """
        used = np.union1d(np.maximum(self.cost_index, 0), self.covariance.telling_rows)
        index = np.where(self.cost_index >= 0, np.searchsorted(used, self.cost_index), -1)
        return replace(self, covariance=self.covariance.subset(used), cost_index=index)

    @property
    def is_independent(self) -> bool:
        return self.omega == 0 or self.covariance.is_diagonal

    @cached_property
    def deviations(self) -> Vector:
        """Each item's standard deviation times Ω, which is the square root of S's diagonal."""
        return np.asarray(self._weights * np.sqrt(self.covariance.variances[self.cost_index]))

    def total_mean(self, solution: Indices) -> float:
        return math.fsum(self.mean[solution].tolist()) + self._recourse(solution)

    def std(self, solution: Indices) -> float:
        costs = self.cost_index[solution]
        return math.sqrt(self.covariance.variance(costs[costs >= 0]))

    def cost(self, solution: Indices) -> float:
        return self.total_mean(solution) + self.omega * self.std(solution)

    def figures(self, solution: Indices) -> dict[str, float]:
        """A solution's mean, standard deviation and cost, under the keys that a result uses."""
        mean, std = self.total_mean(solution), self.std(solution)
        return {"mean": mean, "std": std, "omega": self.omega, "cost": mean + self.omega * std}

    def rough_cost(self, solution: Indices) -> float:
        """A quicker `cost` without exact summation, which is good enough to rank candidates."""
        if len(solution) > _LARGEST_BLOCK:
            return self.cost(solution)
        costs = self.cost_index[solution]
        costs = costs[costs >= 0]
        variance = float(self.covariance.block(costs, costs).sum())
        return float(self.mean[solution].sum()) + self._recourse(solution) + self.omega * math.sqrt(max(variance, 0))

    def cost_error(self, solution: Indices) -> float:
        """An upper bound on the rounding error of `cost`."""
        terms, std = len(solution) + self.covariance.inner_terms + 4, self.std(solution)
        underflow = 1e-140 if std else 0.0
        return 4 * EPS * terms * (abs(self.total_mean(solution)) + self.omega * std) + underflow

    def times(self, items: Indices, weights: Vector) -> Vector:
        """S[:, items] @ weights."""
        product = self.covariance.times(np.maximum(self.cost_index[items], 0), weights * self._weights[items])
        return np.asarray(product[self.cost_index] * self._weights)

    def rows(self, items: Indices) -> Matrix:
        """S[items, :] as a new dense array."""
        index = np.maximum(self.cost_index, 0)
        block = self.covariance.block(index[items], index)
        block *= self.omega**2
        block[self.cost_index[items] < 0] = 0
        block[:, self.cost_index < 0] = 0
        return block

    def _recourse(self, solution: Indices) -> float:
        return 0.0 if self.recourse is None else self.recourse(solution)

    @cached_property
    def _weights(self) -> Vector:
        return np.where(self.cost_index >= 0, self.omega, 0.0)


@dataclass(frozen=True, eq=False)
class QuadraticObjective(Objective):
    """The cost μ'x + x'Sx. Here `covariance` holds S, which is symmetric but need not be definite, and Ω is 1."""

    _: KW_ONLY
    largest: float
    """The size of S's largest entry."""
    unit: int
    """A whole number that divides the cost of every solution, or 0 if none is known."""

    @property
    def is_independent(self) -> bool:
        return False

    @cached_property
    def deviations(self) -> Vector:
        """A σ with |Sᵢⱼ| ≤ σᵢσⱼ, as the standard deviations are for a covariance."""
        return self._weights * math.sqrt(self.largest)

    @property
    def diagonal(self) -> Vector:
        return np.asarray(self._weights * self.covariance.variances[self.cost_index])

    def cost(self, solution: Indices) -> float:
        return math.fsum(self.mean[solution].tolist() + self._products(solution).tolist()) + self._recourse(solution)

    def figures(self, solution: Indices) -> dict[str, float]:
        mean, quadratic = self.total_mean(solution), math.fsum(self._products(solution).tolist())
        return {"mean": mean, "quadratic": quadratic, "std": 0.0, "omega": 0.0, "cost": self.cost(solution)}

    def rough_cost(self, solution: Indices) -> float:
        return float(self.mean[solution].sum() + self._products(solution).sum()) + self._recourse(solution)

    def cost_error(self, solution: Indices) -> float:
        return 8 * EPS * abs(self.cost(solution))

    def rounded_up(self, bounds: Vector) -> Vector:
        """Lower bounds, raised to the next value that a cost can take."""
        if not self.unit:
            return bounds
        return np.where(abs(bounds) < _LARGEST_WHOLE, np.ceil(bounds / self.unit) * self.unit + 0.0, bounds)

    def rounded_step(self, step: Step) -> Step:
        return replace(step, value=float(self.rounded_up(np.array(step.value))))

    def _products(self, solution: Indices) -> Vector:
        costs = self.cost_index[solution]
        block = self.covariance.block(costs[costs >= 0], costs[costs >= 0])
        return np.asarray(block[block != 0])


def _quadratic_objective(feasible: _Items, costs: Quadratic) -> QuadraticObjective:
    mean, is_sparse = feasible.item_means(costs.linear), sp.issparse(costs.matrix)
    matrix: Sparse = -costs.matrix if feasible.maximize else costs.matrix
    entries, diagonal = matrix.data if is_sparse else matrix.ravel(), matrix.diagonal()
    terms = np.concatenate([mean, diagonal, 2 * entries])  # An entry off the diagonal is always paid twice.
    is_whole = (terms == np.rint(terms)).all() and abs(terms).max() < _LARGEST_WHOLE
    unit = int(np.gcd.reduce(terms.astype(np.int64))) if is_whole and feasible.recourse is None else 0
    stored = SparseCovariance(matrix, 0.0) if is_sparse else DenseCovariance(matrix, diagonal, 0.0)
    return QuadraticObjective(
        mean, 1.0, stored, feasible.cost_index, feasible.recourse, largest=float(abs(entries).max(initial=0)), unit=unit
    )
