"""The small eigenproblem that moves the basis X of the cone's projection on to a new iterate W.

This is one step of a block conjugate gradient method (LOBPCG). The next X is sought among X, its residuals D, and the
*momentum* M, which spans the last move of X. The momentum is what finds new positive eigenvalues in time. It costs no
product with W, because M'WM is taken from the step before; a damping term keeps that error from doing harm.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pierra_dist.support.arrays import Matrix

WHOLE_DIMENSION = 48
"""Up to this dimension the basis spans the whole face, and the projection is exact."""
SPARE = 12
"""The basis keeps this many vectors beyond 1.1 times the rank, so that the rank is free to grow."""
_NARROWING = 0.98
_LEAST_WIDTH = 40
"""A narrower basis lags so far behind the iterate that the steps oscillate, and it would save little time."""
_MOST_GROWTH = 0.13
"""A wide basis gains at most this × sqrt(the face's dimension) vectors in a step. The limit is needed because under a Σ
of low rank thousands of eigenvalues hover about 0."""
_NARROW_WIDTH = 150
_LEAST_GRAM = 1e-4
"""In float32, a direction cannot be trusted if less than this of its squared length is new."""
_POLE = 0.1
"""The Newton steps aim at an eigenvalue of this many times the typical size of the negative ones."""
_DAMPING = 0.1
"""The damping of the momentum's curvature, which is one step old. It has the same unit as `_POLE`."""


@dataclass(frozen=True, eq=False)
class Products:
    """The inner products of the basis B = [X M] and of the residuals D = Π(WX − X·X'WX)."""

    xwx: Matrix
    bb: Matrix
    bd: Matrix
    dd: Matrix
    mwd: Matrix
    dwd: Matrix


@dataclass(frozen=True, eq=False)
class Rotation:
    """The next [X M] is [X M]·of_basis + D·of_residuals."""

    of_basis: Matrix
    of_residuals: Matrix
    values: Matrix
    """The Ritz values of the next [X M], largest first."""
    width: int
    """How many of them belong to X."""


def rayleigh_ritz(products: Products, values: Matrix, dimension: int) -> Rotation:
    """The rotation to the best basis. `values` are the Ritz values of [X M] under the last iterate.

    The basis is not taken to be orthonormal. Nearly dependent residuals would multiply that error from step to step.
    """
    if not np.isfinite(products.dwd.sum() + products.dd.sum()):
        raise FloatingPointError("the iterate has overflowed")
    width = len(products.dd)
    straighten = _whitening(products.bb[:width, :width])  # Q = X·straighten is orthonormal.
    qwq = straighten.T @ products.xwx @ straighten
    if width >= dimension:
        new_values, axes = descending_eigenpairs(qwq)
        count = len(qwq) if dimension <= WHOLE_DIMENSION else _next_width(new_values, width, dimension)
        return Rotation(straighten @ axes[:, :count], np.zeros((0, count)), new_values[:count], count)

    lengths = np.sqrt(np.maximum(products.dd.diagonal(), 1e-24))
    overlap, gram, curvature, coupling = _beyond_basis(products, values, lengths, straighten, qwq)
    directions = _whitening(gram) if len(values) == width else _directions(gram, curvature, coupling, width)
    q, t = slice(len(qwq)), slice(len(qwq), None)
    reduced = np.zeros((len(qwq) + directions.shape[1],) * 2, dtype=np.float32)
    reduced[q, q], reduced[t, q], reduced[t, t] = qwq, directions.T @ coupling, directions.T @ curvature @ directions
    new_values, axes = descending_eigenpairs(reduced)

    count = _next_width(new_values, width, dimension)
    kept = len(new_values) if 4 * count < dimension else count  # In a small face, M would repeat D.
    moves = directions @ axes[t, :kept]
    of_basis = np.vstack([straighten @ (axes[q, :kept] - overlap @ moves), moves[width:]])
    return Rotation(of_basis, moves[:width] / lengths[:, None], new_values[:kept], count)


def _beyond_basis(
    products: Products, values: Matrix, lengths: Matrix, straighten: Matrix, qwq: Matrix
) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """With V = [D/lengths, M] and its part T = V − QQ'V that is orthogonal to Q: Q'V, T'T, T'WT and T'WQ."""
    x = d = slice(len(lengths))
    m = slice(len(lengths), len(values))
    vx = np.vstack([products.bd[x].T / lengths[:, None], products.bb[m, x]])
    vd = np.vstack([products.dd / lengths[:, None], products.bd[m]])
    gram, curvature = products.bb.copy(), np.diag(values)
    gram[:, d], curvature[:, d] = vd / lengths, np.vstack([products.dwd / lengths[:, None], products.mwd]) / lengths
    gram[d, m], curvature[d, m] = gram[m, d].T, curvature[m, d].T
    overlap, vwq = (vx @ straighten).T, (vd + vx @ products.xwx) @ straighten
    within = overlap.T @ qwq
    crossed = (vwq - within / 2) @ overlap
    return overlap, gram - overlap.T @ overlap, curvature - crossed - crossed.T, vwq - within


def _directions(gram: Matrix, curvature: Matrix, coupling: Matrix, width: int) -> Matrix:
    """Orthonormal combinations of T's columns, at most one for each vector of X.

    With momentum they span the Newton steps for eigenvalues just above 0, where X converges most slowly. That keeps
    the eigenproblem at twice the width of X, instead of three times.
    """
    typical = abs(curvature.diagonal()).mean() + np.float32(1e-12)
    system = np.float32(_POLE) * typical * gram - curvature
    system[np.diag_indices_from(system)] += typical * np.where(np.arange(len(gram)) < width, 1e-3, _DAMPING)
    *_, steps, singular = lapack.sgesv(system, coupling, overwrite_a=True)
    if singular or not np.isfinite(steps).all():
        steps = np.eye(len(gram), width, dtype=np.float32)
    steps /= np.maximum(np.linalg.norm(steps, axis=0), 1e-18)
    return np.asarray(steps @ _whitening(steps.T @ gram @ steps))


def _next_width(values: Matrix, width: int, dimension: int) -> int:
    wanted = max(int(1.1 * np.count_nonzero(values > 0)) + SPARE, int(_NARROWING * width), _LEAST_WIDTH)
    return min(wanted, max(width + int(_MOST_GROWTH * dimension**0.5) + 1, _NARROW_WIDTH), len(values))


def _whitening(gram: Matrix) -> Matrix:
    """A matrix T with T'·gram·T = I, which leaves out the directions that nearly depend on the others."""
    factor, order, rank, _ = lapack.spstrf(gram, tol=_LEAST_GRAM)
    if not gram.diagonal().max() > _LEAST_GRAM:  # LAPACK does not test the first pivot.
        rank = 0
    whitening = np.zeros((len(gram), rank), dtype=np.float32)
    if rank:
        whitening[order[:rank] - 1] = lapack.strtri(np.triu(factor[:rank, :rank]))[0]
    return whitening


def descending_eigenpairs(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """The eigenvalues and eigenvectors of the symmetric matrix whose lower triangle is given, largest first."""
    values, axes, failed = lapack.ssyevd(-matrix, lower=True, overwrite_a=True)  # NumPy's would work in float64.
    if failed:
        values, axes = np.linalg.eigh(-matrix)
    return -values, axes
