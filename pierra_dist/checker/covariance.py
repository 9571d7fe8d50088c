"""The three stored forms of Σ, each with its own proof that Σ is symmetric and semidefinite up to rounding.

A dense Σ is factorised with its diagonal raised by half the stored defect, as in Rump's test. A sparse Σ passes at once
if its diagonal outweighs the rest of each row. Otherwise it is compared entry by entry with the square of a sparse
factor, and if that fails, it is factorised as a band matrix.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from pierra_dist.checker.fields import LARGEST, Fields
from pierra_dist.checker.rounding import FLOOR, Indices, Matrix, Sparse, Vector, factorises, gamma

_LARGEST_DEFECT = 1e-6
_TILE = 128
_CHECKED_AT_ONCE = 100_000
"""A larger sparse matrix can take minutes to factorise, so that waits until a step asks for its `defect`."""


class Covariance(ABC):
    """With σ² = max(variances, FLOOR²), a semidefinite matrix lies within defect·σᵢσⱼ of Σ in every entry.

    A check that does not read `defect` may assume only that |Σᵢⱼ| ≤ (1 + 3e-6)·σᵢσⱼ.
    """

    variances: Vector
    inner_terms = 1
    """How many products are summed for one entry of Σ."""
    is_diagonal = False
    """Whether the stored form shows that the costs are independent."""
    factor: Matrix | Sparse | None = None
    own: Vector | None = None
    """In the factor form, Σ = factor·factor' + diag(own). The other forms have neither."""

    @property
    def defect(self) -> float:
        return 0.0

    @abstractmethod
    def times(self, weights: Sparse) -> Vector:
        """weights @ Σ, for one sparse row of weights."""

    @abstractmethod
    def shared_times(self, rows: Indices, columns: Indices, weights: Vector) -> Vector:
        """(Σ − diag(own))[rows, columns] @ weights."""

    @abstractmethod
    def shared_entries(self, rows: Indices, columns: Indices) -> Vector:
        """The entries of Σ − diag(own) at these pairs of a row and a column."""

    @abstractmethod
    def least_diagonal(self, costs: Indices) -> Vector | None:
        """For each cost, a lower bound on its variance times 1 plus its negative correlations with the `costs`.

        The variance itself is as computed. The answer is None for a factor with a negative entry.
        """

    @abstractmethod
    def block(self, rows: Indices, columns: Indices) -> Matrix:
        """Σ[rows, columns] as a new dense array."""

    @abstractmethod
    def std(self, costs: Indices) -> float:
        """The deviation of a sum of costs. Its relative error is gamma(len(costs) + inner_terms + 2), underflow aside.

        Terms that may cancel are summed exactly: a hedged variance can be far smaller than their rounding.
        """


