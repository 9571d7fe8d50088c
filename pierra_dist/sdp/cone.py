"""The projection on the cone K: the positive part of ΠWΠ, from a thin basis X that follows it from step to step.

Each step widens X by its residual D = ΠWX − X(X'WX) and keeps the best Ritz vectors of [X D]. The two products with W
and all sums over rows are made block by block. A small face keeps a whole basis, and the step is then exact.
"""

from dataclasses import dataclass

import numpy as np

from pierra_dist.model.arrays import Matrix, Vector
from pierra_dist.sdp.lift import RELAXATION, Lift, outer_border

SPARE = 12
"""Ritz vectors kept beyond the positive ones and a tenth more, so that the rank is free to grow."""
WHOLE_DIMENSION = 48
_FIRST_WIDTH = 3  # times the root of the dimension: most of the rank appears in the first steps
_NARROWING = 0.97
_LEAST_GRAM = 1e-4  # float32 cannot tell more nearly dependent directions apart


@dataclass(frozen=True, eq=False)
class Cone:
    """The projection of one iterate W on K, with what follows from it on the border."""

    vectors: Matrix
    """X: orthonormal, in the face, float32."""
    values: Matrix
    """X'WX's diagonal, descending."""
    border: Matrix
    """W's."""
    next_border: Matrix
    """The next iterate's."""
    dual_border: Matrix
    """N/β's."""
    slack: Matrix
    """(C − N)/β of the step before, seen from that step's X. Its least eigenvalue estimates the certificate's shift."""
    lowest: float
    """The least Ritz value met so far."""

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.values > 0))


def cone_of(lift: Lift, vectors: Matrix, values: Matrix, border: Matrix, slack: Matrix, lowest: float) -> Cone:
    rank = np.count_nonzero(values > 0)
    cone = outer_border(vectors[:, :rank] * np.sqrt(values[:rank]))
    reflected = 2 * cone - border - lift.in_steps(lift.cost_border())
    projected = lift.project_border(reflected)
    next_border = border + RELAXATION * (projected - cone)
    return Cone(vectors, values, border, next_border, projected - reflected, slack, lowest)


def first_basis(lift: Lift, anchor: Vector, border: Matrix) -> Cone:
    """An orthonormal basis in the face that holds `anchor`, with random vectors beside it. Its values are unknown."""
    wanted = lift.dimension if lift.dimension <= WHOLE_DIMENSION else int(_FIRST_WIDTH * lift.dimension**0.5)
    noise = np.random.default_rng(0).standard_normal((lift.order, wanted + 3))
    vectors = lift.face.project(np.column_stack([anchor, noise / lift.order]))
    squares, axes = np.linalg.eigh(vectors.T @ vectors)
    kept = np.flatnonzero(squares > 1e-12 * squares[-1])[-wanted:]
    vectors = lift.face.project(vectors @ (axes[:, kept] / np.sqrt(squares[kept]))).astype(np.float32)
    return Cone(vectors, np.zeros(len(kept), np.float32), border, border, border, np.zeros((1, 1)), 0.0)


def multiply(rows: slice, iterate: Matrix, cone: Cone) -> tuple[Matrix, Matrix]:
    """A block's rows of WX, and its share of X'WX."""
    product = iterate @ cone.vectors
    return product, cone.vectors[rows].T @ product


def residual(lift: Lift, cone: Cone, products: list[tuple[Matrix, Matrix]]) -> Matrix:
    if cone.vectors.shape[1] >= lift.dimension:
        return cone.vectors[:, :0]
    directions = cone.vectors @ -sum(share for _, share in products)
    start = 0
    for product, _ in products:
        directions[start : start + len(product)] += product
        start += len(product)
    return lift.face.project(directions)


def widen(rows: slice, iterate: Matrix, cone: Cone, product: tuple[Matrix, Matrix], directions: Matrix) -> list[Matrix]:
    """A block's share of X'X, X'D, D'D, X'WX, X'WD and D'WD."""
    x, d = cone.vectors[rows], directions[rows]
    return [x.T @ x, x.T @ d, d.T @ d, product[1], product[0].T @ d, d.T @ (iterate @ directions)]


def rayleigh_ritz(lift: Lift, cone: Cone, directions: Matrix, shares: list[list[Matrix]], moved: bool) -> Cone:
    """The projection of the iterate that the shares came from, which has `moved` one step since `cone`, or not."""
    xx, xd, dd, xwx, xwd, dwd = (np.add.reduce(parts) for parts in zip(*shares, strict=True))
    # In the basis X·straighten and (D − X·xd)·whiten, the Gram matrix is the identity.
    straighten = 1.5 * np.eye(len(xx), dtype=np.float32) - xx / 2
    whiten = _whitening(dd - xd.T @ xd, dd.diagonal())
    overlap = xd @ whiten
    cross = xwd @ whiten
    coupling = cross - xwx @ overlap
    reduced = np.zeros((len(xx) + whiten.shape[1],) * 2, dtype=np.float32)
    reduced[: len(xx), : len(xx)] = straighten @ xwx @ straighten
    reduced[len(xx) :, : len(xx)] = coupling.T @ straighten
    reduced[len(xx) :, len(xx) :] = whiten.T @ dwd @ whiten - overlap.T @ coupling - cross.T @ overlap
    values, axes = _descending_eigenpairs(reduced)
    count = max(int(1.1 * np.count_nonzero(values > 0)) + SPARE, int(_NARROWING * len(xx)))
    if lift.dimension <= WHOLE_DIMENSION:
        count = len(values)
    old, new = axes[: len(xx), :count], axes[len(xx) :, :count]
    vectors = cone.vectors @ (straighten @ old - overlap @ new)
    vectors += directions @ (whiten @ new)
    # C − N = β(R − W) − β(Y − R), and Y − R is the step just taken over the relaxation.
    slack = np.diag(np.maximum(-cone.values, 0) + cone.values / RELAXATION) - xwx / RELAXATION
    border = cone.next_border if moved else cone.border
    return cone_of(lift, vectors, values[:count], border, slack, min(cone.lowest, float(values[-1])))


def realign(lift: Lift, cone: Cone) -> Cone:
    """Undo the drift of X out of the face."""
    return cone_of(lift, lift.face.project(cone.vectors), cone.values, cone.border, cone.slack, cone.lowest)


def _whitening(gram: Matrix, squares: Matrix) -> Matrix:
    """T with T'·gram·T = I, over the directions that are independent once each vector has unit length."""
    inverse_lengths = 1 / np.sqrt(np.maximum(squares, 1e-20))
    values, axes = _descending_eigenpairs(gram * inverse_lengths * inverse_lengths[:, None])
    count = np.count_nonzero(values > _LEAST_GRAM)
    return np.asarray(inverse_lengths[:, None] * axes[:, :count] / np.sqrt(values[:count]))


def _descending_eigenpairs(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """From the lower triangle."""
    values, axes = np.linalg.eigh(-matrix)
    return -values, axes
