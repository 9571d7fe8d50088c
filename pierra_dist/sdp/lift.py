"""The tight relaxation of one region: minimise C•Y over the cone K and the polyhedron P (docs/method.md).

A solution x with risk z lifts to Y = uu'/ζ, with u = scales∘(ζ, 1, x) and ζ = z/z₀. Rows 0 and 1 and the diagonal,
the *border*, carry all of P's equations; the rest of P says that an entry is at least 0, or is 0.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from pierra_dist.model.arrays import Indices, Mask, Matrix, Sparse, Vector
from pierra_dist.model.feasible import Region
from pierra_dist.model.objective import Objective
from pierra_dist.sdp.face import Face, face_of
from pierra_dist.sdp.sizes import SMALL_ORDER

RELAXATION = 1.6
PENALTY = 0.17
_LARGEST_SCALED = 1e15  # keeps sums of squares within float32


@dataclass(frozen=True, eq=False)
class Lift:
    """All that is O(order) in size. Every block's tasks share it."""

    scales: Vector
    risk_scale: float
    """z₀."""
    mean: Vector
    variances: Vector
    """S's diagonal."""
    binary: Mask
    conflicts: Sparse
    face: Face

    @classmethod
    def of(cls, objective: Objective, region: Region, scales: Vector, risk_scale: float) -> Self:
        equations = region.equations
        assert equations is not None
        first_columns = np.stack([np.zeros(len(equations.right)), -equations.right], axis=1)
        rows = sp.hstack([sp.csr_array(first_columns), equations.matrix], format="csr") @ sp.diags_array(1 / scales)
        face = face_of(rows, compiled=len(scales) >= SMALL_ORDER)
        return cls(scales, risk_scale, objective.mean, objective.deviations**2, region.binary, region.conflicts(), face)

    @property
    def order(self) -> int:
        return len(self.scales)

    @property
    def dimension(self) -> int:
        """Of the face."""
        return self.order - int(self.face.equations.shape[0])

    @property
    def penalty(self) -> float:
        """β, the splitting's exchange rate between the dual and the primal."""
        return float(PENALTY * self.risk_scale / self.scales[0] ** 4)

    def cost_border(self) -> Matrix:
        """C's row 0, row 1 and diagonal."""
        border = np.zeros((3, self.order))
        border[0, 0] = border[2, 0] = self.risk_scale / 2
        border[0, 2:], border[2, 2:] = self.mean / 2, self.variances / (2 * self.risk_scale)
        return np.asarray(border / outer_border(self.scales[:, None]))

    def cost_rows(self, rows: slice, risk_rows: Matrix) -> Matrix:
        """C[rows] in float64, from the rows of S that `items_in(rows)` names."""
        block = np.zeros((rows.stop - rows.start, self.order))
        inner = block[len(block) - len(risk_rows) :, 2:]
        np.divide(risk_rows, 2 * self.risk_scale * self.scales[2:], out=inner)
        inner /= self.scales[2:][items_in(rows), None]
        set_border(block, rows, self.cost_border())
        return block

    def in_steps(self, matrix: Matrix) -> Matrix:
        """A cost or a dual divided by β, in float32."""
        scaled = np.empty(matrix.shape, dtype=np.float32)
        with np.errstate(over="ignore"):
            np.divide(matrix, np.float64(self.penalty), out=scaled, casting="same_kind")
        return np.clip(scaled, -_LARGEST_SCALED, _LARGEST_SCALED, out=scaled)

    def conflicts_in(self, rows: slice) -> tuple[Indices, Indices]:
        """The places in a row block that P holds at 0."""
        pairs = self.conflicts[items_in(rows)].tocoo()
        return pairs.row.astype(np.intp) + max(2 - rows.start, 0), pairs.col.astype(np.intp) + 2

    def project_border(self, border: Matrix) -> Matrix:
        """On P: Y₀₁ = s₀s₁, Y₁ₑ = (s₁/sₑ)·Yₑₑ for a binary item, and every entry at least 0."""
        projected = np.maximum(border, 0)
        projected[0, 1] = projected[1, 0] = self.scales[0] * self.scales[1]
        linked = np.flatnonzero(self.binary) + 2
        ratio = self.scales[1] / self.scales[linked]
        projected[2, linked] = np.maximum((border[2, linked] + 2 * ratio * border[1, linked]) / (1 + 2 * ratio**2), 0)
        projected[1, linked] = ratio * projected[2, linked]
        return np.asarray(projected)


def items_in(rows: slice) -> Indices:
    """The positions of the items whose rows lie in a block."""
    return np.arange(max(rows.start - 2, 0), max(rows.stop - 2, 0))


def outer_border(factor: Matrix) -> Matrix:
    """The border of factor·factor'."""
    return np.vstack([factor[:2] @ factor.T, np.einsum("ij,ij->i", factor, factor)], dtype=np.float64)


def set_border(block: Matrix, rows: slice, border: Matrix) -> None:
    """Write a border into a row block, on both sides of the diagonal."""
    block[:, :2] = border[:2, rows].T
    for row in range(rows.start, min(rows.stop, 2)):
        block[row - rows.start] = border[row]
    np.fill_diagonal(block[:, rows], border[2, rows])
