"""The subspace {u : Bu = 0} that holds every lifted solution, and the projection Π = I − B'(BB')⁻¹B on it.

No bound rests on this module's accuracy: the certificate is valid for any multipliers.
"""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from pierra_dist.model.arrays import Matrix, Sparse
from pierra_dist.model.sparse import symmetric_lu

_RIDGE = 1e-14


class Face(Protocol):
    equations: Sparse
    """B, with rows of unit length."""

    def solve(self, right: Matrix) -> Matrix:
        """(BB')⁻¹·right, in float64."""

    def multipliers(self, vectors: Matrix) -> Matrix:
        """(BB')⁻¹B·vectors, in float64."""

    def project(self, vectors: Matrix) -> Matrix:
        """Π·vectors, worked out in float64 and returned in the type given."""


def face_of(equations: Sparse, compiled: bool) -> Face:
    lengths = np.sqrt((equations * equations).sum(axis=1))
    equations = sp.csr_array(sp.diags_array(1 / np.where(lengths > 0, lengths, 1)) @ equations)
    return _SparseFace(equations) if compiled and equations.shape[0] else _DenseFace(equations)


class _DenseFace:
    def __init__(self, equations: Sparse) -> None:
        self.equations = equations
        self._transposed = sp.csr_array(equations.T)
        self._inverse = np.linalg.inv((equations @ equations.T).toarray() + _RIDGE * np.eye(equations.shape[0]))

    def solve(self, right: Matrix) -> Matrix:
        return np.asarray(self._inverse @ right)

    def multipliers(self, vectors: Matrix) -> Matrix:
        return self.solve(self.equations @ vectors)

    def project(self, vectors: Matrix) -> Matrix:
        return np.asarray(vectors - self._transposed @ self.multipliers(vectors), dtype=vectors.dtype)


class _SparseFace:
    """BB' = LDL', kept as plain arrays: SuperLU's factors cannot be sent to a worker, and solve column by column."""

    def __init__(self, equations: Sparse) -> None:
        count = equations.shape[0]
        factors = symmetric_lu(equations @ equations.T + _RIDGE * sp.eye_array(count))
        self.equations = equations[np.argsort(factors.perm_c)]
        below = sp.csr_array(-sp.tril(factors.L, -1))
        self._pivots = factors.U.diagonal()[:, None]
        # In reverse order, the back substitution is a forward one too.
        self._forward, self._backward = _arrays(below), _arrays(below.T.tocsr()[::-1][:, ::-1])
        self._apply, self._subtract = _arrays(self.equations), _arrays(-self.equations[::-1].T)

    def solve(self, right: Matrix) -> Matrix:
        return self._reversed_solution(np.array(right, dtype=np.float64, order="C"))[::-1]

    def multipliers(self, vectors: Matrix) -> Matrix:
        return self._reversed_multipliers(vectors)[::-1]

    def project(self, vectors: Matrix) -> Matrix:
        from pierra_dist.sdp.kernels import add_product

        projected = np.array(vectors, order="C")
        add_product(projected, *self._subtract, self._reversed_multipliers(projected))
        return projected

    def _reversed_multipliers(self, vectors: Matrix) -> Matrix:
        from pierra_dist.sdp.kernels import add_product

        right = np.zeros((self.equations.shape[0], vectors.shape[1]))
        add_product(right, *self._apply, np.require(vectors, requirements=["C", "W"]))
        return self._reversed_solution(right)

    def _reversed_solution(self, right: Matrix) -> Matrix:
        from pierra_dist.sdp.kernels import add_product

        add_product(right, *self._forward, right)
        flipped: Matrix = np.ascontiguousarray(right[::-1] / self._pivots[::-1])
        add_product(flipped, *self._backward, flipped)
        return flipped


def _arrays(matrix: Sparse) -> tuple[Matrix, Matrix, Matrix]:
    """Of a copy: SciPy sorts a matrix's entries in place when it sees fit, which would part them from their indices."""
    rows = sp.csr_array(matrix, copy=True)
    return rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
