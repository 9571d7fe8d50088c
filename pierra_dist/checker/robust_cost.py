"""The robust cost g(x) = μ'x + z(x) over a set's items, where z(x) = sqrt(max(x'Sx, 0)) and S = Ω²Σ."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pierra_dist.checker.covariance import Covariances
from pierra_dist.checker.fields import LARGEST, Fields
from pierra_dist.checker.rounding import FLOOR, Indices, Matrix, Vector, below, gamma
from pierra_dist.checker.sets.feasible import FeasibleSet

_FEW_SOLUTIONS = 4
_LARGEST_BLOCK = 2000


class Evaluation(NamedTuple):
    mean: float
    std: float
    cost: float
    error: float
    """The true cost lies between cost − error and cost + error, even after those two are rounded."""


class Costs:
    def __init__(self, stored: Fields, feasible: FeasibleSet, covariances: Covariances | None = None) -> None:
        self.omega = stored.number("omega", 0, 1e12)
        self.covariance = (covariances or Covariances()).read(stored.part("covariance"), feasible.cost_count)
        self._index, self.inner_terms = feasible.cost_index, self.covariance.inner_terms
        self.mean = feasible.item_means(stored.reals("mean", (feasible.cost_count,), -LARGEST, LARGEST))
        self.floor = FLOOR * max(self.omega, 1)
        roots = self.omega * np.sqrt(self.covariance.variances) * (1 + gamma(self.covariance.inner_terms + 3))
        self.deviations = self.by_item(np.maximum(roots, self.floor))
        """σ: at least the root of S's diagonal, and at least `floor` for an item with a cost."""

    def by_item(self, values: Vector) -> Vector:
        """Turn a value for each cost into one for each item. Items without a cost get 0."""
        return np.append(values, 0.0)[self._index]

    def evaluate(self, solution: Indices) -> Evaluation:
        costs = self._index[solution]
        mean, std = math.fsum(self.mean[solution].tolist()), self.covariance.std(costs[costs >= 0])
        size = abs(mean) + self.omega * std + self.floor
        error = gamma(len(solution) + self.covariance.inner_terms + 4) * size
        return Evaluation(mean, std, mean + self.omega * std, float(error))

    def least_cost(self, solutions: Indices, enough: float) -> float:
        """A lower bound on the costs of solutions of one size, given as rows. It is capped at `enough`."""
        items, places = np.unique(solutions, return_inverse=True)
        if len(solutions) >= _FEW_SOLUTIONS and len(items) <= _LARGEST_BLOCK:
            # A rough evaluation of all at once leaves few to be evaluated exactly.
            chosen, ones = np.zeros((len(solutions), len(items))), np.ones(len(items))
            np.put_along_axis(chosen, places.reshape(solutions.shape), 1.0, axis=1)
            variances = ((chosen @ self.scaled_block(items, items, ones, ones)) * chosen).sum(axis=1)
            terms, means = 2 * len(items) + self.covariance.inner_terms + 4, self.mean[solutions]
            risks = np.sqrt(np.maximum(below(variances, self.deviations[solutions].sum(axis=1) ** 2, terms), 0))
            rough = below(means.sum(axis=1) + risks, abs(means).sum(axis=1) + risks, terms)
            solutions = solutions[~(np.isfinite(rough) & (rough >= enough))]
        return float(np.min([enough, *(found.cost - found.error for found in map(self.evaluate, solutions))]))

    def times(self, items: Indices, weights: Vector) -> Vector:
        """S[:, items] @ weights, for weights ≥ 0.

        Entry i is within gamma(len(items) + inner_terms + 4)·σᵢ·(σ'weights + floor) of the truth.
        """
        costs = self._index[items]
        arrays = (weights[costs >= 0], costs[costs >= 0], [0, np.count_nonzero(costs >= 0)])
        row = sp.csr_array(arrays, shape=(1, len(self.covariance.variances)))
        return self.by_item(self.covariance.times(row) * self.omega * self.omega)

    def shared_times(self, support: Indices, weights: Vector, items: Indices) -> Vector:
        """Like `times`, but only for `items`, and without the diagonal that a factor form adds."""
        rows, columns = self._index[items], self._index[support]
        product = self.covariance.shared_times(np.maximum(rows, 0), columns[columns >= 0], weights[columns >= 0])
        return np.where(rows >= 0, product * self.omega * self.omega, 0.0)

    def factor_times(self, direction: Vector, items: Indices) -> Vector:
        """Ω·F[items] @ direction in the factor form. Entry i errs by at most gamma(inner_terms + 4)·σᵢ·|direction|."""
        rows, factor = self._index[items], self.covariance.factor
        assert factor is not None
        return np.where(rows >= 0, factor[np.maximum(rows, 0)] @ direction * self.omega, 0.0)

    def own_variances(self, items: Indices) -> Vector:
        """Lower bounds on the part of S's diagonal that `shared_times` leaves out."""
        own = self.covariance.own
        return np.zeros(len(items)) if own is None else self._lowered(self.by_item(own)[items])

    def local_variances(self, items: Indices) -> Vector | None:
        """A v ≥ 0 for which v'x, plus the positive entries of S between different costs in x, is at most x'Sx.

        This holds for x over `items`. With y for how often x bears each cost, a negative entry has
        2·Sᵢⱼyᵢyⱼ ≥ Sᵢⱼ(yᵢ²σᵢ/σⱼ + yⱼ²σⱼ/σᵢ), and y² ≥ y. The answer is None if that leaves an entry of v negative.
        """
        costs, variances = self._index[items], np.zeros(len(items))
        if (diagonal := self.covariance.least_diagonal(costs[costs >= 0])) is None or not (diagonal >= 0).all():
            return None
        variances[costs >= 0] = diagonal
        return self._lowered(variances)

    def least_covariances(self, first: Indices, second: Indices) -> Vector:
        """Lower bounds on max(S, 0) for these pairs of items, provided that there are `local_variances`.

        Two items that bear the same cost get 0, because negative correlations may have lowered that entry.
        """
        rows, columns = self._index[first], self._index[second]
        entries = np.zeros(len(rows))
        if (both := (rows >= 0) & (columns >= 0) & (rows != columns)).any():
            entries[both] = self.covariance.shared_entries(rows[both], columns[both])
        return self._lowered(entries)

    def _lowered(self, entries: Vector) -> Vector:
        """Ω² times entries of Σ whose terms do not cancel, rounded down and then raised to 0."""
        scaled = entries * self.omega * self.omega * (1 - gamma(self.covariance.inner_terms + 4))
        return np.asarray(np.maximum(scaled - self.floor**2, 0))

    def scaled_block(self, rows: Indices, columns: Indices, left: Vector, right: Vector) -> Matrix:
        """diag(left)·S[rows, columns]·diag(right), where the item -1 gives zeros."""
        first, second = (np.where(items >= 0, self._index[items], -1) for items in (rows, columns))
        block = self.covariance.block(np.maximum(first, 0), np.maximum(second, 0))
        block *= np.where(first >= 0, left * self.omega, 0)[:, None]
        block *= np.where(second >= 0, right * self.omega, 0)
        return block
