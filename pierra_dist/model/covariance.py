"""Σ in the form that it came in: dense, sparse, or a factor plus a diagonal."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pierra_dist.support.arrays import Document, Indices, Matrix, Rows, Sparse, Vector, spans
from pierra_dist.support.memory import evict
from pierra_dist.support.sparse import sparse_document, sparse_from_document

_ROWS_AT_ONCE = 512


class Covariance(ABC):
    """A symmetric matrix that is positive semidefinite up to `defect`. Index arguments may repeat."""

    defect: float
    """Some positive semidefinite matrix lies within defect·σᵢ·σⱼ of Σ in every entry, where σ² is Σ's diagonal."""

    @property
    @abstractmethod
    def variances(self) -> Vector:
        """The diagonal."""

    @property
    @abstractmethod
    def is_diagonal(self) -> bool:
        """Whether the stored form shows that the costs are independent. The dense form never does."""

    @property
    def inner_terms(self) -> int:
        """How many products are summed for one entry of Σ, which bounds its rounding error."""
        return 1

    @cached_property
    def telling_rows(self) -> Indices:
        """A few rows that show Σ's structure, for a `subset` to include.

        With them, the subset is diagonal only if Σ is, and its factor has one sign only if Σ's factor has.
        """
        return np.zeros(0, np.intp)

    @abstractmethod
    def block(self, rows: Indices, columns: Indices) -> Matrix:
        """Σ[rows, columns] as a new dense array."""

    @abstractmethod
    def times(self, items: Indices, weights: Vector) -> Vector:
        """Σ[:, items] @ weights."""

    @abstractmethod
    def variance(self, items: Indices) -> float:
        """The sum of Σ[items, items]. Its root is accurate even where hedging cancels nearly all of it."""

    def row_sums(self, items: Indices) -> Vector:
        """The sum of each row of Σ[items, items]: each item's covariance with their total."""
        return np.asarray(self.block(items, items).sum(axis=1))

    @abstractmethod
    def subset(self, items: Indices) -> "Covariance":
        """Σ[items, items] in the same form, for distinct items."""

    @abstractmethod
    def document(self) -> Document: ...


@dataclass(frozen=True, eq=False)
class DenseCovariance(Covariance):
    matrix: Rows
    diagonal: Vector
    defect: float

    @property
    def variances(self) -> Vector:
        return self.diagonal

    @property
    def is_diagonal(self) -> bool:
        return False

    def block(self, rows: Indices, columns: Indices) -> Matrix:
        if isinstance(self.matrix, np.ndarray) and 8 * len(columns) < len(self.diagonal):
            return np.asarray(self.matrix[np.ix_(rows, columns)], dtype=np.float64)
        block = np.empty((len(rows), len(columns)))
        for part in spans(len(rows), _ROWS_AT_ONCE):
            block[part] = np.take(self.matrix[rows[part]], columns, axis=1)
            evict(self.matrix)
        return block

    def times(self, items: Indices, weights: Vector) -> Vector:
        product = np.zeros(len(self.diagonal))
        for part in spans(len(items), _ROWS_AT_ONCE):
            product += weights[part] @ self.matrix[items[part]]
        return product

    def variance(self, items: Indices) -> float:
        return _exact_sum(self.block(items, items))

    def subset(self, items: Indices) -> Covariance:
        return DenseCovariance(self.block(items, items), self.diagonal[items], self.defect)

    def document(self) -> Document:
        return {"form": "dense", "matrix": self.matrix, "diagonal": self.diagonal, "defect": self.defect}


