"""The solution of the root relaxation, in the user's units. docs/relaxations.md states the program that it solves."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pierra_dist.support.arrays import Document, Indices, Matrix, Rows, Sparse, Vector
from pierra_dist.support.memory import require_local_memory


@dataclass(frozen=True, eq=False)
class RelaxedSolution:
    """The SDP's primal and dual points as the solver holds them, with methods that convert them for the user.

    The user's matrix is Z. The solver's is Y, with Yᵢⱼ = weightsᵢ·Zᵢⱼ·weightsⱼ. For a quadratic cost Y has one more row
    and column, which repeat the first.
    """

    items: Indices
    """The item of each row after the leading ones."""
    weights: Vector
    is_quadratic: bool
    face: Sparse
    """The equations B, where BY = 0."""
    factor: Matrix
    """Y = factor·factor'."""
    panels: list[Rows]
    """The lower triangle of the dual point, by blocks of rows."""
    shift: float
    """The multiple of the identity that was subtracted from the dual point to make it provably feasible."""

    @property
    def primal_factor(self) -> Matrix:
        return np.asarray((self.factor / self.weights[:, None])[int(self.is_quadratic) :])

    @property
    def equations(self) -> Sparse:
        import scipy.sparse as sp  # Listing jobs imports this module, and should not wait for SciPy.

        rows = sp.csr_array(self.face @ sp.diags_array(self.weights))
        if self.is_quadratic:  # The one equation with an entry in column 0 says that the first two rows are equal.
            rows = rows[np.flatnonzero(rows[:, [0]].toarray() == 0)][:, 1:]
        return sp.csr_array(sp.diags_array(1 / abs(rows).max(axis=1).toarray()) @ rows)

    def dual_matrix(self) -> Matrix:
        order, start = len(self.weights), 0
        require_local_memory(24 * order**2, f"the dual matrix of order {order:,}")
        dual = np.zeros((order, order))
        for panel in self.panels:
            stop = start + panel.shape[0]
            dual[start:stop, :stop], start = np.tril(panel[:], start), stop
        dual += np.tril(dual, -1).T
        dual[np.diag_indices(order)] -= self.shift
        dual *= np.outer(self.weights, self.weights)
        if self.is_quadratic:
            dual[1] += dual[0]
            dual[:, 1] += dual[:, 0]
        return dual[1:, 1:] if self.is_quadratic else dual

    def document(self) -> Document:
        from pierra_dist.support.sparse import sparse_document

        names = "items", "weights", "is_quadratic", "factor", "panels", "shift"
        return {name: getattr(self, name) for name in names} | {"face": sparse_document(self.face)}

    @classmethod
    def read(cls, document: Document) -> Self:
        from pierra_dist.support.sparse import sparse_from_document

        return cls(**document | {"face": sparse_from_document(document["face"])})
