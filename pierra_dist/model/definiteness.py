"""Check that a covariance is symmetric and positive semidefinite, repairing only what rounding can explain."""

import logging
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.covariance import DenseCovariance, SparseCovariance
from pierra_dist.support.arrays import EPS, LARGEST, Matrix, Rows, Sparse, Vector, require_finite, spans
from pierra_dist.support.memory import evict, panels, require_local_memory, square_matrix
from pierra_dist.support.sparse import symmetric_lu

log = logging.getLogger(__name__)

_TILE = 256
_RELATIVE_NOISE = 1e-5  # the share of an entry that six significant digits, or float32, can lose
_LARGEST_NOISE = 1e-2


class _Asymmetry(NamedTuple):
    """The entry that differs most from its mirror image."""

    size: float
    row: int
    column: int
    entry: float
    mirrored: float


def admit_dense(matrix: Rows, rounding: Vector | None = None) -> DenseCovariance:
    """Check a private copy of the matrix, so that no later change to the caller's array or file can reach it.

    `rounding` is what each variance may need to gain because the entries were printed with few digits.
    """
    _require_square(matrix.shape)
    order = matrix.shape[0]
    copy = square_matrix(order, "the covariance")
    for rows in spans(order, _TILE):
        copy[rows] = matrix[rows]
        require_finite(copy[rows], "the covariance", rows.start)
        evict(copy, matrix)
    _symmetrise(copy)
    diagonal = _diagonal(copy)
    has_impossible_row = any(copy[row].any() for row in np.flatnonzero(diagonal <= 0))
    defect = None if has_impossible_row else _defect(order, lambda shift: _factorises(copy, _shifted(diagonal, shift)))
    if defect is not None:
        return DenseCovariance(copy, diagonal, defect)
    return admit_dense(_clip_eigenvalues(copy, rounding))


def admit_product(matrix: Matrix) -> DenseCovariance:
    """Take over a matrix that Pierra itself computed as F·F' with a square F, and which therefore needs no check.

    Each entry is a sum of `order` products, so rounding has moved it by at most order·eps·σᵢσⱼ.
    """
    return DenseCovariance(matrix, _diagonal(matrix), 4 * _least_shift(len(matrix)))


