"""Douglas-Rachford splitting on SDP (18), with all affine constraints as one set and the cone as the other.

    P  = the projection of W on the cone
    X  = the projection of T = 2P − W − M/β on the affine constraints
    W += 1.6 (X − P)

X − T = Σ λⱼAⱼ lies on the border, and the βλⱼ are the constraints' multipliers. Risk is counted in units of the
largest deviation, which changes Z by a congruence and leaves the value alone.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from pierra_dist.model.arrays import Matrix, Vector
from pierra_dist.papers.published.border import (
    COLUMN,
    DIAGONAL,
    RISK,
    SIGN_SLACK,
    Border,
    add_border,
    border_of_product,
    empty_border,
    inner,
    order_for,
    x_rows,
    y_rows,
)
from pierra_dist.papers.published.families import Corner, Norm, Sign
from pierra_dist.papers.published.iteration import Iteration, Report, cone_factor
from pierra_dist.papers.published.program import Program
from pierra_dist.sdp.blocks import Executor, Handle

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


@dataclass(frozen=True)
class _AffineStep:
    move: Border
    """X − (2P − W)."""
    report: Report


class Splitting(Iteration):
    def __init__(self, program: Program, executor: Executor, rows: list[slice]) -> None:
        super().__init__(executor, rows)
        risk_unit = program.largest_deviation or 1.0
        self._affine = executor.share(AffineSet(program, risk_unit), 0)
        self._cost = executor.share(program.cost(risk_unit), 0)
        sizes = abs(program.mean[program.mean != 0])
        self._penalty = float(np.median(sizes)) if len(sizes) else risk_unit  # a closed road would swamp their mean
        self._first = _first_border(program.mean / self._penalty, risk_unit / self._penalty)

    def start(self) -> list[Handle]:
        return [
            self._executor.task("start", _rows_of, self._first, rows, block=place)
            for place, rows in enumerate(self._rows)
        ]

    def step(self, blocks: list[Handle], number: int) -> tuple[list[Handle], Handle]:
        task, borders = self._executor.task, self._borders(blocks)
        cone = task("project_cone", cone_factor, blocks, 1, block=0)
        affine = task(
            "project_affine", _project_affine, self._affine, cone, borders, self._cost, self._penalty, block=0
        )
        return [
            task("advance", _advance, blocks[place], rows, cone, affine, block=place)
            for place, rows in enumerate(self._rows)
        ], task("report", getattr, affine, "report", block=0)


def _first_border(prices: Vector, risk_price: float) -> Border:
    """A diagonal W that spares the steps in which large entries would creep to their size.

    No ‖y‖² exceeds m, so y starts with that much room, and z² with what Q then asks. D and L start with the
    prices of x and z: a dual that is feasible where no mean is negative, and proves 0.
    """
    item_count = len(prices)
    border = empty_border(order_for(item_count))
    border[x_rows(len(border)), DIAGONAL] = -np.maximum(prices, 0)
    border[y_rows(len(border)), DIAGONAL] = item_count
    border[[0, RISK, SIGN_SLACK], DIAGONAL] = 1, item_count**2, -risk_price
    return border


def _rows_of(border: Border, rows: slice) -> Matrix:
    block = np.zeros((rows.stop - rows.start, len(border)))
    add_border(block, rows, border)
    return block


def _project_affine(
    affine: AffineSet, cone: Matrix, borders: list[Border], cost: Border, penalty: float
) -> _AffineStep:
    reflected = 2 * border_of_product(cone) - np.concatenate(borders)
    nearest, multipliers = affine.project(reflected - cost / penalty)
    return _AffineStep(nearest - reflected, Report(inner(cost, nearest), penalty * multipliers))


def _advance(block: Matrix, rows: slice, cone: Matrix, affine: _AffineStep) -> Matrix:
    """W + 1.6 (X − P), where X − P = P − W + the affine move."""
    moved = cone[rows] @ cone.T
    moved -= block
    add_border(moved, rows, affine.move)
    moved *= _RELAXATION
    moved += block
    return np.asarray(moved)
