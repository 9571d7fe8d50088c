"""The sets that are given by linear rows. An assignment and a k-median problem rebuild theirs from their sizes."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from pierra_dist.checker.fields import LARGEST, Fields
from pierra_dist.checker.rounding import Indices, Vector
from pierra_dist.checker.sets.rows import Rows

_MOST_CELLS = 2**24


class Program(Rows):
    """A general 0/1 program. A constant in its objective is the mean of an extra variable, which a row holds at 1."""

    def __init__(self, stored: Fields) -> None:
        rows = stored.sparse("matrix")
        count, self._count = rows.shape
        if not 0 < self._count <= _MOST_CELLS:
            stored.reject("matrix", f"it must have from 1 to {_MOST_CELLS} columns")
        lower = stored.reals("lower", (count,), -math.inf, LARGEST)
        upper = stored.reals("upper", (count,), -LARGEST, math.inf)
        self._names = stored.typed("names", list | None, "a list or null")
        if self._names is not None and len(self._names) != self._count:
            stored.reject("names", "there must be one for each variable")
        self.maximize, self._constant = stored.flag("maximize"), stored.number("constant", -LARGEST, LARGEST)
        costs = np.arange(self._count)
        if self._constant:
            rows, costs = sp.block_diag([rows, [[1.0]]]), np.append(costs, -1)
            lower, upper = np.append(lower, 1), np.append(upper, 1)
        by_terms = "widening" in stored.values and stored.choice("widening", {"terms": True, "largest": False})
        super().__init__(rows, lower, upper, costs, by_terms)
        self.summary = f"the solutions of a 0/1 program with {self._count} variables and {count} constraints"

    def item_means(self, mean: Vector) -> Vector:
        means = super().item_means(mean)
        if self._constant:
            means[self._count] = -self._constant if self.maximize else self._constant
        return means

    def describe(self, solution: Indices) -> dict[str, Any]:
        names = self._names or range(self._count)
        return {"chosen": [names[variable] for variable in self._chosen(solution) if variable < self._count]}


class Assignment(Rows):
    """Variable i·columns + j gives row i the column j."""

    def __init__(self, stored: Fields) -> None:
        rows = stored.index("rows", math.isqrt(_MOST_CELLS))
        self._columns = columns = stored.index("columns", _MOST_CELLS // max(rows, 1))
        if not 0 < rows <= columns:
            stored.reject("rows", "there must be at least one, and no more than there are columns")
        self.maximize = stored.flag("maximize")
        sums = [sp.kron(sp.eye_array(rows), np.ones((1, columns))), sp.kron(np.ones((1, rows)), sp.eye_array(columns))]
        lower = np.append(np.ones(rows), np.full(columns, 1.0 if rows == columns else 0.0))
        super().__init__(sp.vstack(sums), lower, np.ones(len(lower)), np.arange(rows * columns))
        self.summary = f"the assignments of {rows} rows to {columns} columns"

    def describe(self, solution: Indices) -> dict[str, Any]:
        return {"assignment": (self._chosen(solution) % self._columns).tolist()}


class KMedian(Rows):
    """Variable i·n + j assigns point j to centre i. It bears the distance between them, unless they are one point."""

    def __init__(self, stored: Fields) -> None:
        self._points = points = stored.index("points", math.isqrt(_MOST_CELLS))
        if points < 2:
            stored.reject("points", "there must be at least 2")
        k, identity = stored.index("k", points + 1), sp.eye_array(points)
        first, second = np.indices((points, points)).reshape(2, -1)
        low, high, apart = np.minimum(first, second), np.maximum(first, second), np.flatnonzero(first != second)
        costs = np.where(low < high, low * (2 * points - low - 1) // 2 + high - low - 1, -1)
        places = np.tile(np.arange(len(apart)), 2), np.append(apart, first[apart] * (points + 1))
        below_centre = sp.coo_array((np.repeat([1.0, -1.0], len(apart)), places))
        rows = sp.vstack([sp.hstack([identity] * points), identity.reshape((1, -1)), below_centre])
        sums = np.append(np.ones(points), k)
        super().__init__(rows, np.append(sums, np.full(len(apart), -1)), np.append(sums, np.zeros(len(apart))), costs)
        self.summary = f"the clusterings of {points} points around {k} centres"

    def describe(self, solution: Indices) -> dict[str, Any]:
        assignment = np.zeros(self._points, dtype=int)
        assignment[self._chosen(solution) % self._points] = self._chosen(solution) // self._points
        return {"centers": sorted(set(assignment.tolist())), "assignment": assignment.tolist()}
