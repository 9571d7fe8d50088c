"""Linear costs that lie below the robust cost everywhere."""

import math
from dataclasses import dataclass

import numpy as np

from pierra_dist.model.objective import Objective
from pierra_dist.model.proof import Step
from pierra_dist.model.region import LinearBound, Region
from pierra_dist.support.arrays import EPS, NEGLIGIBLE, Indices, Vector


@dataclass(frozen=True)
class Tangent:
    """A proof that μ'x + scale·z(x) ≥ bound.value + bound.reduced'x on a region."""

    bound: LinearBound
    step: Step
    cost: Vector
    """The linear cost itself."""

    def through(self, region: Region) -> Vector:
        """For each item, the bound over the solutions that use it, rounded down."""
        value, extra = self.bound.value, region.least_through(self.bound.reduced)
        return np.asarray((value - 1e-15 * abs(value)) + extra * (1 - 1e-15))


def tangent_at(
    objective: Objective, region: Region, point: Vector, scale: float = 1.0, smoothing: float = 0.0
) -> Tangent:
    """Bound μ'x + scale·z(x) by its tangent at `point`. At the origin the tangent is the mean cost μ.

    By the Cauchy-Schwarz inequality, z(x) ≥ x̄'Sx / s for any point x̄ ≥ 0 and any s² ≥ x̄'Sx̄ + smoothing².
    """
    support = np.flatnonzero(point * objective.deviations > 1e-6 * NEGLIGIBLE)
    cost, norm = objective.mean, 1.0
    if len(support):
        slope, norm = _risk_slope(objective, support, point[support], smoothing)
        cost = cost + scale * slope - 8 * EPS * (abs(cost) + scale * objective.deviations)
    bound = region.bound(cost)
    return Tangent(bound, tangent_step(bound, scale, region.items[support], point[support], norm), cost)


def tangent_step(bound: LinearBound, scale: float, support: Indices, weights: Vector, norm: float) -> Step:
    point = {"support": support, "weights": weights, "norm": norm}
    return Step("tangent", bound.value, {"scale": scale, **point, "multipliers": bound.multipliers})


def best_tangent_at(objective: Objective, region: Region, point: Vector, smoothing: float = 0.0) -> Tangent:
    """The tangent at `point`, or the means alone if the point is hedged so well that they prove more."""
    tangent = tangent_at(objective, region, point, smoothing=smoothing)
    if tangent.bound.value >= float(objective.mean @ point):
        return tangent
    return max(tangent, nominal_tangent(objective, region), key=lambda found: found.bound.value)


def nominal_tangent(objective: Objective, region: Region) -> Tangent:
    return tangent_at(objective, region, np.zeros(len(region.items)), scale=0.0)


def _risk_slope(objective: Objective, support: Indices, weights: Vector, smoothing: float) -> tuple[Vector, float]:
    """The slope Sx̄/s, lowered for rounding and for Σ's distance from a semidefinite matrix, and the norm s.

    An entry of Sx̄ errs by at most error·σₑ·σ'x̄. Keeping s above 1e-6·σ'x̄ stops a perfect hedge from magnifying that.
    """
    covariance, deviations = objective.covariance, objective.deviations
    error = covariance.defect + 4 * EPS * (len(support) + covariance.inner_terms + 8)
    unhedged = float(deviations[support] @ weights)
    product = objective.times(support, weights)
    padding = max(max(4 * error, 1e-12) * unhedged**2, smoothing**2)
    norm = math.sqrt(max(float(product[support] @ weights), 0.0) + padding)
    return product / norm - deviations * (2 * error * unhedged / norm + 1.001 * math.sqrt(covariance.defect)), norm
