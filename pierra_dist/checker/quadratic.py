"""The quadratic cost g(x) = q'x + x'Qx over a set's items."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pierra_dist.checker.fields import LARGEST, Fields
from pierra_dist.checker.robust_cost import Costs, Evaluation
from pierra_dist.checker.rounding import FLOOR, Indices, Matrix, Vector, gamma
from pierra_dist.checker.sets.feasible import FeasibleSet

_STRIP = 256
_LARGEST_WHOLE = 2.0**52


class QuadraticCosts(Costs):
    """A quadratic cost. It has no `covariance`, so a check that is meant for a risk cannot be applied by mistake."""

    def __init__(self, stored: Fields, feasible: FeasibleSet) -> None:
        count, self._index = feasible.cost_count, feasible.cost_index
        self.mean = feasible.item_means(stored.reals("mean", (count,), -LARGEST, LARGEST))
        if isinstance(stored["quadratic"], Mapping):
            matrix = stored.sparse("quadratic", count, count)
        else:
            matrix = stored.reals("quadratic", (count, count), -LARGEST, LARGEST)
        if (matrix != matrix.T).sum():
            stored.reject("quadratic", "the matrix must be symmetric")
        self._matrix = -matrix if feasible.maximize else matrix
        self.omega, self.inner_terms = 0.0, 1
        self.deviations = self.by_item(np.full(count, max(math.sqrt(abs(matrix).max()), FLOOR)))
        """σ, with |Qᵢⱼ| ≤ σᵢσⱼ up to one rounding."""

    def evaluate(self, solution: Indices) -> Evaluation:
        """Each sum is exact but for its last rounding."""
        linear, products = self.mean[solution].tolist(), self.block(solution, solution)
        cost = math.fsum(linear + products[products != 0].tolist())
        return Evaluation(math.fsum(linear), 0.0, cost, float(gamma(2) * abs(cost)))

    def block(self, rows: Indices, columns: Indices) -> Matrix:
        """Q[rows, columns] as a new array, where the item -1 gives zeros."""
        first, second = (np.where(items >= 0, self._index[items], -1) for items in (rows, columns))
        picked = self._matrix[np.maximum(first, 0)][:, np.maximum(second, 0)]
        return np.where(np.outer(first >= 0, second >= 0), picked.toarray() if sp.issparse(picked) else picked, 0.0)

    def strips(self, items: Indices) -> Iterator[tuple[slice, Matrix]]:
        """Q[items, items], a few rows at a time."""
        for start in range(0, len(items), _STRIP):
            rows = slice(start, start + _STRIP)
            yield rows, self.block(items[rows], items)

    def scaled_block(self, rows: Indices, columns: Indices, left: Vector, right: Vector) -> Matrix:
        return self.block(rows, columns) * left[:, None] * right

    def rounded_up(self, bounds: Vector) -> Vector:
        """Lower bounds, raised to the next value that a cost can take. Division is monotone, so it skips none."""
        if not self._unit:
            return bounds
        return np.where(abs(bounds) < _LARGEST_WHOLE, np.ceil(bounds / self._unit) * self._unit, bounds)

    @cached_property
    def _unit(self) -> int:
        """A whole number that divides every cost, or 0. An entry off the diagonal is always paid twice."""
        entries = self._matrix.data if sp.issparse(self._matrix) else self._matrix.ravel()
        terms = np.concatenate([self.mean, self._matrix.diagonal(), 2 * entries])
        is_whole = (terms == np.rint(terms)).all() and abs(terms).max() < _LARGEST_WHOLE
        return int(np.gcd.reduce(terms.astype(np.int64))) if is_whole else 0
