"""The tight relaxation of one region: minimise C•Y over the cone K and the polyhedron P (see docs/method.md).

A solution x with the risk z lifts to Y = uu'/ζ, where u = scales∘(ζ, 1, x) and ζ = z/z₀. We call column 0, column 1 and
the diagonal of a symmetric matrix its *border*, and hold them as the three columns of an array. The border carries all
of P's equations. The rest of P only says that an entry is at least 0, or that it is 0.

A quadratic cost has the same lift with ζ = 1, which is one more equation of the face, and with z₀ = 1/2.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import scipy.sparse as sp

from pierra_dist.kernels.sdp.face import Face
from pierra_dist.kernels.sdp.twins import with_twins
from pierra_dist.model.covariance import Covariance
from pierra_dist.model.objective import Objective, QuadraticObjective
from pierra_dist.model.region import HasEquations, Region
from pierra_dist.parallel.panels import LARGEST_ENTRY, Reader, scaled
from pierra_dist.parallel.placement import LARGE_ORDER, SMALL_ORDER
from pierra_dist.parallel.tiles import Tile
from pierra_dist.support.arrays import Indices, Mask, Matrix, Sparse, Vector

PENALTY = 0.17


@dataclass(frozen=True, eq=False)
class Lift:
    """Everything about the relaxation whose size grows only linearly with the order. Each member has a copy."""

    scales: Vector
    risk_scale: float
    """z₀, the risk at which ζ is 1."""
    cost_border: Matrix
    binary: Mask
    """Whether each row belongs to a binary item."""
    conflicts: Sparse
    """The pairs of items whose entry P holds at 0."""
    face: Face
    cost_size: float
    """The sum of σₑ², where no entry of C for two items exceeds σₑσ_f. It scales C's rounding errors."""
    is_quadratic: bool
    stiffness: float = 1.0
    """A factor on the usual β."""
    chosen_penalty: float | None = None
    reserve: float = 0.0
    """The steps minimise (C − reserve·I)•Y, and the dual point gets that much more on its diagonal."""

    @classmethod
    def of(
        cls, objective: Objective, region: Region, scales: Vector, risk_scale: float, twins: Indices | None = None
    ) -> Self:
        """`twins` are further equations for the face, from twins.py. The certificate's step must list them."""
        assert isinstance(region, HasEquations)
        equations = region.equations
        first_columns = np.stack([np.zeros(len(equations.right)), -equations.right], axis=1)
        rows = sp.hstack([sp.csr_array(first_columns), equations.matrix], format="csr") @ sp.diags_array(1 / scales)
        border = np.zeros((len(scales), 3))
        border[0, 0] = border[0, 2] = risk_scale / 2
        border[2:, 0], border[2:, 2] = objective.mean / 2, objective.deviations**2 / (2 * risk_scale)
        if is_quadratic := isinstance(objective, QuadraticObjective):
            rows = sp.vstack([rows, np.pad([1, -1] / scales[:2], (0, len(scales) - 2))[None]], format="csr")
            border[0] = 0
        size = float(border[:, 2] @ scales**-2.0)
        if isinstance(objective, QuadraticObjective):
            border[2:, 2] = objective.diagonal
        border /= outer_border(scales[:, None], scales[:2, None])
        binary = np.concatenate([[False, False], region.binary])
        face = Face(rows, len(scales) >= SMALL_ORDER)
        if twins is not None and len(twins):
            face = Face(with_twins(face, twins, sp.diags_array(1 / scales)), len(scales) >= SMALL_ORDER)
        return cls(scales, risk_scale, border, binary, region.conflicts(), face, size, is_quadratic)

    @property
    def order(self) -> int:
        return len(self.scales)

    @property
    def dimension(self) -> int:
        """The dimension of the face."""
        return self.order - int(self.face.equations.shape[0])

    @property
    def penalty(self) -> float:
        """β, the splitting's penalty parameter, which weighs the dual point against the primal one."""
        return self.chosen_penalty or float(self.stiffness * PENALTY * self.risk_scale / self.scales[0] ** 4)

    @property
    def cost_type(self) -> type:
        """The type in which the members hold C/β. The certificate pays for its rounding."""
        return np.float32 if self.order >= LARGE_ORDER and self.chosen_penalty is None else np.float64

    def cost_readers(self, objective: Objective, blocks: list[slice]) -> list[Reader]:
        """Readers of the panels of C/β without its border. Each takes only its own rows of Σ."""
        index = np.concatenate([[-1, -1], objective.cost_index])
        weights = (index >= 0) * objective.omega / (self.scales * np.sqrt(2 * self.risk_scale) * np.sqrt(self.penalty))
        read = partial(_cost_panel, objective.covariance, np.maximum(index, 0), weights, self.cost_type)
        return [partial(read, rows) for rows in blocks]

    def lifted(self, point: Vector, zeta: float) -> Vector:
        """The vector whose outer product with itself is the point's Y."""
        return np.asarray(self.scales * np.concatenate([[zeta, 1], point]) / zeta**0.5)

    def in_steps(self, border: Matrix) -> Matrix:
        """The border of a cost or of a dual, divided by β."""
        with np.errstate(over="ignore"):
            return np.clip(border / self.penalty, -LARGEST_ENTRY, LARGEST_ENTRY)

    def conflicts_in(self, tiles: list[Tile]) -> list[tuple[Indices, Indices]]:
        """For each tile, the rows and columns of the entries that P holds at 0."""
        starts, found = self.conflicts.indptr, []
        for tile in tiles:
            first, last = max(tile.rows.start - 2, 0), max(tile.rows.stop - 2, 0)
            rows = np.repeat(np.arange(first, last) + 2 - tile.rows.start, np.diff(starts[first : last + 1]))
            columns = self.conflicts.indices[starts[first] : starts[last]].astype(np.intp) + 2 - tile.columns.start
            inside = (columns >= 0) & (columns < tile.shape[1])
            found.append((rows[inside], columns[inside]))
        return found

    def project_border(self, border: Matrix, rows: slice) -> Matrix:
        """Project some rows of a border on P: Y₀₁ = s₀s₁, Yₑ₁ = (s₁/sₑ)·Yₑₑ for a binary item, and no entry below 0."""
        if self.reserve:
            border = border + self.reserve / self.penalty * (np.arange(self.order)[rows, None] == [0, 1, -1])
            border[:, 2] += self.reserve / self.penalty
        projected = np.maximum(border, 0)
        if rows.start == 0:
            projected[0, 1] = projected[1, 0] = self.scales[0] * self.scales[1]
        linked = self.binary[rows]
        ratio = self.scales[1] / self.scales[rows][linked]
        diagonal = np.maximum((border[linked, 2] + 2 * ratio * border[linked, 1]) / (1 + 2 * ratio**2), 0)
        projected[linked, 1], projected[linked, 2] = ratio * diagonal, diagonal
        return np.asarray(projected)


def _cost_panel(
    covariance: Covariance, index: Indices, weights: Vector, dtype: type, rows: slice
) -> tuple[int, Matrix]:
    return rows.start, scaled(covariance.block(index[rows], index[: rows.stop]), weights, dtype)


def outer_border(factor: Matrix, head: Matrix) -> Matrix:
    """Some rows of the border of FF', given those rows of F and its first two rows."""
    border = np.empty((len(factor), 3))
    border[:, :2], border[:, 2] = factor @ head.T, np.einsum("ij,ij->i", factor, factor)
    return border


def set_border(entries: Matrix, tile: Tile, border: Matrix) -> None:
    """Write into a tile what it has of a border, given the border's rows at the tile's rows."""
    for column in range(tile.columns.start, min(tile.columns.stop, 2)):
        entries[:, column - tile.columns.start] = border[:, column]
        if tile.on_diagonal:
            entries[column - tile.columns.start] = border[:, column]
    if tile.on_diagonal:
        np.fill_diagonal(entries, border[:, 2])
