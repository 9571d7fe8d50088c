"""Tests of how far the risks in a problem can cancel each other, which decides the bounds that are worth trying."""

from pierra_dist.model.covariance import FactorCovariance
from pierra_dist.model.objective import Objective

_FEW_FACTORS = 16


def has_few_factors(objective: Objective) -> bool:
    """Whether Σ is little else than a few factors of mixed sign. Mixtures of solutions can then cancel all the risk."""
    covariance = objective.covariance
    if not isinstance(covariance, FactorCovariance) or not 0 < covariance.factor.shape[1] <= _FEW_FACTORS:
        return False
    return bool(covariance.own.sum() <= 0.01 * covariance.variances.sum() and covariance.factor.min() < 0)


def is_mostly_hedged(relaxed_cost: float, least_mean: float, cost: float) -> bool:
    """Whether mixtures of solutions avoid so much of the risk that tangents prune little better than the means."""
    return relaxed_cost - least_mean <= 0.6 * (cost - least_mean)
