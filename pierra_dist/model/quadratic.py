"""A quadratic cost, which a Problem takes in place of an Ellipsoid."""

from typing import Any, NoReturn, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pierra_dist.errors import InputError
from pierra_dist.model.background import Observations
from pierra_dist.support.arrays import Document, Matrix, Sparse, as_numbers
from pierra_dist.support.sparse import sparse_document, sparse_from_document


class Quadratic:
    """The cost linear'x + x'·matrix·x, for any square matrix, dense or sparse. It need not be symmetric or definite.

    Both arguments are copied, and the matrix is replaced by its symmetric part, which gives the same costs. A result
    has the linear part as its `mean` and the rest as `quadratic`.
    """

    # The cost is certain. These are what an Ellipsoid without any risk would answer.
    omega = 0.0
    on_time: float | None = None
    observations: Observations | None = None

    def __init__(self, linear: ArrayLike, matrix: ArrayLike | Sparse) -> None:
        self.linear = self.mean = as_numbers(linear, "the linear costs", 1).copy()
        self.matrix: Matrix | Sparse = _symmetric_part(matrix, len(self.linear))

    @property
    def covariance(self) -> NoReturn:
        raise InputError("this needs uncertain costs, but a quadratic cost has no covariance")

    def with_omega(self, omega: float) -> Self:
        if omega:
            raise InputError("omega weighs a standard deviation, but a quadratic cost has none")
        return self

    def document(self) -> Document:
        matrix = sparse_document(self.matrix) if sp.issparse(self.matrix) else self.matrix
        return {"mean": self.linear, "quadratic": matrix}

    @classmethod
    def from_document(cls, document: Document) -> Self:
        matrix = document["quadratic"]
        return cls(document["mean"], sparse_from_document(matrix) if isinstance(matrix, dict) else matrix[:])

    def __repr__(self) -> str:
        return f"Quadratic({len(self.linear)} costs)"


def _symmetric_part(given: Any, size: int) -> Matrix | Sparse:
    matrix: Any
    if sp.issparse(given):
        as_numbers(sp.coo_array(given).data, "the quadratic matrix's stored entries", 1)
        matrix = sp.csr_array(given, dtype=np.float64)
    else:
        matrix = as_numbers(given, "the quadratic matrix", 2)
    if matrix.shape != (size, size):
        raise InputError(f"there are {size} linear costs, but the matrix is {' × '.join(map(str, matrix.shape))}")
    symmetric = (matrix + matrix.T) / 2
    if sp.issparse(symmetric):
        symmetric.sum_duplicates()
    return symmetric
