"""The small eigenproblem that moves the basis X of the cone's projection on to a new iterate W.

This is one step of a block conjugate gradient method (LOBPCG). The next X is sought among X, its residuals D, and the
*momentum* M, which spans the last move of X. The momentum is what finds new positive eigenvalues in time. It costs no
product with W, because M'WM is taken from the step before; a damping term keeps that error from doing harm.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pierra_dist.model.arrays import Matrix

WHOLE_DIMENSION = 48
"""Up to this dimension the basis spans the whole face, and the projection is exact."""
_SPARE = 12
"""The basis keeps this many vectors beyond 1.1 times the rank, so that the rank is free to grow."""
_NARROWING = 0.97
_MOST_GROWTH = 3
"""A wide basis grows by at most this in a step, since under a Σ of low rank thousands of eigenvalues hover about 0."""
_NARROW_WIDTH = 150
_LEAST_GRAM = 1e-4
"""In float32, a direction cannot be trusted if less than this of its squared length is new."""
_POLE = 0.2
"""The Newton steps aim at an eigenvalue of this many times the typical size of the negative ones."""
_DAMPING = 0.05
"""In the same unit, how much the momentum's curvature is distrusted for being one step old."""


@dataclass(frozen=True, eq=False)
class Products:
    """The inner products of X, M and D = Π(WX − XΘ), where Θ holds the last step's Ritz values."""

    xx: Matrix
    xd: Matrix
    md: Matrix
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


def rayleigh_ritz(products: Products, values: Matrix, dimension: int) -> tuple[Rotation, Matrix]:
    """The rotation to the best basis, and X'WX. `values` are the Ritz values of [X M] under the last iterate."""
    xx, width = products.xx, len(products.xx)
    xwx = products.xd + xx * values[:width]
    xwx = (xwx + xwx.T) / 2
    straighten = 1.5 * np.eye(width, dtype=np.float32) - xx / 2  # X·straighten is orthonormal to second order.
    if width >= dimension:
        new_values, axes = descending_eigenpairs(straighten @ xwx @ straighten)
        count = width if dimension <= WHOLE_DIMENSION else _next_width(new_values, width)
        return Rotation(straighten @ axes[:, :count], axes[:0, :count], new_values[:count], count), xwx

    lengths = np.sqrt(np.maximum(products.dd.diagonal(), 1e-24))
    overlap = products.xd / lengths
    gram, curvature, coupling = _beyond_basis(products, values, xwx, lengths, overlap)
    directions = _directions(gram, curvature, coupling)
    reduced = np.zeros((width + directions.shape[1],) * 2, dtype=np.float32)
    reduced[:width, :width] = straighten @ xwx @ straighten
    reduced[width:, :width] = directions.T @ coupling @ straighten
    reduced[width:, width:] = directions.T @ curvature @ directions
    new_values, axes = descending_eigenpairs(reduced)

    count = _next_width(new_values, width)
    kept = len(new_values) if 4 * count < dimension else count  # In a small face, M would repeat D.
    moves = directions @ axes[width:, :kept]
    of_basis = np.vstack([straighten @ axes[:width, :kept] - overlap @ moves[:width], moves[width:]])
    return Rotation(of_basis, moves[:width] / lengths[:, None], new_values[:kept], count), xwx


def _beyond_basis(
    products: Products, values: Matrix, xwx: Matrix, lengths: Matrix, overlap: Matrix
) -> tuple[Matrix, Matrix, Matrix]:
    """T'T, T'WT and T'WX for T = [D/lengths − X·overlap, M], which is orthogonal to X."""
    width, size = len(xwx), len(values)
    d, m = slice(width), slice(width, size)
    dwx = (products.dd + products.xd.T * values[d]) / lengths[:, None]
    coupling = np.vstack([dwx - overlap.T @ xwx, products.md])
    gram, curvature = np.eye(size, dtype=np.float32), np.diag(values)
    gram[d, d] = products.dd / lengths / lengths[:, None] - overlap.T @ overlap
    gram[m, d] = products.md / lengths
    curvature[d, d] = products.dwd / lengths / lengths[:, None] - coupling[d] @ overlap - (dwx @ overlap).T
    curvature[m, d] = products.mwd / lengths - products.md @ overlap
    gram[d, m], curvature[d, m] = gram[m, d].T, curvature[m, d].T
    return gram, curvature, coupling


def _directions(gram: Matrix, curvature: Matrix, coupling: Matrix) -> Matrix:
    """Orthonormal combinations of T's columns, at most one for each vector of X.

    With momentum they span the Newton steps for eigenvalues just above 0, where X converges most slowly. That keeps
    the eigenproblem at twice the width of X, instead of three times.
    """
    width = coupling.shape[1]
    if len(gram) == width:
        return _whitening(gram)
    typical = abs(curvature.diagonal()).mean() + np.float32(1e-12)
    system = np.float32(_POLE) * typical * gram - curvature
    system[np.diag_indices_from(system)] += typical * np.where(np.arange(len(gram)) < width, 1e-3, _DAMPING)
    *_, steps, singular = lapack.sgesv(system, coupling, overwrite_a=True)
    if singular or not np.isfinite(steps).all():
        steps = np.eye(len(gram), width, dtype=np.float32)
    steps /= np.maximum(np.linalg.norm(steps, axis=0), 1e-18)
    return np.asarray(steps @ _whitening(steps.T @ gram @ steps))


def _next_width(values: Matrix, width: int) -> int:
    wanted = max(int(1.1 * np.count_nonzero(values > 0)) + _SPARE, int(_NARROWING * width))
    return min(wanted, max(width + _MOST_GROWTH, _NARROW_WIDTH), len(values))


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
