"""Admit a matrix as a covariance: show it symmetric and positive semidefinite, repair rounding noise, refuse more."""

import logging
from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import EPS, LARGEST, Matrix, Rows, Sparse, Vector, require_finite, spans
from pierra_dist.model.covariance import DenseCovariance, SparseCovariance
from pierra_dist.model.sparse import symmetric_lu

log = logging.getLogger(__name__)

_TILE = 512
_RELATIVE_NOISE = 1e-5  # of an entry: what six significant digits, or float32, can do
_LARGEST_NOISE = 1e-2


def admit_dense(matrix: Rows, rounding: Vector | None = None) -> DenseCovariance:
    """The matrix itself where it passes, so that one on disk stays there; otherwise a repaired copy."""
    _require_square(matrix.shape)
    copy = np.empty(matrix.shape)
    for rows in spans(len(copy), _TILE):
        copy[rows] = matrix[rows]
        require_finite(copy[rows], "the covariance", rows.start)
    if any(not np.array_equal(copy[rows, : rows.stop], copy[: rows.stop, rows].T) for rows in spans(len(copy), _TILE)):
        _require_symmetric(abs(copy - copy.T), copy)
        matrix = (copy + copy.T) / 2
        copy[:] = matrix
    diagonal = copy.diagonal().copy()

    def factorises(shift: float) -> bool:
        for rows in spans(len(copy), _TILE):
            copy[rows] = matrix[rows]
        np.fill_diagonal(copy, _shifted(diagonal, shift))
        return bool(la.lapack.dpotrf(copy.T, overwrite_a=True, clean=False)[1] == 0)

    riskless = np.flatnonzero(diagonal <= 0)
    defect = None if copy[riskless].any() else _defect(len(copy), factorises)
    if defect is not None:
        return DenseCovariance(matrix, diagonal, defect)
    return admit_dense(_clip_eigenvalues(np.asarray(matrix[:], dtype=np.float64), rounding))


def admit_sparse(matrix: Sparse, rounding: Vector | None = None) -> SparseCovariance:
    _require_square(matrix.shape)
    matrix = sp.csr_array(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    entries = matrix.tocoo()
    for bad in np.flatnonzero(~(np.abs(entries.data) <= LARGEST))[:1]:
        require_finite(matrix[[entries.row[bad]]].toarray(), "the covariance", entries.row[bad])
    if (matrix != matrix.T).nnz:
        _require_symmetric(abs(matrix - matrix.T), matrix)
        matrix = (matrix + matrix.T) / 2
    diagonal = matrix.diagonal()

    def factorises(shift: float) -> bool:
        return _has_positive_pivots(matrix + sp.diags_array(_shifted(diagonal, shift) - diagonal))

    riskless = np.flatnonzero(diagonal <= 0)
    defect = None if matrix[riskless].count_nonzero() else _defect(len(diagonal), factorises)
    if defect is not None:
        return SparseCovariance(matrix, defect)
    return admit_sparse(_raise_diagonal(matrix, rounding))


def _defect(order: int, factorises: Callable[[float], bool]) -> float | None:
    """Cholesky's success on Σ + shift·diag(Σ) puts a semidefinite matrix within (shift + order·eps)·σσ' of Σ.

    Four times the shift covers that, and leaves the checker room for a factorisation that rounds differently.
    """
    least = (order + 4) * EPS
    return next((4 * shift for shift in (least, 32 * least) if factorises(shift)), None)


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
    """Clipping eigenvalues would fill a sparse matrix, so add nearly the least to its diagonal that mends it."""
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


def _require_symmetric(difference: Matrix | Sparse, matrix: Matrix | Sparse) -> None:
    row, column = np.unravel_index(difference.argmax(), difference.shape)
    relative = difference[row, column] / abs(matrix).max()
    if relative > _RELATIVE_NOISE:
        raise InputError(
            f"the covariance is not symmetric: row {row}, column {column} (from 0) holds {matrix[row, column]:g}, "
            f"but row {column}, column {row} holds {matrix[column, row]:g}"
        )
    if relative > 1e-12:
        log.warning("The covariance is slightly asymmetric, which looks like rounding; its two halves are averaged.")
