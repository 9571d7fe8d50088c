"""Douglas-Rachford splitting on SDP (18), with all affine constraints as one set and the cone as the other.

    P  = the projection of W on the cone
    X  = the projection of T = 2P − W − M/β on the affine constraints
    W += 1.6 (X − P)

X − T = Σ λⱼAⱼ lies on the border, and the βλⱼ are the constraints' multipliers. Risk is counted in units of the
largest deviation, which changes Z by a congruence and leaves the value alone.
"""

import numpy as np
import scipy.linalg as la

from pierra_dist.papers.published.border import (
    COLUMN,
    DIAGONAL,
    RISK,
    SIGN_SLACK,
    Border,
    border_of_product,
    empty_border,
    inner,
    order_for,
    x_rows,
    y_rows,
)
from pierra_dist.papers.published.families import Corner, Norm, Sign
from pierra_dist.papers.published.formulation import Program
from pierra_dist.papers.published.iteration import ITERATE, Iteration, Report, cone_factor, product_and_border
from pierra_dist.parallel.crew import Member
from pierra_dist.parallel.tiles import Layout
from pierra_dist.support.arrays import Matrix, Vector

_RELAXATION = 1.6


class AffineSet:
    """Where every affine constraint holds at once, for y = Rx with R = Σ^½ / risk_unit."""

    def __init__(self, program: Program, risk_unit: float) -> None:
        self._equations, self._root = program.equations, program.root / risk_unit
        curvature = 2 * self._root @ self._root.T + 3 * np.eye(len(self._root))
        self._inverse = np.linalg.inv(curvature)  # its eigenvalues lie in [3, 5]
        matrix = self._equations.matrix
        self._schur = np.linalg.cholesky(matrix @ (matrix @ self._inverse).T)

    def project(self, border: Border) -> tuple[Border, Vector]:
        """The nearest border in the set, and the λ of Ax = b.

        Q, L and the corner touch entries of their own. O, C and D leave x free but for Ax = b: it minimises
        2‖x − x₀‖² + 2‖Rx − y₀‖² + ‖x − d₀‖², so (3I + 2R'R)x = 2x₀ + 2R'y₀ + d₀ + A'λ.
        """
        x, y, matrix = x_rows(len(border)), y_rows(len(border)), self._equations.matrix
        free = self._inverse @ (2 * border[x, COLUMN] + 2 * border[y, COLUMN] @ self._root + border[x, DIAGONAL])
        multipliers = la.cho_solve((self._schur, True), self._equations.right - matrix @ free, check_finite=False)
        point = free + self._inverse @ (multipliers @ matrix)
        nearest = border.copy()
        nearest[x] = point[:, None]
        nearest[y, COLUMN] = self._root @ point
        for batch in (Norm(len(point)), Sign(), Corner()):
            batch.add((batch.right - batch.measure(border)) / batch.squared_norms, nearest)
        return nearest, multipliers


class Splitting(Iteration):
    """Member 0 projects on both sets, and all members then update their tiles."""

    def __init__(self, program: Program, layout: Layout, rank: int) -> None:
        super().__init__(layout, rank)
        risk_unit = program.largest_deviation or 1.0
        self._affine = AffineSet(program, risk_unit) if rank == 0 else None
        self._cost = program.cost(risk_unit)
        sizes = abs(program.mean[program.mean != 0])
        self._penalty = float(np.median(sizes)) if len(sizes) else risk_unit  # A closed road would swamp their mean.
        self._first = _first_border(program.mean / self._penalty, risk_unit / self._penalty)

    def start(self, member: Member) -> None:
        nothing = self._first[:, :0]
        self.matrices[ITERATE] = {
            tile.place: product_and_border(tile, nothing, self._first) for tile in self.share.tiles
        }

    def step(self, member: Member, number: int) -> Report:
        border, whole = self._border(member), self._collect(member)

        def project() -> tuple[Matrix, Border, Report]:
            """The factor of P, the move X − (2P − W), and the report."""
            assert self._affine is not None
            cone = cone_factor(whole, 1)
            reflected = 2 * border_of_product(cone) - border
            nearest, multipliers = self._affine.project(reflected - self._cost / self._penalty)
            return cone, nearest - reflected, Report(inner(self._cost, nearest), self._penalty * multipliers)

        cone, move, report = member.decide([], project)
        for tile in self.share.tiles:  # X − P is P − W plus the move.
            entries = self.iterate[tile.place]
            entries += _RELAXATION * (product_and_border(tile, cone, move) - entries)
        return report


def _first_border(prices: Vector, risk_price: float) -> Border:
    """Return a diagonal start for W whose large entries are already about their final size, which saves many steps.

    With m items ‖y‖² is at most m, so each yᵢ² starts at m, and z² at the m² that Q then asks for. The entries of D and
    L start at minus the costs of x and z. That dual point is feasible if no mean is negative, and proves 0.
    """
    item_count = len(prices)
    border = empty_border(order_for(item_count))
    border[x_rows(len(border)), DIAGONAL] = -np.maximum(prices, 0)
    border[y_rows(len(border)), DIAGONAL] = item_count
    border[[0, RISK, SIGN_SLACK], DIAGONAL] = 1, item_count**2, -risk_price
    return border
