"""General 0/1 programs, with the knapsack and the selection problem as special cases."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pierra_dist.model.objective import Objective
from pierra_dist.sets.arguments import as_count, as_limits, as_matrix, as_names, chosen_in
from pierra_dist.sets.programs.exchanges import exchange_search
from pierra_dist.sets.programs.linear import LinearSet
from pierra_dist.support.arrays import Document, Indices, Sparse, Vector, as_numbers
from pierra_dist.support.sparse import sparse_document, sparse_from_document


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
        self._matrix = as_matrix(matrix)
        rows, count = self._matrix.shape
        self._lower, self._upper = as_limits(lower, "lower", rows, -np.inf), as_limits(upper, "upper", rows, np.inf)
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
        """Read a solution from a list of the variables that are 1."""
        chosen = chosen_in(solution, self._names, self.cost_count)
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
            "widening": self._widening,
        }

    @staticmethod
    def from_document(document: Document) -> "BinaryProgram":
        rest = {key: document[key] for key in ("lower", "upper", "names", "row_names", "maximize", "constant")}
        program = BinaryProgram(sparse_from_document(document["matrix"]), **rest)
        program._widening = document.get("widening", "largest")
        return program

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
