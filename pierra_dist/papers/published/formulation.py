"""SDP (18) of the paper: minimise M•Z over the positive semidefinite Z that meet the affine constraints."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from pierra_dist.model.objective import Objective
from pierra_dist.model.region import Equations
from pierra_dist.papers.published import families
from pierra_dist.papers.published.border import COLUMN, RISK, Border, empty_border, order_for, x_rows
from pierra_dist.support.arrays import Matrix, Sparse, Vector, spans


@dataclass(frozen=True, eq=False)
class Program:
    """All that defines the SDP: μ, A, b and the root of Σ, with Ω folded in."""

    mean: Vector
    equations: Equations
    root: Matrix
    """Σ^½, symmetric."""
    largest_deviation: float
    """The largest eigenvalue of `root`."""

    @classmethod
    def of(cls, objective: Objective, equations: Equations) -> Self:
        variances, axes = np.linalg.eigh(objective.rows(np.arange(len(objective.mean))))
        deviations = np.sqrt(np.maximum(variances, 0))
        axes *= np.sqrt(deviations)
        return cls(objective.mean, equations, axes @ axes.T, float(deviations[-1]))

    @property
    def order(self) -> int:
        return order_for(len(self.mean))

    def cost(self, risk_unit: float = 1.0) -> Border:
        """M, for which M•Z = μ'x + risk_unit·z."""
        border = empty_border(self.order)
        border[x_rows(self.order), COLUMN] = self.mean / 2
        border[RISK, COLUMN] = risk_unit / 2
        return border

    def batches(self, count: int) -> list[list[families.Batch]]:
        """Every affine constraint: for each family in the paper's order, at most `count` batches."""
        matrix, right = self._flow_rows()
        items, rows = (list(spans(size, max(-(-size // count), 1))) for size in (len(self.mean), len(right)))
        return [
            [families.Flow(matrix[part], right[part]) for part in rows],
            [families.Covariance(self.root, part) for part in items],
            [families.Norm(len(self.mean))],
            [families.Binary(part) for part in items],
            [families.Sign()],
            [families.Corner()],
        ]

    def _flow_rows(self) -> tuple[Sparse, Vector]:
        """Return A and b with a row for each node, as the paper has them.

        A network's equations leave out one row, which is minus the sum of the others, so it is added here.
        """
        matrix, right = self.equations.matrix, self.equations.right
        missing = -matrix.sum(axis=0)
        whole = sp.vstack([matrix, sp.csr_array(missing[None])], format="csr")
        is_network = missing.any() and np.isin(whole.data, (-1, 0, 1)).all() and abs(whole).sum(axis=0).max() == 2
        return (whole, np.append(right, -right.sum())) if is_network else (matrix, right)
