"""Any 0/1 program, and the ready ones with a single kind of row."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import LARGEST, Document, Indices, Sparse, Vector, as_numbers
from pierra_dist.model.objective import Objective
from pierra_dist.model.sparse import sparse_document, sparse_from_document
from pierra_dist.sets.arguments import as_count, as_names, listed_in, numbers_in
from pierra_dist.sets.exchanges import exchange_search
from pierra_dist.sets.linear import LinearSet


class BinaryProgram(LinearSet):
    """The x in {0, 1}ⁿ with lower ≤ matrix·x ≤ upper, where each variable has an uncertain cost.

    `matrix` is dense or sparse; `lower` and `upper` are numbers or vectors, and may be infinite. A result's `chosen`
    lists the variables that are 1, by their `names` or else by number. With `maximize` the uncertain numbers are
    gains. `constant` is added to every solution's total.
    """

    def __init__(
        self,
        matrix: ArrayLike | Sparse,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        names: Iterable[str] | None = None,
        row_names: Iterable[str] | None = None,
        maximize: bool = False,
        constant: float = 0.0,
    ) -> None:
        self._matrix = _as_matrix(matrix)
        rows, count = self._matrix.shape
        self._lower, self._upper = _as_limits(lower, "lower", rows, -np.inf), _as_limits(upper, "upper", rows, np.inf)
        self._names = as_names(names, count, "variable")
        self._row_names = as_names(row_names, rows, "constraint", distinct=False)
        self.maximize, self._constant = bool(maximize), float(as_numbers([constant], "the constant", 1)[0])
        if self._constant:  # one more variable carries it, and is held at 1
            limits = np.append(self._lower, 1), np.append(self._upper, 1)
            super().__init__(sp.block_diag([self._matrix, [[1.0]]]), *limits, np.append(np.arange(count), -1))
        else:
            super().__init__(self._matrix, self._lower, self._upper, np.arange(count))

    def item_means(self, mean: Vector) -> Vector:
        means = super().item_means(mean)
        if self._constant:
            means[self.cost_count] = -self._constant if self.maximize else self._constant
        return means

    def improved(self, solution: Indices, objective: Objective) -> Indices:
        chosen = exchange_search(self._matrix, self._lower, self._upper, solution, objective)
        better = self.form.completed(np.append(chosen, True) if self._constant else chosen)
        return solution if better is None else better

    def describe(self, solution: Indices) -> dict[str, Any]:
        chosen = np.sort(solution[solution < self.cost_count]).tolist()
        return {"chosen": chosen if self._names is None else [self._names[variable] for variable in chosen]}

    def parse(self, solution: Any, mean: Vector) -> Indices:
        """The variables that are 1."""
        if self._names is None:
            chosen = numbers_in(solution, "chosen", self.cost_count)
        else:
            numbers = {name: number for number, name in enumerate(self._names)}
            names = [str(name) for name in listed_in(solution, "chosen")]
            for name in (name for name in names if name not in numbers):
                raise InputError(f"the start solution has {name!r}, which is no variable of the model")
            chosen = np.array([numbers[name] for name in names], dtype=np.intp)
        return self._solution(np.append(chosen, self.cost_count) if self._constant else chosen)

    def document(self) -> Document:
        return {
            "kind": "program",
            "matrix": sparse_document(self._matrix),
            "lower": self._lower,
            "upper": self._upper,
            "names": self._names,
            "row_names": self._row_names,
            "maximize": self.maximize,
            "constant": self._constant,
        }

    @staticmethod
    def from_document(document: Document) -> "BinaryProgram":
        rest = {key: document[key] for key in ("lower", "upper", "names", "row_names", "maximize", "constant")}
        return BinaryProgram(sparse_from_document(document["matrix"]), **rest)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.cost_count} variables, {len(self._lower)} constraints)"

    def _breach(self, row: int) -> str:
        return super()._breach(row) if self._row_names is None else f"breaks the constraint {self._row_names[row]!r}"


class Knapsack(BinaryProgram):
    """The choices of things whose weights sum to at most `capacity`. The uncertain numbers are gains, to maximise.

    For several kinds of weight, give a row of weights and a capacity for each.
    """

    def __init__(self, weights: ArrayLike, capacity: ArrayLike, *, names: Iterable[str] | None = None) -> None:
        rows = [weights] if np.ndim(np.asarray(weights, dtype=object)) == 1 else weights
        super().__init__(rows, upper=capacity, names=names, maximize=True)

    def _breach(self, row: int) -> str:
        return f"weighs more than the capacity {self._upper[row]:g}"


class Selection(BinaryProgram):
    """The choices of exactly `k` of `n` things."""

    def __init__(self, n: int, k: int, *, names: Iterable[str] | None = None, maximize: bool = False) -> None:
        n = as_count(n, "n", 1)
        k = as_count(k, "k", 0, n)
        super().__init__(np.ones((1, n)), k, k, names=names, maximize=maximize)

    def _breach(self, row: int) -> str:
        return f"must choose exactly {self._upper[row]:g}"


def _as_matrix(matrix: Any) -> Sparse:
    given = matrix if sp.issparse(matrix) else as_numbers(matrix, "the constraints' coefficients", 2)
    rows = sp.csr_array(given, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    as_numbers(rows.data, "the constraints' stored coefficients", 1)
    if rows.ndim != 2 or not rows.shape[1]:
        raise InputError("the model needs a matrix with a column for each variable, and at least one variable")
    return rows


def _as_limits(values: ArrayLike, name: str, count: int, absent: float) -> Vector:
    try:
        limits = np.broadcast_to(np.asarray(values, dtype=np.float64), count).copy()
    except (TypeError, ValueError):
        raise InputError(f"the {name} limits must be one number, or {count}: one for each constraint") from None
    for row in np.flatnonzero(~(abs(limits) <= LARGEST) & (limits != absent))[:1]:
        raise InputError(f"the {name} limit of constraint {row} (from 0) is {limits[row]}; give a number or {absent}")
    return limits