class _Entries(Covariance):
    """A Σ that is given entry by entry. The stored defect sets the shift, and the proved defect must not exceed it."""

    def __init__(self, stored: Fields, matrix: Matrix | Sparse, symmetric: bool) -> None:
        self._matrix, self.variances = matrix, matrix.diagonal().copy()
        if not symmetric:
            stored.reject("matrix", "the covariance is not symmetric")
        if (self.variances < 0).any():
            stored.reject("matrix", "the covariance has a negative variance")
        self._stored, self._claimed = stored, stored.number("defect", 0, _LARGEST_DEFECT)
        if len(self.variances) <= _CHECKED_AT_ONCE or not sp.issparse(matrix):
            _ = self.defect
            return
        entries, deviations = sp.coo_array(matrix), np.sqrt(np.maximum(self.variances, FLOOR**2))
        if (abs(entries.data) > (1 + 2.5 * _LARGEST_DEFECT) * deviations[entries.row] * deviations[entries.col]).any():
            stored.reject("matrix", "the covariance is not positive semidefinite: it has a correlation beyond ±1")

    @cached_property
    def defect(self) -> float:
        claimed, squares = self._claimed, np.maximum(self.variances, FLOOR**2)
        defect = 0.0 if self.is_diagonal else self._prove_defect(claimed / 2, squares)
        if not defect <= claimed:
            reason = f"the covariance is not positive semidefinite within its defect, {claimed:.3g}"
            self._stored.reject("matrix", reason)
        return defect

    @abstractmethod
    def _prove_defect(self, shift: float, squares: Vector) -> float:
        """The defect that a factorisation of Σ + shift·diag(squares) proves. It is infinite if that fails."""

    def times(self, weights: Sparse) -> Vector:
        return as_dense(weights @ self._matrix).ravel()

    def shared_times(self, rows: Indices, columns: Indices, weights: Vector) -> Vector:
        return np.asarray((weights @ self._matrix[columns])[rows])

    def shared_entries(self, rows: Indices, columns: Indices) -> Vector:
        return as_dense(self._matrix[rows, columns]).ravel()

    def least_diagonal(self, costs: Indices) -> Vector:
        rows, variances = sp.csr_array(self._matrix[costs]), self.variances[costs]
        weights = np.zeros(len(self.variances))
        weights[costs] = 1 / np.maximum(np.sqrt(variances), FLOOR)
        hedged = -rows.minimum(0) @ weights / weights[costs]
        margins = np.where(hedged > 0, gamma(np.diff(rows.indptr) + 2) * (variances + hedged), 0.0)
        return np.asarray(variances - hedged - margins)

    def std(self, costs: Indices) -> float:
        return math.sqrt(max(math.fsum(self.block(costs, costs).ravel().tolist()), 0))


class _Dense(_Entries):
    def __init__(self, stored: Fields, size: int) -> None:
        matrix = stored.reals("matrix", (size, size), -LARGEST, LARGEST)
        if not np.array_equal(stored.reals("diagonal", (size,)), matrix.diagonal()):
            stored.reject("diagonal", "it is not the covariance's diagonal")
        strips = (slice(start, start + _TILE) for start in range(0, size, _TILE))
        symmetric = all(np.array_equal(matrix[: rows.stop, rows], matrix[rows, : rows.stop].T) for rows in strips)
        super().__init__(stored, matrix, symmetric)

    def _prove_defect(self, shift: float, squares: Vector) -> float:
        shifted = self._matrix.copy()
        np.fill_diagonal(shifted, self.variances + shift * squares)
        return float(shift + gamma(len(squares) + 6)) if factorises(shifted) else math.inf

    def block(self, rows: Indices, columns: Indices) -> Matrix:
        return np.asarray(self._matrix.take(rows[:, None] * len(self._matrix) + columns))


