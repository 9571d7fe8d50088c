"""The tasks that move the cone's basis X on to a new iterate W: one block Krylov step.

X is widened by its residual D = ΠWX − X(X'WX), and the best Ritz vectors of [X D] are kept. All that grows with the
order can be split, by rows or by columns. Only `rayleigh_ritz`, on matrices of twice X's width, needs one place.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import ssyevd

from pierra_dist.model.arrays import Matrix
from pierra_dist.model.threads import one_blas_thread
from pierra_dist.sdp.cone import WHOLE_DIMENSION, Cone, cone_of
from pierra_dist.sdp.lift import RELAXATION, Lift

SPARE = 12
"""Ritz vectors kept beyond the positive ones and a tenth more, so that the rank is free to grow."""
_NARROWING = 0.97
_MOST_GROWTH = 3
"""In a step. Under a Σ of low rank thousands of eigenvalues hover about 0 at first, and are not worth following."""
_CHEAP_WIDTH = 150
_LEAST_GRAM = 1e-4  # float32 cannot tell more nearly dependent directions apart

Product = tuple[Matrix, Matrix]
"""A block's rows of WX, and its share of X'WX."""


@dataclass(frozen=True, eq=False)
class Rotation:
    """The next basis is X·old + D·new. The other fields are the next Cone's."""

    old: Matrix
    new: Matrix
    values: Matrix
    slack: Matrix
    lowest: float


def multiply(rows: slice, iterate: Matrix, cone: Cone) -> Product:
    product = iterate @ cone.vectors
    return product, cone.vectors[rows].T @ product


def residual(lift: Lift, cone: Cone, products: list[Product], part: int, parts: int) -> Matrix:
    """Some of D's columns. Π needs them whole."""
    width = cone.vectors.shape[1]
    if width >= lift.dimension:
        return cone.vectors[:, :0]
    columns = slice(width * part // parts, width * (part + 1) // parts)
    directions, start = cone.vectors @ -sum(share[:, columns] for _, share in products), 0
    for product, _ in products:
        directions[start : start + len(product)] += product[:, columns]
        start += len(product)
    return lift.face.project(directions)


def widen(rows: slice, iterate: Matrix, cone: Cone, product: Product, parts: list[Matrix]) -> list[Matrix]:
    """A block's shares of X'X, X'D, D'D, X'WX, X'WD and D'WD."""
    directions = side_by_side(parts)
    x, d = cone.vectors[rows], directions[rows]
    return [x.T @ x, x.T @ d, d.T @ d, product[1], product[0].T @ d, d.T @ (iterate @ directions)]


def rayleigh_ritz(lift: Lift, cone: Cone, shares: list[list[Matrix]]) -> Rotation:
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
    count = min(count, max(len(xx) + _MOST_GROWTH, _CHEAP_WIDTH))
    if lift.dimension <= WHOLE_DIMENSION:
        count = len(values)
    old, new = axes[: len(xx), :count], axes[len(xx) :, :count]
    # C − N = β(R − W) − β(Y − R), and Y − R is the step just taken over the relaxation.
    slack = np.diag(np.maximum(-cone.values, 0) + cone.values / RELAXATION) - xwx / RELAXATION
    lowest = min(cone.lowest, float(values[-1]))
    return Rotation(straighten @ old - overlap @ new, whiten @ new, values[:count], slack, lowest)


def rotate(rows: slice, cone: Cone, parts: list[Matrix], rotation: Rotation) -> Matrix:
    """A block's rows of the next basis."""
    vectors = cone.vectors[rows] @ rotation.old
    vectors += side_by_side([part[rows] for part in parts]) @ rotation.new
    return np.asarray(vectors)


def assemble(lift: Lift, cone: Cone, rotation: Rotation, pieces: list[Matrix], moved: bool) -> Cone:
    """The projection of the iterate, which has `moved` one step since `cone`, or not."""
    vectors, border = np.concatenate(pieces), cone.next_border if moved else cone.border
    return cone_of(lift, vectors, rotation.values, border, rotation.slack, rotation.lowest)


def next_cone(lift: Lift, cone: Cone, parts: list[Matrix], shares: list[list[Matrix]], moved: bool) -> Cone:
    """The last three tasks in one."""
    rotation = rayleigh_ritz(lift, cone, shares)
    return assemble(lift, cone, rotation, [rotate(slice(None), cone, parts, rotation)], moved)


def side_by_side(parts: list[Matrix]) -> Matrix:
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def _whitening(gram: Matrix, squares: Matrix) -> Matrix:
    """T with T'·gram·T = I, over the directions that are independent once each vector has unit length."""
    inverse_lengths = 1 / np.sqrt(np.maximum(squares, 1e-20))
    values, axes = _descending_eigenpairs(gram * inverse_lengths * inverse_lengths[:, None])
    count = np.count_nonzero(values > _LEAST_GRAM)
    return np.asarray(inverse_lengths[:, None] * axes[:, :count] / np.sqrt(values[:count]))


def _descending_eigenpairs(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """From the lower triangle."""
    with one_blas_thread():
        values, axes, failed = ssyevd(-matrix, lower=True, overwrite_a=True)  # NumPy's would work in float64
    if failed:
        values, axes = np.linalg.eigh(-matrix)
    return -values, axes
