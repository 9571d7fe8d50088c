"""The subspace {u : Bu = 0} that holds every lifted solution, and the projection Π = I − B'(BB')⁻¹B on it.

No bound rests on this module's accuracy, because the certificate is valid for any multipliers.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import scipy.sparse as sp

from pierra_dist.parallel.crew import Member
from pierra_dist.support.arrays import Indices, Matrix, Sparse
from pierra_dist.support.compiled import compiled
from pierra_dist.support.sparse import symmetric_lu

_RIDGE = 1e-14
_LEAST_COLUMNS = 16
"""A member solves for at least this many columns at once. Fewer are not worth their messages."""


class Face:
    """The equations B, scaled to rows of unit length, with a factorisation of BB' that can be sent to a worker."""

    def __init__(self, equations: Sparse, sparse: bool) -> None:
        lengths = np.sqrt((equations * equations).sum(axis=1))
        self.equations = sp.csr_array(sp.diags_array(1 / np.where(lengths > 0, lengths, 1)) @ equations)
        gram, count = self.equations @ self.equations.T, equations.shape[0]
        self._inverse: Matrix | None = None
        if not (sparse and count):
            self._inverse = np.linalg.inv(gram.toarray() + _RIDGE * np.eye(count))
            return
        # SuperLU's own factors cannot be pickled, and it solves one column at a time.
        factors = symmetric_lu(gram + _RIDGE * sp.eye_array(count))
        self.equations = self.equations[np.argsort(factors.perm_c)]
        below = sp.csr_array(sp.tril(factors.L, -1))
        self._factor = below.indptr.astype(np.int32), below.indices.astype(np.int32), below.data, factors.U.diagonal()

    def solve(self, right: Matrix) -> Matrix:
        """(BB')⁻¹·right, for a C-ordered float64 array that may be overwritten."""
        if self._inverse is not None:
            return np.asarray(self._inverse @ right)
        _substitute(right, *self._factor)
        return right


@compiled(fastmath={"contract"})
def _substitute(right: Matrix, starts: Matrix, columns: Matrix, entries: Matrix, pivots: Matrix) -> None:
    """Solve LDL'·x = right in place. L has a unit diagonal, and the rest of it is given by rows."""
    for i in range(len(right)):
        row = right[i]
        for place in range(starts[i], starts[i + 1]):
            entry, other = entries[place], right[columns[place]]
            for k in range(len(row)):
                row[k] -= entry * other[k]
    for i in range(len(right)):
        row, inverse = right[i], 1 / pivots[i]
        for k in range(len(row)):
            row[k] *= inverse
    for i in range(len(right) - 1, -1, -1):
        row = right[i]
        for place in range(starts[i], starts[i + 1]):
            entry, other = entries[place], right[columns[place]]
            for k in range(len(row)):
                other[k] -= entry * row[k]


@dataclass(frozen=True, eq=False)
class Columns:
    """Some columns of B, without the rows in which they are all zero."""

    touched: Indices
    matrix: Sparse
    transposed: Sparse

    @classmethod
    def of(cls, face: Face, columns: slice) -> Self:
        matrix = face.equations
        touched = touched_by(face, columns)
        if columns != slice(0, matrix.shape[1]) or len(touched) < matrix.shape[0]:
            matrix = matrix[touched][:, columns]
        return cls(touched, matrix, sp.csr_array(matrix.T))


def touched_by(face: Face, columns: slice) -> Indices:
    """The equations in which some columns of B have an entry."""
    matrix = face.equations
    inside = np.append(0, np.cumsum((matrix.indices >= columns.start) & (matrix.indices < columns.stop)))
    return np.flatnonzero(np.diff(inside[matrix.indptr]))


def solver_count(width: int, members: int) -> int:
    """How many members solve for some of the columns. Each further one costs every member two messages."""
    return min(max(width // _LEAST_COLUMNS, 1), math.isqrt(members - 1) + 1)


class Projection:
    """One member's part in applying Π to a thin matrix. The members own its rows, but solve for it by columns."""

    def __init__(self, face: Face, owned: list[slice], rank: int) -> None:
        self._face, self._own = face, Columns.of(face, owned[rank])
        self._touched = [touched_by(face, rows) for rows in owned]

    def __call__(self, member: Member, vectors: Matrix) -> Matrix:
        """The member's own rows of Π·vectors. They are worked out in float64, and returned in the type given."""
        width, everyone = vectors.shape[1], range(member.size)
        solvers = range(solver_count(width, member.size))
        columns = [slice(*ends) for ends in pairwise(width * rank // len(solvers) for rank in range(len(solvers) + 1))]
        image = self._own.matrix @ vectors
        terms = member.exchange(
            {rank: image[:, columns[rank]] for rank in solvers}, everyone if member.rank in solvers else ()
        )
        answers = {}
        if terms:
            right = np.zeros((self._face.equations.shape[0], terms[0].shape[1]))
            for rank, term in terms.items():
                right[self._touched[rank]] += term
            solution = self._face.solve(right)
            answers = {rank: solution[self._touched[rank]] for rank in everyone}
        correction = self._own.transposed @ np.hstack(list(member.exchange(answers, solvers).values()))
        return np.asarray(np.subtract(vectors, correction, out=correction), dtype=vectors.dtype)
