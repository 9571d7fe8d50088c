"""A factor of Σ that is as sparse as Σ's form allows, so that the other solvers get a fair model."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpstrf

from pierra_dist.model.covariance import Covariance, FactorCovariance, SparseCovariance
from pierra_dist.model.objective import Objective
from pierra_dist.support.arrays import Matrix, Sparse
from pierra_dist.support.sparse import symmetric_lu


def risk_factor(objective: Objective) -> Sparse:
    """F with a column for each item and at least one row, for which ‖Fx‖ = Ω·sqrt(x'Σx)."""
    objective = objective.compact()
    index = objective.cost_index
    weights = sp.diags_array(np.where(index >= 0, objective.omega, 0.0))
    factor = sp.csr_array(_factor(objective.covariance)[:, np.maximum(index, 0)] @ weights)
    used = np.flatnonzero(abs(factor).sum(axis=1))
    return factor[used] if len(used) else sp.csr_array((1, len(index)))


def _factor(covariance: Covariance) -> Sparse:
    """F with F'F = Σ."""
    if isinstance(covariance, FactorCovariance):
        return sp.vstack([sp.csr_array(covariance.factor.T), sp.diags_array(np.sqrt(covariance.own))], format="csc")
    # Through the correlations, so that the tolerance of a pivot suits every variance.
    deviations = np.sqrt(covariance.variances)
    inverse = sp.diags_array(1 / np.where(deviations > 0, deviations, 1))
    if isinstance(covariance, SparseCovariance):
        factor = _sparse_cholesky(inverse @ covariance.matrix @ inverse, 1e-10 + 100 * covariance.defect)
    else:
        everything = np.arange(len(deviations))
        factor = _pivoted_cholesky(inverse @ covariance.block(everything, everything) @ inverse)
    return sp.csc_array(factor @ sp.diags_array(deviations))


def _pivoted_cholesky(matrix: Matrix) -> Sparse:
    upper, pivots, rank, _ = dpstrf(matrix)
    return sp.csc_array(np.triu(upper[:rank])[:, np.argsort(pivots)])


def _sparse_cholesky(matrix: Sparse, shift: float) -> Sparse:
    """Return F with F'F = matrix + shift·I. The shift lets a singular matrix be factorised."""
    parts = symmetric_lu(matrix + shift * sp.eye_array(matrix.shape[0]))
    return sp.csc_array(sp.diags_array(np.sqrt(np.maximum(parts.U.diagonal(), 0))) @ parts.L.T)[:, parts.perm_c]
