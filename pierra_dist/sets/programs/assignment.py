"""The assignment problem: give each row of a cost table a column of its own."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.sets.arguments import as_count, numbers_in
from pierra_dist.sets.programs.linear import LinearSet
from pierra_dist.support.arrays import Document, Indices, Vector


class Assignment(LinearSet):
    """Each of `rows` takes one of `columns` (as many, by default), and no two take the same.

    The uncertain costs are the table's cells, row by row. A result's `assignment` gives each row's column.
    """

    item_noun = "pairs"

    def __init__(self, rows: int, columns: int | None = None, *, maximize: bool = False) -> None:
        self._rows = rows = as_count(rows, "the number of rows", 1)
        self._columns = columns = as_count(rows if columns is None else columns, "the number of columns", rows)
        self.maximize = bool(maximize)
        cells = np.arange(rows * columns)
        places = np.concatenate([cells // columns, rows + cells % columns]), np.tile(cells, 2)
        lower = np.concatenate([np.ones(rows), np.full(columns, float(rows == columns))])
        super().__init__(sp.csr_array((np.ones(2 * len(cells)), places)), lower, np.ones(rows + columns), cells)

    def describe(self, solution: Indices) -> dict[str, Any]:
        return {"assignment": (np.sort(solution[solution < self.cost_count]) % self._columns).tolist()}

    def parse(self, solution: Any, mean: Vector) -> Indices:
        """Read an assignment from a list of each row's column."""
        columns = numbers_in(solution, "assignment", self._columns)
        if len(columns) != self._rows or len(set(columns)) < self._rows:
            raise InputError(f"the start solution must give each of the {self._rows} rows a different column")
        return self._solution(np.arange(self._rows) * self._columns + columns)

    def document(self) -> Document:
        return {"kind": "assignment", "rows": self._rows, "columns": self._columns, "maximize": self.maximize}

    @classmethod
    def from_document(cls, document: Document) -> Self:
        return cls(document["rows"], document["columns"], maximize=document["maximize"])

    def __repr__(self) -> str:
        return f"Assignment({self._rows} rows, {self._columns} columns)"