def admit_sparse(matrix: Sparse, rounding: Vector | None = None) -> SparseCovariance:
    _require_square(matrix.shape)
    matrix = sp.csr_array(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    entries = matrix.tocoo()
    for bad in np.flatnonzero(~(np.abs(entries.data) <= LARGEST))[:1]:
        require_finite(matrix[[entries.row[bad]]].toarray(), "the covariance", entries.row[bad])
    if (matrix != matrix.T).nnz:
        difference = abs(matrix - matrix.T)
        i, j = divmod(int(difference.argmax()), difference.shape[1])
        _require_nearly_symmetric(_Asymmetry(difference[i, j], i, j, matrix[i, j], matrix[j, i]), abs(matrix).max())
        matrix = (matrix + matrix.T) / 2
    diagonal = matrix.diagonal()

    def factorises(shift: float) -> bool:
        shifted = matrix + sp.diags_array(_shifted(diagonal, shift) - diagonal)
        return _is_dominant(matrix) or _has_positive_pivots(shifted)

    riskless = np.flatnonzero(diagonal <= 0)
    defect = None if matrix[riskless].count_nonzero() else _defect(len(diagonal), factorises)
    if defect is not None:
        return SparseCovariance(matrix, defect)
    return admit_sparse(_raise_diagonal(matrix, rounding))


def _defect(order: int, factorises: Callable[[float], bool]) -> float | None:
    """Return the matrix's `Covariance.defect`, or None if it cannot be factorised even after a small shift.

    If Cholesky's method succeeds on Σ + shift·diag(Σ), a semidefinite matrix lies within (shift + order·eps)·σσ' of Σ.
    Four times the shift covers that, and leaves the checker room for a factorisation that rounds differently.
    """
    least = _least_shift(order)
    return next((4 * shift for shift in (least, 32 * least) if factorises(shift)), None)


def _is_dominant(matrix: Sparse) -> bool:
    """Whether the diagonal outweighs the rest of each row, in Σ or in its correlations. Σ is then semidefinite.

    This spares a factorisation, whose fill is ruinous if far-apart costs are correlated.
    """
    sizes, diagonal = abs(matrix), matrix.diagonal()
    scalings = np.ones(len(diagonal)), 1 / np.sqrt(np.maximum(diagonal, 1e-280))
    return any((sizes @ weights <= 2 * diagonal * weights).all() for weights in scalings)


def _least_shift(order: int) -> float:
    return (order + 4) * EPS


def _diagonal(matrix: Matrix) -> Vector:
    diagonal = np.empty(len(matrix))
    for rows in panels(len(matrix)):
        diagonal[rows] = matrix.diagonal()[rows]
        evict(matrix)
    return diagonal


def _symmetrise(matrix: Matrix) -> None:
    """Average the two halves in place, unless they differ by more than rounding."""
    worst, largest = _Asymmetry(0.0, 0, 0, 0.0, 0.0), 0.0
    for rows, columns in combinations_with_replacement(spans(len(matrix), _TILE), 2):
        upper, lower = matrix[rows, columns], matrix[columns, rows].T
        largest = max(largest, upper.max(), -upper.min())
        if not np.array_equal(upper, lower):
            difference = abs(upper - lower)
            i, j = divmod(int(difference.argmax()), difference.shape[1])
            worst = max(
                worst, _Asymmetry(difference[i, j], rows.start + i, columns.start + j, upper[i, j], lower[i, j])
            )
            upper[:] = lower[:] = (upper + lower) / 2
        evict(matrix)
    _require_nearly_symmetric(worst, max(largest, abs(worst.mirrored)))


def _factorises(matrix: Matrix, diagonal: Vector) -> bool:
    """Whether Cholesky's method succeeds on the matrix with this diagonal. It holds two panels of rows at a time."""
    parts = panels(len(matrix))
    factor = square_matrix(len(matrix) if len(parts) > 1 else 0, "checking the covariance")
    for number, rows in enumerate(parts):
        panel = matrix[rows, : rows.stop].copy()
        np.fill_diagonal(panel[:, rows], diagonal[rows])
        for done in parts[:number]:
            rest = panel[:, done] - panel[:, : done.start] @ factor[done, : done.start].T
            panel[:, done] = la.solve_triangular(factor[done, done], rest.T, lower=True, check_finite=False).T
            evict(matrix, factor)
        if number:
            panel[:, rows] -= panel[:, : rows.start] @ panel[:, : rows.start].T
        triangle, failure = la.lapack.dpotrf(panel[:, rows].T, overwrite_a=True)
        if failure or not np.isfinite(triangle.diagonal()).all():
            return False
        if rows != parts[-1]:
            factor[rows, : rows.start], factor[rows, rows] = panel[:, : rows.start], triangle.T
    return True


def _shifted(diagonal: Vector, shift: float) -> Vector:
    # A constant cost has a zero row, which any positive pivot decouples from the rest.
    return np.where(diagonal > 0, diagonal * (1 + shift), 1.0)


def _has_positive_pivots(matrix: Sparse) -> bool:
    try:
        factors = symmetric_lu(matrix)
    except RuntimeError:
        return False
    return bool(np.array_equal(factors.perm_r, factors.perm_c) and (factors.U.diagonal() > 0).all())


def _clip_eigenvalues(matrix: Matrix, rounding: Vector | None) -> Matrix:
    """Return the nearest semidefinite matrix, or raise InputError if rounding cannot explain the difference."""
    require_local_memory(4 * matrix.nbytes, "the covariance is not positive semidefinite as given, and repairing it")
    values, vectors = np.linalg.eigh(matrix)
    noise = _noise(matrix, len(matrix), matrix.diagonal(), rounding)
    if la.lapack.dpotrf(matrix + np.diag(noise), overwrite_a=True, clean=False)[1]:
        raise _indefinite(matrix.diagonal(), f"its least eigenvalue is {values[0]:.3g}, its largest {values[-1]:.3g}")
    log.warning(
        "The covariance has an eigenvalue of %.3g, which looks like rounding; the nearest valid matrix is used.",
        values[0],
    )
    factor = vectors * np.sqrt(np.maximum(values, 0))
    return np.asarray(factor @ factor.T)


def _raise_diagonal(matrix: Sparse, rounding: Vector | None) -> Sparse:
    """Make a sparse matrix definite by adding a little to its diagonal. Clipping eigenvalues would make it dense."""
    shift = sp.diags_array(_noise(matrix.data, int(np.diff(matrix.indptr).max()), matrix.diagonal(), rounding))
    if not _has_positive_pivots(matrix + shift):
        raise _indefinite(matrix.diagonal(), "it has a negative eigenvalue")
    for _ in range(10):
        if not _has_positive_pivots(matrix + shift / 4):
            break
        shift /= 4
    most = shift.diagonal().max()
    log.warning(
        "The covariance is slightly indefinite, which looks like rounding; variances rise by %.3g at most.", most
    )
    return matrix + shift


def _noise(entries: Matrix, row_length: int, diagonal: Vector, rounding: Vector | None) -> Vector:
    """What must plausibly be added to each variance to make up for rounding to the digits that the entries show.

    Significant digits count against each cost's own variance, so that large costs do not excuse a fault in small ones.
    """
    norm = float(la.norm(entries.ravel()))  # BLAS scales its squares, so that tiny units do not underflow
    sample = entries.ravel()[:: 1 + entries.size // 100_000]
    decimals = next((places for places in range(4, 13) if np.array_equal(sample.round(places), sample)), None)
    printed = 0.0 if decimals is None else 10.0**-decimals * row_length**0.5
    absolute = max(1e-12 * norm, min(printed, _LARGEST_NOISE * norm))
    return np.asarray(
        _RELATIVE_NOISE * row_length**0.5 * abs(diagonal) + absolute + (0 if rounding is None else rounding)
    )


def _indefinite(diagonal: Vector, evidence: str) -> InputError:
    if diagonal.min() < 0:
        evidence = f"the variance in row {diagonal.argmin()} (from 0) is {diagonal.min():g}"
    return InputError(
        f"the covariance is not positive semidefinite: {evidence}. That is more than rounding. "
        "Estimate it from complete observations, or give the samples themselves"
    )


def _require_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise InputError(f"the covariance must be a square matrix, but its shape is {tuple(shape)}")


def _require_nearly_symmetric(worst: _Asymmetry, largest_entry: float) -> None:
    size, row, column, entry, mirrored = worst
    if size > _RELATIVE_NOISE * largest_entry:
        raise InputError(
            f"the covariance is not symmetric: row {row}, column {column} (from 0) holds {entry:g}, "
            f"but row {column}, column {row} holds {mirrored:g}"
        )
    if size > 1e-12 * largest_entry:
        log.warning("The covariance is slightly asymmetric, which looks like rounding; its two halves are averaged.")
