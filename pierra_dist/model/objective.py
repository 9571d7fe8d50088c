"""The robust cost g(x) = μ'x + z(x), z(x) = Ω·sqrt(x'Σx), over a feasible set's items."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from pierra_dist.model.covariance import Covariance, FactorCovariance
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.support.arrays import EPS, Indices, Matrix, Vector

_LARGEST_BLOCK = 1000
"""For a solution with more items than this, the exact sum is quicker than forming a dense block of Σ."""


class _Items(Protocol):
    @property
    def recourse(self) -> Callable[[Indices], float] | None: ...

    @property
    def cost_index(self) -> Indices: ...

    def item_means(self, mean: Vector) -> Vector: ...


class _Problem(Protocol):
    """What an objective needs of a Problem. Feasible sets work with objectives, so this module cannot import them."""

    @property
    def feasible(self) -> _Items: ...

    @property
    def uncertainty(self) -> Ellipsoid: ...


@dataclass(frozen=True, eq=False)
class Objective:
    """Below, S = Ω²Σ with a row and a column for each item, so that z(x) = sqrt(x'Sx)."""

    mean: Vector
    omega: float
    covariance: Covariance
    cost_index: Indices
    """Each item's row of `covariance`, or -1 if it has no cost."""
    recourse: Callable[[Indices], float] | None = None
    """The feasible set's `recourse`. Such a set never drops an item, so `over` leaves its numbering as it is."""

    @classmethod
    def of(cls, problem: _Problem) -> Self:
        feasible, costs = problem.feasible, problem.uncertainty
        return cls(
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
        """The same objective with only the part of Σ that it uses, to send elsewhere."""
        used = np.unique(np.maximum(self.cost_index, 0))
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