@dataclass(frozen=True, eq=False)
class SparseCovariance(Covariance):
    matrix: Sparse
    defect: float

    @cached_property
    def variances(self) -> Vector:
        return np.asarray(self.matrix.diagonal())

    @cached_property
    def is_diagonal(self) -> bool:
        return bool(self.matrix.count_nonzero() == np.count_nonzero(self.variances))

    @cached_property
    def telling_rows(self) -> Indices:
        return np.array(sp.triu(self.matrix, 1).nonzero(), dtype=np.intp)[:, :1].flatten()

    def block(self, rows: Indices, columns: Indices) -> Matrix:
        return np.asarray(self.matrix[rows][:, columns].toarray())

    def times(self, items: Indices, weights: Vector) -> Vector:
        return np.asarray(weights @ self.matrix[items])

    def variance(self, items: Indices) -> float:
        return _exact_sum(self.matrix[items][:, items].data)

    def subset(self, items: Indices) -> Covariance:
        return SparseCovariance(self.matrix[items][:, items], self.defect)

    def document(self) -> Document:
        return {"form": "sparse", "matrix": sparse_document(self.matrix), "defect": self.defect}


@dataclass(frozen=True, eq=False)
class FactorCovariance(Covariance):
    """Σ = factor·factor' + diag(own). The factor is dense or sparse, and has no columns for independent costs."""

    factor: Matrix | Sparse
    own: Vector
    defect: float = 0.0

    @cached_property
    def variances(self) -> Vector:
        return np.asarray((self.factor * self.factor).sum(axis=1) + self.own)

    @cached_property
    def is_diagonal(self) -> bool:
        return not np.any(self.factor.data if sp.issparse(self.factor) else self.factor)

    @property
    def inner_terms(self) -> int:
        return int(self.factor.shape[1]) + 1

    @cached_property
    def telling_rows(self) -> Indices:
        if self.is_diagonal:
            return np.zeros(0, np.intp)
        return np.array([self.factor.argmin(), self.factor.argmax()], dtype=np.intp) // int(self.factor.shape[1])

    def block(self, rows: Indices, columns: Indices) -> Matrix:
        shared: Sparse = self.factor[rows] @ self.factor[columns].T
        block: Matrix = shared.toarray() if sp.issparse(shared) else shared
        row, column = np.nonzero(rows[:, None] == columns)
        block[row, column] += self.own[rows[row]]
        return block

    def times(self, items: Indices, weights: Vector) -> Vector:
        point = np.bincount(items, weights, len(self.own))
        return np.asarray(self.factor @ (weights @ self.factor[items]) + self.own * point)

    def variance(self, items: Indices) -> float:
        rows: Sparse = self.factor[items]
        loadings = rows[:, np.unique(rows.indices)].toarray() if sp.issparse(rows) else rows
        exposure = np.array([math.fsum(column) for column in loadings.T.tolist()])
        distinct, counts = np.unique(items, return_counts=True)
        return float(exposure @ exposure + self.own[distinct] @ counts**2)

    def row_sums(self, items: Indices) -> Vector:
        own = self.own[items] * (items[:, None] == items).sum(axis=1)
        if isinstance(self.factor, np.ndarray):
            return np.asarray((rows := self.factor[items]) @ rows.sum(axis=0) + own)
        # SciPy's own indexing would take longer than a whole query.
        starts, counts = self.factor.indptr[items], self.factor.indptr[items + 1] - self.factor.indptr[items]
        entries = np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)
        values, columns = self.factor.data[entries], self.factor.indices[entries]
        exposure = np.bincount(columns, values)[columns]
        return np.asarray(np.bincount(np.repeat(np.arange(len(items)), counts), values * exposure, len(items)) + own)

    def subset(self, items: Indices) -> Covariance:
        return FactorCovariance(self.factor[items], self.own[items])

    def document(self) -> Document:
        factor = sparse_document(self.factor) if sp.issparse(self.factor) else self.factor
        return {"form": "factor", "factor": factor, "own": self.own}


def covariance_from_document(document: Document) -> Covariance:
    if document["form"] == "dense":
        return DenseCovariance(document["matrix"], document["diagonal"], document["defect"])
    if document["form"] == "sparse":
        return SparseCovariance(sparse_from_document(document["matrix"]), document["defect"])
    factor = document["factor"]
    return FactorCovariance(sparse_from_document(factor) if isinstance(factor, dict) else factor[:], document["own"])


def _exact_sum(values: Matrix) -> float:
    return max(math.fsum(values.ravel().tolist()), 0.0)