class _Sparse(_Entries):
    _matrix: Sparse

    def __init__(self, stored: Fields, size: int) -> None:
        matrix = stored.sparse("matrix", size, size)
        self.is_diagonal = matrix.count_nonzero() == np.count_nonzero(matrix.diagonal())
        super().__init__(stored, matrix, (matrix != matrix.T).nnz == 0)

    def _prove_defect(self, shift: float, squares: Vector) -> float:
        # By Gershgorin's theorem, Σ is semidefinite if its diagonal outweighs the rest of each row under some weights.
        sizes, rounding = abs(self._matrix), float(3 * gamma(np.diff(self._matrix.indptr).max() + 2))
        for weights in (np.ones(len(squares)), 1 / np.sqrt(squares)):
            if rounding <= 2 * shift and (sizes @ weights <= 2 * self.variances * weights).all():
                return rounding
        shifted = sp.csc_array(self._matrix + sp.diags_array(shift * squares))
        if (defect := self._distance_to_square(shifted, squares)) <= 2 * shift:
            return defect
        # LU drifts from symmetry on a singular matrix. SciPy's only sparse Cholesky needs a band, and more memory.
        order = reverse_cuthill_mckee(shifted, symmetric_mode=True)
        lower = sp.tril(shifted[order][:, order], format="coo")
        band = np.zeros(((lower.row - lower.col).max(initial=0) + 1, len(order)), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        band, failure = la.lapack.dpbtrf(band, lower=True, overwrite_ab=True)
        return float(shift + gamma(len(band) + 6)) if failure == 0 and np.isfinite(band[0]).all() else math.inf

    def _distance_to_square(self, shifted: Sparse, squares: Vector) -> float:
        """An LU factorisation suggests a root R. The proof is the residual Σ − RR', whatever R is."""
        try:
            factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            return math.inf
        pivots = np.sqrt(factors.U.diagonal())
        root = sp.csr_array((factors.L * pivots + factors.U.T / pivots) / 2)[factors.perm_c]
        square = root @ root.T
        residual, deviations = sp.coo_array(self._matrix - square), np.sqrt(squares)
        seen = np.max(abs(residual.data) / deviations[residual.row] / deviations[residual.col], initial=0)
        unseen = gamma(np.diff(root.indptr).max()) * np.max(square.diagonal() / squares, initial=1)
        return float(1.001 * (seen + unseen))

    def block(self, rows: Indices, columns: Indices) -> Matrix:
        return as_dense(self._matrix[rows][:, columns])


class _Factor(Covariance):
    """Σ = FF' + diag(own), which is semidefinite by its form."""

    factor: Sparse
    """It may also be a dense matrix."""
    own: Vector

    def __init__(self, stored: Fields, size: int) -> None:
        self.own = stored.reals("own", (size,), 0, LARGEST)
        if isinstance(stored["factor"], Mapping):
            self.factor = stored.sparse("factor", size)
        else:
            self.factor = stored.reals("factor", (size, None), -LARGEST, LARGEST)
        self.variances = (self.factor * self.factor).sum(axis=1) + self.own
        self.inner_terms = self.factor.shape[1] + 1
        self.is_diagonal = not abs(self.factor).sum()

    def times(self, weights: Sparse) -> Vector:
        exposure = as_dense(weights @ self.factor).ravel()
        return np.asarray(self.factor @ exposure + self.own * as_dense(weights).ravel())

    def shared_times(self, rows: Indices, columns: Indices, weights: Vector) -> Vector:
        return np.asarray(self.factor[rows] @ (weights @ self.factor[columns]))

    def shared_entries(self, rows: Indices, columns: Indices) -> Vector:
        return np.asarray((self.factor[rows] * self.factor[columns]).sum(axis=1))

    def least_diagonal(self, costs: Indices) -> Vector | None:
        entries = self.factor.data if sp.issparse(self.factor) else self.factor
        return self.variances[costs] if entries.min(initial=0) >= 0 else None

    def block(self, rows: Indices, columns: Indices) -> Matrix:
        shared = as_dense(self.factor[rows] @ self.factor[columns].T)
        return np.asarray(shared + (rows[:, None] == columns) * self.own[columns])

    def std(self, costs: Indices) -> float:
        rows = self.factor[costs]
        loadings = rows[:, np.unique(rows.indices)].toarray() if sp.issparse(rows) else rows
        exposure = np.fromiter(map(math.fsum, loadings.T.tolist()), float)
        distinct, counts = np.unique(costs, return_counts=True)
        return math.sqrt(exposure @ exposure + self.own[distinct] @ counts**2)


_FORMS: dict[str, Callable[[Fields, int], Covariance]] = {"dense": _Dense, "sparse": _Sparse, "factor": _Factor}


def read_covariance(stored: Fields, size: int) -> Covariance:
    return stored.choice("form", _FORMS)(stored, size)


class Covariances:
    """Remembers the last Σ that it read, so that certificates which share that very object do not prove it again."""

    def __init__(self) -> None:
        self._last: tuple[Mapping[str, Any], Covariance] | None = None

    def read(self, stored: Fields, size: int) -> Covariance:
        last = self._last
        if last is None or last[0] is not stored.values or len(last[1].variances) != size:
            last = self._last = stored.values, read_covariance(stored, size)
        return last[1]


def as_dense(matrix: Any) -> Matrix:
    return np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix)
