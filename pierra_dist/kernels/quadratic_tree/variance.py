"""Split the variance of a 0/1 point into a convex part and a linear part.

Because x² = x for a 0/1 variable, x'Sx = x'(S − D)x + d'x for any diagonal D. At a fractional point the right side is
the larger of the two. So the bound improves with the diagonal that can be split off while S − D stays semidefinite.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from pierra_dist.model.covariance import FactorCovariance
from pierra_dist.model.objective import Objective
from pierra_dist.support.arrays import EPS, Matrix, Sparse, Vector

_LARGEST_BLOCK = 2500
_LARGEST_FACTOR = 5_000_000
_LARGEST_OPTIMISED = 700
"""Up to this order the diagonal is optimised, which takes a few dozen inversions."""


@dataclass(frozen=True, eq=False)
class Variance:
    """x'Sx ≥ x'·left·right·x + diagonal'x for 0/1 points, where left·right is semidefinite up to `error`."""

    left: Sparse
    right: Sparse
    diagonal: Vector
    error: float = 0.0
    """The error of an entry, as a share of the product of its two variables' standard deviations."""
    split_off: Vector | None = None
    """The diagonal for each of the costs in use, where it does not follow from the form of Σ."""
    shift: float = 0.0
    """The share of each variance that the checker must add to the rest for its Cholesky factorisation."""


def can_split(objective: Objective) -> bool:
    return objective.is_independent or _keeps_factor(objective) or _cost_count(objective) <= _LARGEST_BLOCK


def split_variance(objective: Objective, point: Vector | None = None) -> Variance:
    """The variables that are fractional at `point`, a relaxed solution, get more of the diagonal."""
    covariance, count, omega = objective.covariance, len(objective.mean), objective.omega
    risky = np.flatnonzero(objective.cost_index >= 0)
    costs, places = np.unique(objective.cost_index[risky], return_inverse=True)
    if objective.is_independent or not len(costs):
        return Variance(sp.csr_array((count, 0)), sp.csr_array((0, count)), objective.deviations**2)
    uses = sp.csr_array((np.ones(len(risky)), (risky, places)), shape=(count, len(costs)))
    if _keeps_factor(objective):
        assert isinstance(covariance, FactorCovariance)
        loadings = uses @ sp.csr_array(omega * covariance.factor[costs])
        return Variance(loadings, sp.csr_array(loadings.T), uses @ (omega**2 * covariance.own[costs]))
    block = omega**2 * covariance.block(costs, costs)
    doubt = 0.05 + (np.zeros(count) if point is None else (point * (1 - point))[:count])
    diagonal = _largest_diagonal(block, doubt @ uses)
    block[np.diag_indices(len(costs))] -= diagonal
    shift = covariance.defect + 8 * EPS * (len(costs) + covariance.inner_terms + 8) * math.sqrt(len(costs))
    return Variance(uses, sp.csr_array(block @ uses.T), uses @ diagonal, 2 * shift, diagonal, shift)


def factor_and_diagonal(objective: Objective) -> tuple[Sparse, Vector]:
    """F and d with x'Sx ≥ ‖F'x‖² + d'x on 0/1 points, up to rounding."""
    variance = split_variance(objective)
    if variance.split_off is None:
        return variance.left, variance.diagonal
    uses = variance.left
    values, axes = np.linalg.eigh((variance.right @ uses).toarray() / uses.sum(axis=0))
    kept = values > 1e-12 * values.max()
    return uses @ sp.csr_array(axes[:, kept] * np.sqrt(values[kept])), variance.diagonal


def rank_of(objective: Objective) -> int:
    """The most columns that `factor_and_diagonal` can give."""
    if objective.is_independent:
        return 0
    return objective.covariance.inner_terms - 1 if _keeps_factor(objective) else _cost_count(objective)


def _cost_count(objective: Objective) -> int:
    return len(np.unique(objective.cost_index[objective.cost_index >= 0]))


def _keeps_factor(objective: Objective) -> bool:
    """Whether to use Σ's own factor and diagonal, rather than split a diagonal off a dense block.

    A factor with as many columns as there are costs may hide a diagonal, which only the dense block reveals.
    """
    if not isinstance(covariance := objective.covariance, FactorCovariance):
        return False
    costs, (rows, rank) = _cost_count(objective), covariance.factor.shape
    entries = len(objective.mean) * covariance.factor.size / rows
    return bool((rank < costs or costs > _LARGEST_BLOCK) and entries <= _LARGEST_FACTOR)


def _largest_diagonal(matrix: Matrix, weights: Vector) -> Vector:
    """A d ≥ 0 that leaves matrix − diag(d) semidefinite, with a large weights'd."""
    varies = np.flatnonzero(matrix.diagonal() > 0)
    variances, diagonal = matrix.diagonal()[varies], np.zeros(len(matrix))
    if not len(varies):
        return diagonal
    correlations = matrix[np.ix_(varies, varies)] / np.outer(np.sqrt(variances), np.sqrt(variances))
    least = float(la.eigvalsh(correlations, subset_by_index=[0, 0])[0])
    if least < 1e-7:
        return diagonal
    shares = np.full(len(varies), 0.9 * least)
    if len(varies) <= _LARGEST_OPTIMISED:
        shares = _optimised(correlations, weights[varies] * variances, shares * 0.5)
    diagonal[varies] = shares * variances
    return diagonal


def _optimised(correlations: Matrix, weights: Vector, shares: Vector) -> Vector:
    """Damped Newton steps on 10n·log(weights'd) + log det(C − D) + 0.3·Σ log d, which stay strictly inside."""
    count, factor = len(shares), la.cholesky(correlations - np.diag(shares), lower=True)
    for _ in range(12):
        inverse = la.lapack.dpotri(factor, lower=True)[0]
        gradient = weights * (10 * count / (weights @ shares)) - inverse.diagonal() + 0.3 / shares
        step, failure = la.lapack.dposv(inverse**2 + np.diag(0.3 / shares**2), gradient, lower=True)[1:]
        if failure or not gradient @ step > 0.01 * count:
            break
        step /= max(1.0, 1.2 * float((-step / shares).max()))
        while la.lapack.dpotrf(correlations - np.diag(shares + 1.2 * step), lower=True)[1]:
            step *= 0.6
        shares = shares + step
        factor = la.cholesky(correlations - np.diag(shares), lower=True, check_finite=False)
    return shares
